//! The checks behind the targets in `fuzz/`.

pub use crate::server::fuzz::requests;

/// Reads the bytes as what a broker says to a subscriber, and as a line typed into the shell.
pub fn client(bytes: &[u8]) {
    crate::client::fuzz::replies(bytes);
    crate::commands::shell::fuzz::line(&String::from_utf8_lossy(bytes));
}
