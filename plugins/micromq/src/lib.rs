//! MicroMQ: topic publish and subscribe in text over TCP, made for telnet.
//!
//! Linking this crate adds the protocol `micromq` and the command `discover`.

mod codec;
mod discovery;
#[cfg(fuzzing)]
pub mod fuzz;
mod mistake;
mod server;

const NAME: &str = "micromq";
