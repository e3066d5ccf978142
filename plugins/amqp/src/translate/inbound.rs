//! A published message, as the core sees it. Its properties travel along as they came.

use std::time::Duration;

use broker_core::message::{HeaderValue, Headers, Message};

use crate::fault::{Code, Fault};
use crate::topology::names;
use crate::wire::{Content, Field, FieldTable, NO_PROPERTIES, PERSISTENT, Properties, Property};

/// Who publishes.
pub(crate) struct Sender<'a> {
    pub(crate) user: &'a str,
    pub(crate) reply_queue: Option<&'a str>,
}

/// Buffers that one message after another borrows.
#[derive(Default)]
pub(crate) struct Inbound {
    headers: Headers,
    rewritten: Vec<u8>,
}

impl Inbound {
    #[inline]
    pub(crate) fn message<'a>(
        &'a mut self,
        content: &Content<'a>,
        sender: &Sender<'_>,
    ) -> Result<Message<'a>, Fault> {
        let exchange = names::exchange_to_core(content.publish.exchange)?;
        let message = Message::new(exchange, content.publish.key, content.body);
        match content.properties {
            NO_PROPERTIES => Ok(message.with_origin(crate::NAME).with_transient(true)),
            encoded => self.with_properties(message.with_origin(crate::NAME), encoded, sender),
        }
    }

    fn with_properties<'a>(
        &'a mut self,
        mut message: Message<'a>,
        mut encoded: &'a [u8],
        sender: &Sender<'_>,
    ) -> Result<Message<'a>, Fault> {
        let properties = Properties::parse(encoded)?;
        if let Some(claimed) = properties.get(Property::UserId)
            && claimed != sender.user.as_bytes()
        {
            return Err(Code::PreconditionFailed.because(format_args!(
                "user_id property set to '{}' but authenticated user was '{}'",
                claimed.escape_ascii(),
                sender.user
            )));
        }
        if let Some(text) = properties.get(Property::Expiration) {
            let invalid = || format!("invalid expiration '{}'", text.escape_ascii());
            let ttl = number(text).ok_or_else(|| Code::PreconditionFailed.because(invalid()))?;
            message = message.with_ttl(Duration::from_millis(ttl));
        }
        if let Some(&[priority]) = properties.get(Property::Priority) {
            message = message.with_priority(priority);
        }
        let delay = read_headers(properties.headers(), &mut self.headers)?;
        if properties.get(Property::ReplyTo) == Some(names::REPLY_TO.as_bytes()) {
            let missing = || Code::PreconditionFailed.because("fast reply consumer does not exist");
            let mut changed = properties;
            changed
                .set(Property::ReplyTo, Some(sender.reply_queue.ok_or_else(missing)?.as_bytes()));
            self.rewritten = changed.encode();
            encoded = &self.rewritten;
        }
        Ok(message
            .with_transient(properties.get(Property::DeliveryMode) != Some(PERSISTENT))
            .with_delay(delay)
            .with_headers(&self.headers)
            .with_attachment(encoded))
    }
}

/// Copies the scalar headers, and returns the delay that they ask for.
fn read_headers(table: FieldTable<'_>, headers: &mut Headers) -> Result<Duration, Fault> {
    let mut delay_ms = 0;
    headers.clear();
    for entry in table.entries() {
        match (entry.name, entry.field) {
            (b"x-delay", field) => delay_ms = delay(field)?,
            (b"CC" | b"BCC", keys) if keys.items().next().is_some() => {
                return Err(Code::NotImplemented.because("routing by the CC and BCC headers"));
            }
            _ => {}
        }
        let value = match entry.field {
            Field::Void => HeaderValue::Null,
            Field::Bool(value) => HeaderValue::Bool(value),
            Field::Int(value) => HeaderValue::Int(value),
            Field::Time(seconds) => HeaderValue::Int(seconds.cast_signed()),
            Field::Float(value) => HeaderValue::Float(value),
            Field::Bytes(bytes) => HeaderValue::Bytes(bytes),
            Field::Array(_) | Field::Table(_) => continue,
        };
        if let Ok(name) = str::from_utf8(entry.name) {
            headers.push(name, value);
        }
    }
    Ok(Duration::from_millis(delay_ms))
}

/// A negative delay is none.
fn delay(field: Field<'_>) -> Result<u64, Fault> {
    let millis = match field {
        Field::Void => Some(0),
        Field::Int(millis) => Some(millis.try_into().unwrap_or(0)),
        Field::Float(millis) => Some(millis as u64),
        other => other.bytes().and_then(number),
    };
    millis
        .ok_or_else(|| Code::PreconditionFailed.because("x-delay must be a number of milliseconds"))
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok()?.parse().ok()
}
