//! A queue's settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{BindingSpec, units};
use crate::Key;
use crate::table::Table;

/// A queue's or a stream's settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct QueueSpec {
    /// Its name.
    pub name: String,
    /// Whether it, its bindings and its messages survive a crash. A stream always does.
    #[serde(default)]
    pub durable: bool,
    /// Whether a durable queue also stores the messages that their publishers mark transient.
    #[serde(default)]
    pub store_transient: bool,
    /// Whether reading removes messages.
    #[serde(default)]
    pub kind: QueueKind,
    /// The most messages that wait in a queue, or that a stream keeps.
    #[serde(default)]
    pub max_length: Option<u64>,
    /// The same, in bytes of their bodies.
    #[serde(default, with = "units")]
    pub max_bytes: Option<u64>,
    /// How long a stream keeps a message.
    #[serde(default, with = "units")]
    pub max_age: Option<Duration>,
    /// What a full queue does with one more message.
    #[serde(default)]
    pub overflow: Overflow,
    /// Whether a policy may replace `overflow`. A policy may always replace `block`.
    #[serde(default)]
    pub overflow_by_policy: bool,
    /// How long a message may wait.
    #[serde(default, with = "units")]
    pub ttl: Option<Duration>,
    /// The queue is deleted, with its messages, once nobody has consumed from it or declared it
    /// for this long.
    #[serde(default, with = "units")]
    pub expires: Option<Duration>,
    /// The highest priority that the queue tells apart.
    #[serde(default)]
    pub max_priority: u8,
    /// The most times that one message is delivered.
    #[serde(default)]
    pub delivery_limit: Option<u32>,
    /// How long a message waits after its first nack, its second, and so on. The last repeats.
    #[serde(default, with = "units")]
    pub retry_backoff: Vec<Duration>,
    /// Where messages go that would otherwise be dropped.
    #[serde(default)]
    pub dead_letter: Option<DeadLetter>,
    /// Whether only one consumer at a time gets messages: the one that has been there longest.
    #[serde(default)]
    pub single_active_consumer: bool,
    /// How long a consumer may hold a delivery. One that takes longer is cancelled, and all that it
    /// holds returns to the queue.
    #[serde(default, with = "units")]
    pub consumer_timeout: Option<Duration>,
    /// Whether it is deleted, with its messages, when its last consumer leaves.
    #[serde(default)]
    pub auto_delete: bool,
    /// Whether it belongs to the client that declares it. It then
    /// goes with that client, and so is never durable.
    #[serde(skip)]
    pub exclusive: bool,
    /// An application's own values. They are stored and shown, and have no effect.
    #[serde(default)]
    pub arguments: Table,
    /// Whether a client asked for `store_transient`, in a declaration or through
    /// `Broker::request_store_transient`. The configuration file then does not turn it off.
    #[serde(skip)]
    pub store_transient_requested: bool,
    /// The bindings that the configuration lists. Leave it empty in a declaration, and bind
    /// afterwards. It is stored so that a start can tell which bindings were taken out of the file.
    #[serde(default)]
    pub bindings: Vec<BindingSpec>,
}

/// Whether reading removes messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum QueueKind {
    /// Each message goes to one consumer, and leaves when it is acknowledged.
    #[default]
    Queue,
    /// Every reader can read every message that retention keeps.
    Stream,
}

/// What a full queue does with one more message.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Overflow {
    /// The publisher waits for room.
    #[default]
    Block,
    /// The publisher is told that this queue did not take it.
    Reject,
    /// The oldest message is dead-lettered, or dropped.
    DropOldest,
    /// The queue is deleted, which cancels its consumer. Only for an exclusive queue.
    #[serde(skip_deserializing)]
    Delete,
    /// Like `Reject`, and the rejected message is dead-lettered.
    RejectDeadLetter,
}

/// Where a queue's dead letters go.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DeadLetter {
    /// The exchange that they are published to.
    pub exchange: String,
    /// A routing key to use instead of their own.
    #[serde(default)]
    pub key: Option<Key>,
}

impl DeadLetter {
    /// To this exchange, under each message's own key.
    pub fn new(exchange: impl Into<String>) -> Self {
        Self {
            exchange: exchange.into(),
            key: None,
        }
    }
}

impl QueueSpec {
    /// A transient queue with no limits.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            durable: false,
            store_transient: false,
            kind: QueueKind::Queue,
            max_length: None,
            max_bytes: None,
            max_age: None,
            overflow: Overflow::Block,
            overflow_by_policy: false,
            ttl: None,
            expires: None,
            max_priority: 0,
            delivery_limit: None,
            retry_backoff: Vec::new(),
            dead_letter: None,
            single_active_consumer: false,
            consumer_timeout: None,
            auto_delete: false,
            exclusive: false,
            arguments: Table::new(),
            store_transient_requested: false,
            bindings: Vec::new(),
        }
    }

    /// Whether it is a stream.
    pub fn is_stream(&self) -> bool {
        self.kind == QueueKind::Stream
    }

    /// Whether it survives a crash, being `durable` or a stream.
    pub fn is_durable(&self) -> bool {
        self.durable && !self.exclusive || self.is_stream()
    }
}
