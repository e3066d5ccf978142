//! The datagram protocol.

pub(crate) mod raw;

mod commands;
mod lossy;
mod publishing;
mod subscribing;

use self::raw::Device;
use crate::harness::{Broker, Process, postyard};

/// A broker with SMQP, and a datagram listener that has these options.
fn start(options: &str, yaml: &str) -> Broker {
    Broker::start(&format!(
        "listeners:
  - {{protocol: smqp, listen: '127.0.0.1:0'}}
  - {{protocol: datagram, listen: '127.0.0.1:0', {options}}}
{yaml}"
    ))
}

fn device(broker: &Broker) -> Device {
    Device::connect(broker.address("datagram"))
}

/// Starts `postyard datagram` with these words.
fn command(address: &str, words: &str) -> Process {
    Process::spawn(postyard(&["datagram"]).args(words.split(' ')).args(["--broker", address]))
}
