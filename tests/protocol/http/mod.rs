//! Publishing, pushing and managing over HTTP.

pub(crate) mod client;
pub(crate) mod subscriber;

mod bad_input;
mod browsing;
mod commands;
mod definitions;
mod description;
mod failures;
mod guards;
mod leaderless;
mod listing;
mod logins;
mod metrics;
mod pushing;
mod restarts;
mod tls;
mod topology;

use self::client::Http;
use crate::harness::Broker;

/// SMQP, and HTTP with these options.
fn listeners(options: &str) -> String {
    let smqp = "{protocol: smqp, listen: '127.0.0.1:0'}";
    format!("listeners: [{smqp}, {{protocol: http, listen: '127.0.0.1:0', {options}}}]\n")
}

fn start(options: &str) -> (Broker, Http) {
    start_with(options, "")
}

fn start_with(options: &str, yaml: &str) -> (Broker, Http) {
    let broker = Broker::start(&(listeners(options) + yaml));
    let http = connect(&broker);
    (broker, http)
}

fn connect(broker: &Broker) -> Http {
    Http::connect(broker.address("http"))
}
