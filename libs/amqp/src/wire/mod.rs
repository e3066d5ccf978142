//! The wire format. Reading borrows from the input, so a false length allocates nothing.

#![allow(
    missing_docs,
    reason = "methods and their fields have the names that the specification gives them"
)]

mod content;
mod frame;
pub mod id;
mod method;
mod properties;
mod reader;
mod server_method;
mod table;
#[cfg(test)]
mod tests;
mod values;
mod writer;

use std::fmt;

pub use content::{
    Content, DeliverySink, Envelope, Gathered, Header, Publish, Sink, put_content, put_settle,
};
pub use frame::{Frame, FrameKind, HEARTBEAT};
pub use method::{
    Bind, ChannelMethod, ConnectionMethod, Consume, DeclareExchange, DeclareQueue, Settle,
};
pub use properties::{PERSISTENT, Properties, Property, TRANSIENT};
pub use server_method::ServerMethod;
pub use table::{Entry, Field, FieldTable};
pub use values::OwnedTable;
pub(crate) use values::to_text;
pub use writer::Writer;
pub(crate) use {content::put_publish, properties::NO_PROPERTIES};

pub const PROTOCOL_HEADER: &[u8] = b"AMQP\0\0\x09\x01";

/// A class's number in the high half, and its method's in the low.
pub type MethodId = u32;

/// Some bytes are not AMQP 0-9-1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Malformed {
    FrameType(u8),
    FrameSize { size: u32, limit: u32 },
    FrameEnd,
    UnknownMethod(MethodId),
    Truncated,
    Trailing,
    NotUtf8,
    FieldType(u8),
    TooDeep,
    NameTooLong,
    ContentClass,
    PropertyFlags,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::FrameType(kind) => write!(f, "unknown frame type {kind}"),
            Self::FrameSize { size, limit } => {
                write!(f, "frame too large: {size} bytes, and the limit is {limit}")
            }
            Self::FrameEnd => f.write_str("a frame does not end where its length says"),
            Self::UnknownMethod(id) => {
                write!(f, "unexpected method {} of class {}", id & 0xFFFF, id >> 16)
            }
            Self::Truncated => f.write_str("a field is longer than what holds it"),
            Self::Trailing => f.write_str("a frame goes on after its last field"),
            Self::NotUtf8 => f.write_str("a name is not UTF-8"),
            Self::FieldType(kind) => write!(f, "unknown field type '{}'", kind.escape_ascii()),
            Self::TooDeep => write!(f, "tables are nested more than {} deep", table::MAX_DEPTH),
            Self::NameTooLong => f.write_str("a name is longer than 255 bytes"),
            Self::ContentClass => f.write_str("a content header is not one of class basic"),
            Self::PropertyFlags => f.write_str("a content header has an unknown property"),
        }
    }
}

impl std::error::Error for Malformed {}
