//! Between MQTT's messages and the core's.
//!
//! QoS 0 is a transient message, and user properties are headers. Whatever else only MQTT
//! understands goes in the attachment, as an [`Envelope`]. Most messages need none.

use std::time::{Duration, SystemTime};

use broker_core::message::{HeaderValue, Headers, Message, Property};

use crate::wire::property::{self, Value};
use crate::wire::{Properties, Qos, Reader, Reason, Refusal, put_binary};
use crate::{NAME, topic};

/// As headers they may grow by a fifth, and must still fit in one AMQP frame of 128 KiB.
const MAX_PROPERTY_BYTES: usize = 100 * 1024;

// An envelope is stored as these flags, the fields that they announce, and the properties.
const QOS_2: u8 = 1;
const RETAIN: u8 = 1 << 1;
const EXPIRES: u8 = 1 << 2;
const SENDER: u8 = 1 << 3;
const DIRECTED: u8 = 1 << 4;

const STANDARD: [(u8, Property); 3] = [
    (property::CONTENT_TYPE, Property::ContentType),
    (property::CORRELATION_DATA, Property::CorrelationId),
    (property::RESPONSE_TOPIC, Property::ReplyTo),
];

/// Milliseconds since the Unix epoch.
pub(crate) fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |since| since.as_millis() as u64)
}

/// What MQTT knows of a message beyond the core's fields.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Envelope<'a> {
    pub(crate) qos: Qos,
    pub(crate) retain: bool,
    pub(crate) expires_at_ms: Option<u64>,
    /// The publisher's client id, if it has a subscription with No Local.
    pub(crate) sender: &'a [u8],
    /// Set if it was put into one session's queue for one subscription, whose identifier this is,
    /// or 0. `qos` and `retain` are then those to deliver it with.
    pub(crate) directed: Option<u32>,
    /// Payload format, content type, response topic and correlation data.
    pub(crate) properties: Properties<'a>,
}

impl<'a> Envelope<'a> {
    #[inline]
    pub(crate) fn of(message: &Message<'a>) -> Self {
        let is_own = message.came_by(NAME);
        let qos = match (message.is_transient(), is_own) {
            (true, _) => Qos::Zero,
            (false, true) => Qos::One,
            (false, false) => Qos::Two,
        };
        let plain = Self {
            qos,
            ..Self::default()
        };
        match message.attachment() {
            [flags, fields @ ..] if is_own => plain.read(*flags, Reader(fields)).unwrap_or(plain),
            _ => plain,
        }
    }

    fn read(self, flags: u8, mut fields: Reader<'a>) -> Result<Self, Refusal> {
        let has = |flag: u8| flags & flag != 0;
        Ok(Self {
            qos: if has(QOS_2) { Qos::Two } else { self.qos },
            retain: has(RETAIN),
            expires_at_ms: has(EXPIRES).then(|| fields.u64()).transpose()?,
            sender: if has(SENDER) { fields.binary()? } else { &[] },
            directed: has(DIRECTED).then(|| fields.u32()).transpose()?,
            properties: Properties(fields.0),
        })
    }

    /// How long the message has left, if it expires.
    pub(crate) fn time_to_live(&self) -> Option<Duration> {
        self.expires_at_ms
            .map(|at| Duration::from_millis(at.saturating_sub(now_ms())))
    }

    /// The message with this envelope, which is encoded in `buffer`. It does not set the origin.
    #[inline]
    pub(crate) fn wrap<'b>(&self, message: Message<'b>, buffer: &'b mut Vec<u8>) -> Message<'b> {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let flags = flag(self.qos == Qos::Two, QOS_2)
            | flag(self.retain, RETAIN)
            | flag(self.expires_at_ms.is_some(), EXPIRES)
            | flag(!self.sender.is_empty(), SENDER)
            | flag(self.directed.is_some(), DIRECTED);
        let message = message.with_transient(self.qos == Qos::Zero);
        if flags == 0 && self.properties.0.is_empty() {
            return message;
        }
        buffer.clear();
        buffer.push(flags);
        buffer.extend(self.expires_at_ms.iter().flat_map(|at| at.to_be_bytes()));
        if !self.sender.is_empty() {
            put_binary(buffer, self.sender);
        }
        buffer.extend(self.directed.iter().flat_map(|id| id.to_be_bytes()));
        buffer.extend_from_slice(self.properties.0);
        let message = message.with_attachment(buffer);
        self.time_to_live()
            .map_or(message, |ttl| message.with_ttl(ttl))
    }
}

/// Buffers that are reused for each message that a client publishes.
#[derive(Default)]
pub(crate) struct Inbound {
    headers: Headers,
    forwarded: Vec<u8>,
    attachment: Vec<u8>,
    reply_key: Vec<u8>,
}

