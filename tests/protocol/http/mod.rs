//! Publishing, pushing and managing over HTTP.

pub(crate) mod client;
pub(crate) mod subscriber;

mod administration;
mod bad_input;
mod browsing;
mod commands;
mod definitions;
mod description;
mod failures;
mod guards;
mod history;
mod isolation;
mod leaderless;
mod listing;
mod logins;
mod manage;
mod metrics;
mod moving;
mod pushing;
mod restarts;
mod tls;
mod topology;
mod vhosts;

use self::client::Http;
use crate::harness::{Broker, smqp_and};

/// SMQP, and HTTP with these options.
fn listeners(options: &str) -> String {
    smqp_and("http", options)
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
