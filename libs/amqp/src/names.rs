//! The names that mean something to AMQP.

use std::borrow::Cow;

use broker_core::message::Message;

/// The pseudo-queue of direct reply-to.
pub const REPLY_TO: &str = "amq.rabbitmq.reply-to";

/// The name and the type of each exchange that every virtual host has.
pub const STANDARD_EXCHANGES: [(&str, &str); 5] = [
    ("amq.direct", "direct"),
    ("amq.fanout", "fanout"),
    ("amq.topic", "topic"),
    ("amq.headers", "headers"),
    ("amq.match", "headers"),
];

const RESERVED_PREFIX: &str = "amq.";
/// What the core calls the exchange that has no name in AMQP.
const NAMELESS: &str = "default";
/// What the core calls the exchange that AMQP calls `default`.
const DEFAULT_ALIAS: &str = "amqp.default";

/// Why a client may not use a name.
#[derive(Debug)]
pub struct Reserved(pub String);

/// What the core calls an exchange.
#[inline]
pub fn exchange_to_core(name: &str) -> Result<&str, Reserved> {
    match name {
        "" => Ok(NAMELESS),
        NAMELESS => Ok(DEFAULT_ALIAS),
        DEFAULT_ALIAS => Err(Reserved(format!(
            "exchange name '{DEFAULT_ALIAS}' is reserved; use '{NAMELESS}'"
        ))),
        other => Ok(other),
    }
}

/// What AMQP calls an exchange.
#[inline]
pub fn exchange_from_core(name: &str) -> &str {
    renamed_from_core(name.as_bytes()).unwrap_or(name)
}

/// What AMQP calls the exchange that a message was published to.
#[inline]
pub fn exchange_of<'a>(message: &Message<'a>) -> &'a [u8] {
    let name = message.exchange_bytes();
    renamed_from_core(name).map_or(name, str::as_bytes)
}

#[inline]
fn renamed_from_core(name: &[u8]) -> Option<&'static str> {
    match name {
        _ if name == NAMELESS.as_bytes() => Some(""),
        _ if name == DEFAULT_ALIAS.as_bytes() => Some(NAMELESS),
        _ => None,
    }
}

/// Like [`exchange_to_core`], for the operations that the nameless exchange does not allow.
pub fn named_exchange(name: &str) -> Result<&str, Reserved> {
    match name {
        "" => Err(Reserved(
            "operation not permitted on the default exchange".into(),
        )),
        name => exchange_to_core(name),
    }
}

/// RabbitMQ takes line breaks out of a name that is declared, bound or deleted.
pub fn strip(name: &str) -> Cow<'_, str> {
    const BREAKS: [char; 2] = ['\r', '\n'];
    if name.contains(BREAKS) {
        name.replace(BREAKS, "").into()
    } else {
        name.into()
    }
}

/// Refuses a name that begins with `amq.`. `kind` is "queue" or "exchange".
pub(crate) fn check_unreserved(kind: &str, name: &str) -> Result<(), Reserved> {
    if name.starts_with(RESERVED_PREFIX) {
        let cause = format!("{kind} name '{name}' contains reserved prefix '{RESERVED_PREFIX}*'");
        return Err(Reserved(cause));
    }
    Ok(())
}

/// A random name.
pub fn generate(prefix: &str) -> String {
    prefix
        .chars()
        .chain(std::iter::repeat_with(fastrand::alphanumeric).take(22))
        .collect()
}
