//! What Postyard's commands share. A plugin's own commands may use it too.
//!
//! - [`InputLines`] and [`Stdout`] are standard input and output for async code. Unlike Tokio's,
//!   they let the process exit while a read or a write is blocked.
//! - [`termination`] and [`stdout_closed`] say when a command should stop.
//! - [`SecurityArgs`] are the options `--user`, `--vhost`, `--tls` and `--ca`.
//! - [`check_protocol`] says what answered if `--broker` names the wrong port.
//! - [`escape`] and [`escape_json`] keep other people's text from controlling a terminal.
//! - [`raise_descriptor_limit`] is for a command that opens many sockets.
//!
//! Start with this command, which numbers its input until it is told to stop:
//!
//! ```no_run
//! use postyard_cli::{InputLines, Stdout, termination};
//!
//! # async fn run() -> anyhow::Result<()> {
//! let (mut input, mut stdout) = (InputLines::open(), Stdout::open());
//! let copy = async {
//!     while let Some((number, line)) = input.next().await? {
//!         stdout.write(&mut [format!("{number} ").as_bytes(), line, b"\n"].concat()).await?;
//!     }
//!     Ok(())
//! };
//! tokio::select! {
//!     outcome = copy => outcome,
//!     () = termination()? => Ok(()),
//! }
//! # }
//! ```

mod headers;
mod password;
mod probe;
mod process;
mod security;
mod stdin;
mod stdout;
mod text;

pub use headers::{header_to_json, parse_header, typed_header};
pub use password::read_new_password;
pub use probe::check_protocol;
pub use process::{raise_descriptor_limit, termination};
pub use security::SecurityArgs;
pub use stdin::InputLines;
pub use stdout::{Stdout, stdout_closed};
pub use text::{escape, escape_json};
