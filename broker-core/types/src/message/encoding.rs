//! A message as bytes. Queues, spill files and the journal all hold this one form, so moving
//! messages between them is a copy. `docs/design.md` gives the layout.

use super::{Handling, Message};
use crate::cursor::{Cursor, put_sized};

/// The lengths of the envelope and of the body.
const PREFIX_BYTES: usize = 8;
/// Those, the flags, three short lengths, the priority, two times and three long lengths.
const MAX_FIXED_BYTES: usize = PREFIX_BYTES + 1 + 3 + 1 + 2 * 8 + 3 * 4;

const TRANSIENT: u8 = 1;
const PRIORITY: u8 = 1 << 1;
const TTL: u8 = 1 << 2;
const DELAY: u8 = 1 << 3;
const HEADERS: u8 = 1 << 4;
const ATTACHMENT: u8 = 1 << 5;
const DEATHS: u8 = 1 << 6;
const SINGLE_LINE: u8 = 1 << 7;
/// The flags that announce a field.
const OPTIONAL: u8 = !(TRANSIENT | SINGLE_LINE);

/// No less than the message's encoded length.
#[inline]
pub fn max_length(message: &Message<'_>) -> usize {
    let Message {
        origin,
        exchange,
        key,
        body,
        headers,
        attachment,
        deaths,
        ..
    } = message;
    let sections = headers.len() + attachment.len() + deaths.len();
    MAX_FIXED_BYTES + origin.len() + exchange.len() + key.len() + sections + body.len()
}

/// Appends a message whose origin, exchange name and key are at most 255 bytes each.
#[inline(always)]
pub fn encode(message: &Message<'_>, out: &mut Vec<u8>) {
    let (start, flags) = (out.len(), flags(message));
    let Message {
        origin,
        exchange,
        key,
        body,
        ..
    } = *message;
    let [a, b, c, d] = (body.len() as u32).to_le_bytes();
    let [o, e, k] = [origin, exchange, key].map(|field| field.len() as u8);
    out.extend_from_slice(&[0, 0, 0, 0, a, b, c, d, flags, o, e, k]);
    out.extend_from_slice(origin);
    out.extend_from_slice(exchange);
    out.extend_from_slice(key);
    if flags & OPTIONAL != 0 {
        encode_optional(message, out);
    }
    let envelope_bytes = (out.len() - start - PREFIX_BYTES) as u32;
    out[start..start + 4].copy_from_slice(&envelope_bytes.to_le_bytes());
    out.extend_from_slice(body);
}

#[inline]
fn flags(message: &Message<'_>) -> u8 {
    let Handling {
        ttl_ms,
        delay_ms,
        priority,
        transient,
    } = message.handling;
    let flag = |present: bool, flag: u8| if present { flag } else { 0 };
    flag(transient, TRANSIENT)
        | flag(priority != 0, PRIORITY)
        | flag(ttl_ms.is_some(), TTL)
        | flag(delay_ms != 0, DELAY)
        | flag(!message.headers.is_empty(), HEADERS)
        | flag(!message.attachment.is_empty(), ATTACHMENT)
        | flag(!message.deaths.is_empty(), DEATHS)
        | flag(message.is_single_line, SINGLE_LINE)
}

fn encode_optional(message: &Message<'_>, out: &mut Vec<u8>) {
    let Handling {
        ttl_ms,
        delay_ms,
        priority,
        ..
    } = message.handling;
    if priority != 0 {
        out.push(priority);
    }
    if let Some(ttl_ms) = ttl_ms {
        out.extend(ttl_ms.to_le_bytes());
    }
    if delay_ms != 0 {
        out.extend(delay_ms.to_le_bytes());
    }
    for section in [message.headers, message.attachment, message.deaths] {
        if !section.is_empty() {
            put_sized(out, section);
        }
    }
}

/// Steps over the next message, and returns the length of its body.
#[inline]
pub fn skip(cursor: &mut Cursor<'_>) -> Option<usize> {
    let (envelope_bytes, body_bytes) = (cursor.u32()? as usize, cursor.u32()? as usize);
    cursor
        .bytes(envelope_bytes + body_bytes)
        .map(|_| body_bytes)
}

/// Reads the next message. Inlined, it costs a caller only the fields that it uses.
#[inline(always)]
pub fn decode<'a>(cursor: &mut Cursor<'a>) -> Option<Message<'a>> {
    let (envelope_bytes, body_bytes) = (cursor.u32()?, cursor.u32()?);
    let mut envelope = Cursor(cursor.bytes(envelope_bytes as usize)?);
    let [flags, origin_bytes, exchange_bytes, key_bytes] = envelope.u32()?.to_le_bytes();
    let mut message = Message {
        origin: envelope.bytes(origin_bytes.into())?,
        exchange: envelope.bytes(exchange_bytes.into())?,
        key: envelope.bytes(key_bytes.into())?,
        body: cursor.bytes(body_bytes as usize)?,
        is_single_line: flags & SINGLE_LINE != 0,
        handling: Handling {
            transient: flags & TRANSIENT != 0,
            ..Handling::default()
        },
        ..Message::default()
    };
    if flags & OPTIONAL != 0 {
        decode_optional(flags, envelope, &mut message)?;
    }
    Some(message)
}

#[inline(always)]
fn decode_optional<'a>(flags: u8, mut rest: Cursor<'a>, message: &mut Message<'a>) -> Option<()> {
    let has = |flag: u8| flags & flag != 0;
    message.handling = Handling {
        transient: has(TRANSIENT),
        priority: if has(PRIORITY) { rest.u8()? } else { 0 },
        ttl_ms: if has(TTL) { Some(rest.u64()?) } else { None },
        delay_ms: if has(DELAY) { rest.u64()? } else { 0 },
    };
    let mut section = |flag: u8| {
        if has(flag) {
            rest.sized()
        } else {
            Some(&[][..])
        }
    };
    message.headers = section(HEADERS)?;
    message.attachment = section(ATTACHMENT)?;
    message.deaths = section(DEATHS)?;
    Some(())
}
