//! HTTP: publishing by `POST`, subscribers that are sent their messages at a URL, and management.
//!
//! Linking this crate adds the protocol `http` and the command `push`, and the commands that manage a
//! broker, such as `queues`.
//!
//! Start reading at `server`, which follows a request to its route, and then `push`, which posts
//! messages to subscribers through `client`. `commands` call the same API from outside.

mod client;
mod commands;
mod push;
mod server;

#[cfg(fuzzing)]
pub use server::fuzz;

const NAME: &str = "http";
const DEFAULT_PORT: u16 = 15672;
/// The topic exchange that is used unless another is named.
const DEFAULT_EXCHANGE: &str = "topics";
/// The most items on one page of a list.
const MAX_PAGE: usize = 10_000;
