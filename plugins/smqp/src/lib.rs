//! SMQP, a line protocol for publishing and subscribing.
//!
//! Linking this crate adds the protocol `smqp` and the commands `publish`, `subscribe`, `shell` and `bench smqp`.
//! Programs use the [`client`].

pub mod client;
#[cfg(fuzzing)]
pub mod fuzz;

mod commands;
mod server;

/// The port of 127.0.0.1 on which a broker listens for SMQP unless it is told otherwise.
const DEFAULT_PORT: u16 = 20000;
