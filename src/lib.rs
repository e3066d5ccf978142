//! Postyard, a message broker. This crate only puts the core and the bundled plugins together.
//!
//! For a binary with plugins of your own, link them and call [`main`]:
//!
//! ```no_run
//! # extern crate postyard as my_exchange;
//! use my_exchange as _;
//!
//! fn main() -> std::process::ExitCode {
//!     postyard::main()
//! }
//! ```
//!
//! To run a broker inside another program, start a [`Server`].

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod cli;
mod commands;
mod plugins;
mod server;

pub use broker_core;
pub use broker_core::config::Config;
pub use cli::main;
pub use server::Server;

#[cfg(doctest)]
#[doc = include_str!("../docs/design.md")]
struct Manual;
