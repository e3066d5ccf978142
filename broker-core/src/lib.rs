//! The core of the Postyard message broker. It knows no exchange type and no protocol by name.
//!
//! - To add an exchange type, see [`exchange`].
//! - To add a protocol, see [`protocol`] and [`net`]; it translates to calls on a [`Broker`].
//! - To add a subcommand, see [`command`].
//! - To share durable state between machines, see [`replication`] and [`store`].
//!
//! # What is API
//!
//! What this documentation shows is API, and stays. Items that are marked `#[doc(hidden)]`, here
//! and in Postyard's other crates, are public only so that the bundled crates can reach them. They
//! may change or go in any release.
//!
//! Structs and enums may gain fields and variants, and traits may gain methods that have defaults.
//! The only other crates in the API are `anyhow`, `async-trait`, `clap`, `serde` and `tokio`.

pub mod access;
pub mod command;
pub mod config;
pub mod consumer;
pub mod exchange;
#[cfg(fuzzing)]
pub mod fuzz;
#[doc(hidden)]
pub mod inspect;
pub mod message;
pub mod net;
pub mod protocol;
pub mod replication;
pub mod spec;
pub mod store;
pub mod table;

mod broker;
mod cbor;
mod clock;
mod cursor;
mod gauge;
mod key;
mod queue;
mod receipt;
mod registry;
mod throttle;

pub use broker::{
    Batch, Broker, BrokerError, Declared, OpenError, PluginRecords, PublishError, Wait,
};
#[doc(hidden)]
pub use inventory;
pub use key::Key;
pub use queue::QueueStats;
#[doc(hidden)]
pub use queue::QueueWatcher;
pub use receipt::{Receipt, StorageFailure};
pub use registry::DuplicatePlugin;
#[doc(hidden)]
pub use throttle::Throttle;

/// The longest name or key, in bytes.
pub const MAX_NAME_BYTES: usize = 255;

/// How long one client's work may keep a thread, or the topology, from everyone else. A session
/// that has used it up returns [`net::Flow::Busy`].
pub const TURN: std::time::Duration = std::time::Duration::from_millis(2);
