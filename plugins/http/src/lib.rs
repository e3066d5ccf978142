//! HTTP: publishing by `POST`, and subscribers that are sent their messages at a URL.
//!
//! Linking this crate adds the protocol `http` and the command `push`.

mod client;
mod commands;
mod connections;
mod push;
mod server;

const NAME: &str = "http";
const DEFAULT_PORT: u16 = 15672;
/// The topic exchange that is used unless another is named.
const DEFAULT_EXCHANGE: &str = "topics";
