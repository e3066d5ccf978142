//! Boxes: named logs that local programs append to, and replay, through FIFOs.
//!
//! Linking this crate adds the protocol `boxes` and the command `box`.

mod client;
mod commands;
mod fifo;
#[cfg(fuzzing)]
pub mod fuzz;
mod record;
mod server;
