//! The `x-message-deduplication` exchange type. Its state has a key for each id that it has seen.

use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use broker_core::exchange::{ExchangeType, RouteContext, Router, StatefulRouter, stateful};
use broker_core::message::{HeaderValue, Message, Property};
use broker_core::table::{OptionError, Table};
use serde::Deserialize;

const ID_HEADER: &str = "x-deduplication-header";
const TTL_HEADER: &str = "x-cache-ttl";
const DEFAULT_SIZE: usize = 1_000_000;
const STEPS_PER_HEADER: usize = 4;

/// Routes like `fanout`, but drops a message whose id it has seen.
struct Deduplication;

broker_core::register_exchange_type!(Deduplication);

impl ExchangeType for Deduplication {
    fn name(&self) -> &'static str {
        "x-message-deduplication"
    }

    fn summary(&self) -> &'static str {
        "like fanout, but a message whose id has been seen is dropped"
    }

    fn create(&self, options: &Table) -> Result<Box<dyn Router>, OptionError> {
        Ok(stateful(options.parse::<Deduplicator>()?))
    }

    fn feature_level(&self, _: &Table) -> u32 {
        2
    }
}

/// The router, which is only the exchange's options.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Deduplicator {
    #[serde(rename = "x-cache-size")]
    size: Option<NonZeroUsize>,
    #[serde(rename = "x-cache-ttl")]
    ttl_ms: Option<NonZeroU64>,
    /// It has no effect: the ids are stored if the exchange is durable.
    #[serde(rename = "x-cache-persistence")]
    _persistence: Option<Persistence>,
    #[serde(default)]
    by: IdSource,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Persistence {
    Disk,
    Memory,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum IdSource {
    #[default]
    Header,
    MessageId,
}

impl StatefulRouter for Deduplicator {
    fn route(&self, message: &Message<'_>, cx: &mut RouteContext<'_>) {
        let (mut id, mut ttl, mut steps) = (None, None, 0);
        for (name, value) in message.headers() {
            steps += STEPS_PER_HEADER;
            match name {
                ID_HEADER => id = id.or(Some(value)),
                TTL_HEADER => ttl = ttl.or(Some(value)),
                _ => {}
            }
        }
        if let IdSource::MessageId = self.by {
            steps += message.attachment().len() / 2;
            id = message.property(Property::Id);
        }
        if !cx.spend(steps) {
            return;
        }
        match id {
            Some(HeaderValue::Bytes(text)) => self.pass_once(text, ttl, cx),
            Some(HeaderValue::Int(int)) => {
                self.pass_once(&typed_key(b'i', int.cast_unsigned()), ttl, cx)
            }
            Some(HeaderValue::Float(float)) => {
                self.pass_once(&typed_key(b'f', float.to_bits()), ttl, cx)
            }
            Some(HeaderValue::Bool(flag)) => self.pass_once(&typed_key(b'b', flag.into()), ttl, cx),
            _ => cx.add_every_destination(),
        }
    }
}

impl Deduplicator {
    fn pass_once(&self, key: &[u8], ttl: Option<HeaderValue<'_>>, cx: &mut RouteContext<'_>) {
        if cx.state().get(key).is_some() {
            return cx.mark_discarded();
        }
        // With no bindings the message is unroutable, so its publisher must be able to send it again.
        if cx.destinations().is_empty() {
            return;
        }
        let ttl_ms = match ttl.map(milliseconds) {
            Some(None) => {
                return cx.refuse(format_args!(
                    "`{TTL_HEADER}` must be a whole number of milliseconds"
                ));
            }
            own => own.flatten().or(self.ttl_ms.map(NonZeroU64::get)),
        };
        let put = cx.state().put(key, b"");
        if let Some(ttl_ms) = ttl_ms {
            put.expire_after(Duration::from_millis(ttl_ms));
        }
        cx.state()
            .keep_newest(self.size.map_or(DEFAULT_SIZE, NonZeroUsize::get));
        cx.add_every_destination();
    }
}

/// The key for an id that is not text. No UTF-8 text begins with its first byte.
fn typed_key(tag: u8, bits: u64) -> [u8; 10] {
    let mut key = [0xff; 10];
    key[1] = tag;
    key[2..].copy_from_slice(&bits.to_le_bytes());
    key
}

fn milliseconds(header: HeaderValue<'_>) -> Option<u64> {
    match header {
        HeaderValue::Int(int) => Some(int.try_into().unwrap_or(0)),
        HeaderValue::Bytes(text) => str::from_utf8(text).ok()?.parse().ok(),
        _ => None,
    }
}

#[test]
fn conforms() {
    use broker_core::exchange::conformance::{Check, Example};
    use broker_core::message::Headers;

    let headers = [
        HeaderValue::Bytes(b"a"),
        HeaderValue::Int(1),
        HeaderValue::Float(1.0),
    ]
    .map(|id| {
        let mut headers = Headers::default();
        headers.push(ID_HEADER, id);
        headers
    });
    let messages = headers
        .iter()
        .map(|it| Message::new("x", b"k", b"").with_headers(it));
    Check::new(&Deduplication)
        .with_options(Table::from_iter([
            ("x-cache-size", 2),
            ("x-cache-ttl", 5000),
        ]))
        .example(messages.fold(
            Example::new("any").matching(["no id"]),
            Example::matching_message,
        ))
        .run();
}
