//! SDP, the name service through which clients find a broker by its domain.
//!
//! [`lookup`] resolves one domain, and a [`Client`] reads and changes names. Linking this crate adds
//! the commands `dns` and `resolve`.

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
#[doc(hidden)]
pub use registration::Registration;
#[doc(hidden)]
pub use server::NameServer;

/// Where a name server listens unless it is told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:18000";

const GREETING: &str = "ok SDP";
const NOT_FOUND: &str = "domain not found";
