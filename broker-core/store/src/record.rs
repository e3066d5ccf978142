//! Everything that can happen to durable state, and its encoding.

use std::ops::Range;

use postyard_types::cursor::Cursor;
use postyard_types::spec::{BindingSpec, DEFAULT_VHOST, ExchangeSpec, QueueSpec};
use postyard_types::{Key, cbor};
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};

use crate::format_1::{StoredExchangeSpec, StoredQueueSpec};
use crate::{Attempts, Publish, QueueId};

pub(crate) const PUBLISH: u8 = 1;
const SETTLE: u8 = 2;
const ATTEMPT: u8 = 3;
const CHANGE: u8 = 4;
const CHECKPOINT: u8 = 5;
const NOTE: u8 = 6;

/// One thing that happens to durable state.
#[derive(Debug, Clone)]
#[allow(missing_docs, reason = "docs/design.md describes each field")]
pub enum Record<'a> {
    Publish(Publish<'a>),
    /// These messages are no longer live: acknowledged, dead-lettered, purged or past retention.
    Settle {
        queue: QueueId,
        seqs: Range<u64>,
    },
    /// These messages have been delivered without being settled.
    Attempt {
        queue: QueueId,
        seqs: Range<u64>,
        attempts: Attempts,
    },
    Change(Box<Change>),
    /// The whole catalog, encoded. The store writes these itself.
    Checkpoint(&'a [u8]),
    /// Bytes that only a replication plugin understands. The catalog keeps the last as
    /// `last_applied`.
    Note(&'a [u8]),
}

/// A change to anything but messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "docs/design.md describes each field")]
pub enum Change {
    PutExchange(#[serde(serialize_with = "StoredExchangeSpec::serialize")] ExchangeSpec),
    DeleteExchange {
        name: String,
    },
    /// Creates a queue, or changes its settings and keeps its messages.
    PutQueue {
        id: QueueId,
        #[serde(serialize_with = "StoredQueueSpec::serialize")]
        spec: QueueSpec,
    },
    DeleteQueue {
        id: QueueId,
    },
    /// Carries the exchange, which is kept for the binding's sake even if it is not durable.
    Bind {
        queue: QueueId,
        binding: BindingSpec,
        #[serde(serialize_with = "StoredExchangeSpec::serialize")]
        exchange: ExchangeSpec,
    },
    Unbind {
        queue: QueueId,
        binding: BindingSpec,
    },
    BindExchange {
        to: String,
        binding: BindingSpec,
        #[serde(serialize_with = "StoredExchangeSpec::serialize")]
        exchange: ExchangeSpec,
    },
    UnbindExchange {
        to: String,
        binding: BindingSpec,
    },
    /// Sets or, with no value, removes something that only a plugin understands.
    Plugin {
        plugin: String,
        key: Key,
        value: Option<Key>,
    },
    /// A change in a virtual host, which is created if it is missing. This is the one kind of record
    /// that format 1 lacks, so whatever older versions must not overlook goes in one, even in `/`.
    InVhost {
        vhost: String,
        change: Box<Change>,
    },
    /// Inside `InVhost`: removes that virtual host, whose queues have been deleted.
    DeleteVhost,
}

impl Change {
    /// The virtual host that it is made in, and the change itself.
    pub fn split(&self) -> (&str, &Self) {
        match self {
            Self::InVhost { vhost, change } => (vhost, change),
            change => (DEFAULT_VHOST, change),
        }
    }
}

impl<'a> Record<'a> {
    pub(crate) fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (kind, rest) = bytes.split_first()?;
        let mut fields = Cursor(rest);
        Some(match *kind {
            PUBLISH => Self::Publish(Publish::decode(fields)?),
            SETTLE => Self::Settle {
                queue: fields.u64()?,
                seqs: fields.u64()?..fields.u64()?,
            },
            ATTEMPT => Self::Attempt {
                queue: fields.u64()?,
                seqs: fields.u64()?..fields.u64()?,
                attempts: Attempts {
                    deliveries: fields.u32()?,
                    retry_at: fields.u64()?,
                },
            },
            CHANGE => Self::Change(cbor::decode(rest)?),
            CHECKPOINT => Self::Checkpoint(rest),
            NOTE => Self::Note(rest),
            _ => return None,
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut put_messages = |kind: u8, queue: QueueId, seqs: &Range<u64>| {
            out.push(kind);
            out.extend(
                [queue, seqs.start, seqs.end]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
        };
        match self {
            Self::Publish(publish) => publish.encode(out),
            Self::Settle { queue, seqs } => put_messages(SETTLE, *queue, seqs),
            Self::Attempt {
                queue,
                seqs,
                attempts,
            } => {
                put_messages(ATTEMPT, *queue, seqs);
                out.extend(attempts.deliveries.to_le_bytes());
                out.extend(attempts.retry_at.to_le_bytes());
            }
            Self::Change(change) => {
                out.push(CHANGE);
                cbor::encode(change, out);
            }
            Self::Checkpoint(catalog) => {
                out.push(CHECKPOINT);
                out.extend_from_slice(catalog);
            }
            Self::Note(note) => {
                out.push(NOTE);
                out.extend_from_slice(note);
            }
        }
    }

    /// The fewest records that settle these messages.
    pub fn settle_all(queue: QueueId, seqs: &RoaringTreemap) -> impl Iterator<Item = Self> {
        let mut seqs = seqs.iter().peekable();
        std::iter::from_fn(move || {
            let first = seqs.next()?;
            let following = (first + 1..)
                .take_while(|next| seqs.next_if_eq(next).is_some())
                .count();
            Some(Self::Settle {
                queue,
                seqs: first..first + 1 + following as u64,
            })
        })
    }

    pub(crate) fn needs_latest_format(&self) -> bool {
        matches!(self, Self::Change(change) if matches!(**change, Change::InVhost { .. }))
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.encode(&mut bytes);
        bytes
    }
}

impl From<Change> for Record<'_> {
    fn from(change: Change) -> Self {
        Self::Change(Box::new(change))
    }
}

/// A batch of records, which is applied whole or not at all. To a journal it
/// is just bytes, and means the same on any machine.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Records(Vec<u8>);

impl Records {
    /// The batch that [`into_bytes`](Self::into_bytes) gave, or several that were joined end to
    /// end. It is checked when it is applied.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// The encoded batch.
    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Makes the batch also set [`Store::last_applied`](super::Store::last_applied).
    pub fn set_last_applied(&mut self, last_applied: &[u8]) {
        self.push(&Record::Note(last_applied));
    }

    /// The encoded batch.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Adds a record at the end.
    pub fn push(&mut self, record: &Record<'_>) {
        let start = self.0.len() + 4;
        self.0.resize(start, 0);
        record.encode(&mut self.0);
        let length = (self.0.len() - start) as u32;
        self.0[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }

    pub(crate) fn encoded(&self) -> impl Iterator<Item = &[u8]> {
        let mut cursor = Cursor(&self.0);
        std::iter::from_fn(move || cursor.sized())
    }

    /// Its records, or `None` if any is malformed.
    pub fn decode(&self) -> Option<Vec<Record<'_>>> {
        let (mut cursor, mut records) = (Cursor(&self.0), Vec::new());
        while !cursor.0.is_empty() {
            match Record::decode(cursor.sized()?)? {
                Record::Checkpoint(_) => return None,
                record => records.push(record),
            }
        }
        Some(records)
    }
}
