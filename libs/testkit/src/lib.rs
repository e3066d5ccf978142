//! Starts Postyard brokers for tests, and talks to them over real sockets.
//!
//! Start with [`Broker`]. Each has a temporary folder and free ports, so tests can run side by side.
//!
//! ```
//! use postyard_testkit::Broker;
//!
//! let mut broker = Broker::in_process("queues: [{name: jobs, durable: true}]");
//! broker.connect().script(
//!     "> exchange default default
//!      ok
//!      > publish jobs resize 17.png
//!      ok",
//! );
//! broker.restart();
//! assert_eq!(broker.drain("jobs"), ["resize 17.png"]);
//! ```
//!
//! - [`Broker::in_process`] has the plugins that the test links. [`Broker::spawn`] runs any binary,
//!   which can also be killed.
//! - A [`Client`] sends lines and checks the replies.
//! - A [`Cluster`] is made of [`Node`]s, each a process.
//! - A [`Process`] is any other command, such as `postyard publish`.
//!
//! Calls block, and panic on whatever goes wrong or takes longer than [`TIMEOUT`]. Whatever was
//! started ends when it is dropped.

mod broker;
mod client;
mod cluster;
mod config;
mod in_process;
mod node;
mod port;
mod process;
mod program;
mod wait;

pub use broker::{Broker, Builder};
pub use client::{Client, Delivery};
pub use cluster::Cluster;
pub use in_process::InProcess;
pub use node::{Addresses, Node};
pub use port::ReservedPort;
pub use process::{Finished, Process};
pub use program::Program;
pub use rustix::process::Signal;
pub use wait::{TIMEOUT, eventually, soon, wait_for};

/// Keeps the manual's examples compiling.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/reference/testkit.md")]
struct Manual;
