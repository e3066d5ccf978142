//! SMQP, a line protocol for publishing and subscribing.
//!
//! Linking this crate adds the protocol `smqp` and the commands `publish`, `subscribe`, `shell` and `bench smqp`.
//! Programs use the [`client`].

pub mod client;

mod commands;
mod server;

/// Where a broker listens for SMQP unless it is told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:20000";
const DEFAULT_PORT: u16 = 20000;
