//! The core of the Postyard message broker.

pub mod command;
pub mod exchange;
pub mod message;
pub mod net;
pub mod table;

mod cbor;
mod clock;
mod cursor;
mod gauge;
mod key;
mod receipt;
mod registry;
mod throttle;

pub use inventory;
pub use key::Key;
pub use receipt::{Receipt, StorageFailure};
pub use registry::DuplicatePlugin;

/// The longest name or key, in bytes.
pub const MAX_NAME_BYTES: usize = 255;