impl Inbound {
    /// Gives a message an envelope, and what the publisher's `properties` say.
    #[inline]
    pub(crate) fn complete<'a>(
        &'a mut self,
        message: Message<'a>,
        envelope: Envelope<'_>,
        properties: Properties<'_>,
    ) -> Result<Message<'a>, Refusal> {
        let message = message.with_origin(NAME);
        if properties.0.is_empty() {
            return Ok(envelope.wrap(message, &mut self.attachment));
        }
        if properties.0.len() > MAX_PROPERTY_BYTES {
            return Err(Reason::QuotaExceeded.because(format_args!(
                "properties too long: the limit is {MAX_PROPERTY_BYTES} bytes"
            )));
        }
        let expires_at_ms = self.read(properties)?;
        let envelope = Envelope {
            expires_at_ms,
            properties: Properties(&self.forwarded),
            ..envelope
        };
        Ok(envelope.wrap(message.with_headers(&self.headers), &mut self.attachment))
    }

    /// Fills the buffers, and returns when the message expires.
    fn read(&mut self, properties: Properties<'_>) -> Result<Option<u64>, Refusal> {
        let mut expires_at_ms = None;
        self.headers.clear();
        self.forwarded.clear();
        for (id, value) in properties.iter() {
            match (id, value) {
                (_, Value::Pair(name, text)) => self.headers.push(name, text.into()),
                (property::MESSAGE_EXPIRY, Value::Number(seconds)) => {
                    expires_at_ms = Some(now_ms() + u64::from(seconds) * 1000)
                }
                (property::TOPIC_ALIAS | property::WILL_DELAY, _) => {}
                _ => property::put(&mut self.forwarded, id, value),
            }
            if let Value::Bytes(mut bytes) = value
                && let Some((_, standard)) = STANDARD.iter().find(|(own, _)| *own == id)
            {
                if id == property::RESPONSE_TOPIC {
                    let invalid = |why: Refusal| {
                        Reason::ProtocolError
                            .because(format_args!("invalid response topic: {}", why.text))
                    };
                    topic::to_key(bytes, &mut self.reply_key).map_err(invalid)?;
                    bytes = &self.reply_key;
                }
                // A value that is too long for other protocols still reaches MQTT's clients.
                let _ = self.headers.set_property(*standard, bytes);
            }
        }
        Ok(expires_at_ms)
    }
}

/// A copy of a message, for one subscription of one session.
pub(crate) struct Directed {
    pub(crate) key: Vec<u8>,
    body: Vec<u8>,
    headers: Headers,
    properties: Vec<u8>,
    envelope: Envelope<'static>,
}

impl Directed {
    pub(crate) fn new(message: &Message<'_>, qos: Qos, retain: bool, subscription_id: u32) -> Self {
        let (original, mut headers, mut properties) =
            (Envelope::of(message), Headers::default(), Vec::new());
        message
            .headers()
            .for_each(|(name, value)| headers.push(name, value));
        put_standard_properties(message, &original, &mut properties);
        let envelope = Envelope {
            qos: qos.min(original.qos),
            retain,
            expires_at_ms: original.expires_at_ms,
            directed: Some(subscription_id),
            ..Envelope::default()
        };
        Self {
            key: message.key().into(),
            body: message.body().into(),
            headers,
            properties,
            envelope,
        }
    }

    /// About how much memory it takes.
    pub(crate) fn bytes(&self) -> usize {
        let headers = self.headers.iter().map(|(name, value)| match value {
            HeaderValue::Bytes(text) => name.len() + text.len() + 8,
            _ => name.len() + 8,
        });
        self.body.len() + self.properties.len() + headers.sum::<usize>()
    }

    pub(crate) fn message<'a>(&'a self, buffer: &'a mut Vec<u8>) -> Message<'a> {
        let message = Message::new("", &self.key, &self.body)
            .with_origin(NAME)
            .with_headers(&self.headers);
        Envelope {
            properties: Properties(&self.properties),
            ..self.envelope
        }
        .wrap(message, buffer)
    }
}

/// Appends the properties that a message is delivered with.
#[inline]
pub(crate) fn put_properties(message: &Message<'_>, envelope: &Envelope<'_>, out: &mut Vec<u8>) {
    put_standard_properties(message, envelope, out);
    if let Some(left) = envelope.time_to_live() {
        property::put(
            out,
            property::MESSAGE_EXPIRY,
            Value::Number(left.as_millis().div_ceil(1000) as u32),
        );
    }
    for (name, value) in message.headers() {
        let shown;
        let bytes = match value {
            HeaderValue::Bytes(bytes) => bytes,
            other => {
                shown = show(other);
                shown.as_bytes()
            }
        };
        if let Some((name, text)) = as_text(name.as_bytes()).zip(as_text(bytes)) {
            property::put(out, property::USER, Value::Pair(name, text));
        }
    }
}

#[inline]
fn put_standard_properties(message: &Message<'_>, envelope: &Envelope<'_>, out: &mut Vec<u8>) {
    if message.came_by(NAME) {
        return out.extend_from_slice(envelope.properties.0);
    }
    for (id, standard) in STANDARD {
        match (id, message.property(standard)) {
            (property::RESPONSE_TOPIC, Some(HeaderValue::Bytes(key))) => {
                let mut topic = Vec::new();
                topic::from_key(key, &mut topic);
                property::put(out, id, Value::Bytes(&topic));
            }
            (_, Some(HeaderValue::Bytes(bytes)))
                if id == property::CORRELATION_DATA || as_text(bytes).is_some() =>
            {
                property::put(out, id, Value::Bytes(bytes));
            }
            _ => {}
        }
    }
}

fn show(value: HeaderValue<'_>) -> String {
    match value {
        HeaderValue::Bool(value) => value.to_string(),
        HeaderValue::Int(value) => value.to_string(),
        HeaderValue::Float(value) => value.to_string(),
        _ => String::new(),
    }
}

/// The bytes as text, if MQTT can carry them as that.
fn as_text(bytes: &[u8]) -> Option<&str> {
    Reader::check_text(bytes)
        .ok()
        .filter(|text| text.len() <= u16::MAX.into())
}
