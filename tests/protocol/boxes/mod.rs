//! Boxes, over real FIFOs.

pub(crate) mod raw;

mod commands;
mod mishaps;
mod sessions;

use self::raw::Pipes;
use crate::harness::{Broker, smqp_and};

/// A broker with SMQP, and a boxes listener that has these options.
fn start(options: &str, yaml: &str) -> (Broker, Pipes) {
    let broker = Broker::start(&(smqp_and("boxes", options) + yaml));
    let pipes = Pipes::new(broker.address("boxes"));
    (broker, pipes)
}
