//! The methods that a server sends, as far as the client needs them.

use super::reader::Reader;
use super::{Malformed, MethodId, Settle, id};

#[derive(Debug)]
#[non_exhaustive]
pub enum ServerMethod<'a> {
    Tune {
        frame_max: u32,
        heartbeat_seconds: u16,
    },
    /// `connection.close` or `channel.close`.
    Close {
        code: u16,
        text: &'a [u8],
    },
    QueueDeclared {
        messages: u32,
    },
    Deliver {
        tag: u64,
        redelivered: bool,
        exchange: &'a [u8],
        key: &'a [u8],
    },
    Return {
        exchange: &'a [u8],
        key: &'a [u8],
    },
    Confirm(Settle),
    Blocked {
        reason: &'a [u8],
    },
    Other(MethodId),
}

impl<'a> ServerMethod<'a> {
    /// Fields that come after the last one that matters are not read.
    #[inline]
    pub fn parse(payload: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(payload);
        Ok(match reader.u32()? {
            id::CONNECTION_TUNE => Self::Tune {
                frame_max: reader.u16().and(reader.u32())?,
                heartbeat_seconds: reader.u16()?,
            },
            id::CONNECTION_CLOSE | id::CHANNEL_CLOSE => Self::Close {
                code: reader.u16()?,
                text: reader.short()?,
            },
            id::QUEUE_DECLARE_OK => Self::QueueDeclared {
                messages: reader.short().and(reader.u32())?,
            },
            id::BASIC_DELIVER => Self::Deliver {
                tag: reader.short().and(reader.u64())?,
                redelivered: reader.u8()? & 1 != 0,
                exchange: reader.short()?,
                key: reader.short()?,
            },
            id::BASIC_RETURN => Self::Return {
                exchange: reader.u16().and(reader.short()).and(reader.short())?,
                key: reader.short()?,
            },
            id::CONNECTION_BLOCKED => Self::Blocked {
                reason: reader.short()?,
            },
            id::BASIC_ACK | id::BASIC_NACK => Self::Confirm(Settle::parse(payload)?),
            other => Self::Other(other),
        })
    }
}
