//! SDP, the name service through which clients find a broker by its domain.
//!
//! A [`NameServer`] holds the names, a [`Client`] reads and changes them, and a [`Registration`]
//! keeps a broker's own name in place. Linking this crate adds the commands `dns` and `resolve`.

mod client;
mod commands;
mod directory;
#[cfg(fuzzing)]
pub mod fuzz;
mod registration;
mod request;
mod server;

pub use broker_core::net::client::ClientError;
pub use client::{Client, LookupError, lookup};
pub use registration::Registration;
pub use server::NameServer;

/// Where a name server listens unless it is told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:18000";

const GREETING: &str = "ok SDP";
const NOT_FOUND: &str = "domain not found";
