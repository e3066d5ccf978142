//! `postyard-testkit`, set up for the binary under test, and the helpers that only our tests need.
//!
//! ```ignore
//! let broker = Broker::start("queues: [{name: jobs, max_length: 1, overflow: reject}]");
//! broker.connect().ok("exchange default default").ok("publish jobs one");
//! broker.subscribe("jobs").expect("one");
//! ```

mod broker;
mod certificate;
mod checks;
mod flood;
mod listeners;
mod mqtt;
mod password;
mod terminal;
mod tunnels;

pub(crate) use broker::{Broker, postyard, unpadded_length};
pub(crate) use certificate::write_certificate;
pub(crate) use checks::{assert_holds, assert_holds_all, assert_starts};
pub(crate) use flood::fill_socket;
pub(crate) use listeners::{listeners, smqp_and};
pub(crate) use mqtt::PlainMqtt;
pub(crate) use password::cheap_hash;
pub(crate) use postyard_testkit::{Client, Finished, Process, TIMEOUT, eventually, soon};
pub(crate) use terminal::terminal;
pub(crate) use tunnels::Tunnels;
