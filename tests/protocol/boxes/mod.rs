//! Boxes, over real FIFOs.

pub(crate) mod raw;

mod commands;
mod mishaps;
mod sessions;

use self::raw::Pipes;
use crate::harness::Broker;

/// A broker with SMQP, and a boxes listener that has these options.
fn start(options: &str, yaml: &str) -> (Broker, Pipes) {
    let broker = Broker::start(&format!(
        "listeners:
  - {{protocol: smqp, listen: '127.0.0.1:0'}}
  - {{protocol: boxes, pipe: register, {options}}}
{yaml}"
    ));
    let pipes = Pipes::new(broker.address("boxes"));
    (broker, pipes)
}
