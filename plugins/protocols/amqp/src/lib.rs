//! AMQP 0-9-1, with RabbitMQ's extensions. Linking this crate adds the protocol `amqp` and the
//! command `bench amqp`.
//!
//! Start reading at `session.rs`. A session goes through the `handshake` and becomes a
//! `connection`, which reads frames and hands them to a `channel`. A publish goes from
//! `connection/batch.rs` through `channel/publisher.rs` and `translate` into one of the core's
//! batches. A delivery comes out through `channel/subscription.rs`.
//!
//! What other plugins need too is in `postyard-amqp-kit`: `wire`, `translate`, `names`, and the rules
//! for declarations.
//!
//! A module uses only those that come after it in this list, and a test checks that:
//!
//! ```text
//! bench listener session handshake connection channel topology
//! login close client ready reply buffer error
//! ```

mod bench;
mod buffer;
mod channel;
mod client;
mod close;
mod connection;
mod error;
#[cfg(fuzzing)]
pub mod fuzz;
mod handshake;
mod listener;
mod login;
mod ready;
mod reply;
mod session;
mod topology;

use postyard_amqp_kit::{DEFAULT_PORT, PROTOCOL as NAME, names, translate, wire};
