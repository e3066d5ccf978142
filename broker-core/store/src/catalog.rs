//! The catalog: what exists, and which messages are live (stored and not yet settled). That is all
//! durable state but the messages themselves.
//!
//! A queue numbers its messages consecutively, so its set of live ones is a bitmap of a few ranges,
//! and at worst of a bit or two for each message.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use postyard_types::clock::Millis;
use postyard_types::spec::{BindingSpec, DEFAULT_VHOST, QueueSpec};
use postyard_types::{Key, cbor};
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};

use crate::format_1::StoredQueueSpec;
use crate::frame::{FIRST_VERSION, LATEST_VERSION};
use crate::retries::Retries;
use crate::{Change, Namespace, Publish, QueueId, Record, RecordId, Span};

/// All durable state except the bodies of messages.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    /// The number of the newest publish record.
    pub last_record: RecordId,
    /// The highest number that a queue has had.
    pub last_queue: QueueId,
    /// The default virtual host, which is the only one in format 1.
    #[serde(flatten)]
    pub root: Namespace,
    /// The other virtual hosts.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub vhosts: BTreeMap<String, Namespace>,
    /// The format version, once the store has had a record that format 1 lacks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) format: Option<u32>,
    /// The durable queues and streams.
    pub queues: BTreeMap<QueueId, StoredQueue>,

    #[serde(rename = "bookmark", default, skip_serializing_if = "Option::is_none")]
    last_applied: Option<Key>,
}

/// A copy of one virtual host's part of the catalog, with all settings.
#[derive(Debug, Default)]
pub struct VhostCatalog {
    /// Its exchanges and records.
    pub namespace: Namespace,
    /// Its durable queues and streams.
    pub queues: BTreeMap<QueueId, StoredQueue>,
}

/// A durable queue or a stream.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredQueue {
    /// Its virtual host, unless that is the default one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vhost: Option<String>,
    /// Its settings. See [`Catalog::by_vhost`] for those that format 1 lacks.
    #[serde(serialize_with = "StoredQueueSpec::serialize")]
    pub spec: QueueSpec,
    /// The bindings that lead to it.
    pub bindings: BTreeSet<BindingSpec>,
    /// The number of its next message.
    pub next_seq: u64,
    /// The numbers of its messages that are not settled.
    #[serde(with = "bitmap")]
    pub live: RoaringTreemap,
    /// Live messages that have been delivered: once, unless `retried` says more.
    #[serde(with = "bitmap")]
    delivered: RoaringTreemap,
    retried: Retries,
}

/// How often a message has been delivered, and when it may be again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempts {
    /// How often it has been delivered.
    pub deliveries: u32,
    /// When its backoff ends, or 0.
    pub retry_at: Millis,
}

const FIRST_ATTEMPT: Attempts = Attempts {
    deliveries: 1,
    retry_at: 0,
};

impl Catalog {
    /// Applies a record. One about a missing queue, or a settled message, changes nothing.
    pub(crate) fn apply(&mut self, record: &Record<'_>) {
        match record {
            Record::Publish(publish) => {
                self.last_record = self.last_record.max(publish.id);
                for Span { queue, seqs, .. } in &publish.spans {
                    if let Some(queue) = self.queues.get_mut(queue) {
                        queue.live.insert_range(seqs.clone());
                        queue.next_seq = queue.next_seq.max(seqs.end);
                    }
                }
            }
            Record::Settle { queue, seqs } if !seqs.is_empty() => {
                self.queues
                    .entry(*queue)
                    .and_modify(|queue| queue.settle(seqs));
            }
            Record::Attempt {
                queue,
                seqs,
                attempts,
            } if !seqs.is_empty() => {
                self.queues
                    .entry(*queue)
                    .and_modify(|queue| queue.attempt(seqs, *attempts));
            }
            Record::Change(change) => self.change(None, Change::clone(change)),
            Record::Note(note) => self.last_applied = (!note.is_empty()).then(|| (*note).into()),
            Record::Settle { .. } | Record::Attempt { .. } | Record::Checkpoint(_) => {}
        }
    }

    fn change(&mut self, vhost: Option<String>, change: Change) {
        let namespace = match &vhost {
            Some(name) => self.vhosts.entry(name.clone()).or_default(),
            None => &mut self.root,
        };
        let Namespace {
            exchanges,
            exchange_bindings,
            plugins,
        } = namespace;
        match change {
            Change::InVhost { vhost, change } => {
                self.format = Some(LATEST_VERSION);
                self.change(Some(vhost).filter(|name| name != DEFAULT_VHOST), *change);
            }
            Change::DeleteVhost => self.vhosts.retain(|name, _| Some(name) != vhost.as_ref()),
            Change::PutExchange(spec) => {
                exchanges.insert(spec.name.clone(), spec);
            }
            Change::DeleteExchange { name } => {
                exchanges.remove(&name);
                exchange_bindings.remove(&name);
            }
            Change::BindExchange {
                to,
                binding,
                exchange,
            } => {
                exchange_bindings.entry(to).or_default().insert(binding);
                exchanges.insert(exchange.name.clone(), exchange);
            }
            Change::UnbindExchange { to, binding } => {
                exchange_bindings
                    .entry(to)
                    .and_modify(|all| _ = all.remove(&binding));
            }
            Change::PutQueue { id, spec } => {
                self.last_queue = self.last_queue.max(id);
                let queue = self
                    .queues
                    .entry(id)
                    .or_insert_with(|| StoredQueue::new(vhost, spec.clone()));
                queue.spec = spec;
            }
            Change::DeleteQueue { id } => {
                self.queues.remove(&id);
            }
            Change::Bind {
                queue,
                binding,
                exchange,
            } => {
                if let Some(queue) = self.queues.get_mut(&queue) {
                    queue.bindings.insert(binding);
                    exchanges.insert(exchange.name.clone(), exchange);
                }
            }
            Change::Unbind { queue, binding } => {
                self.queues
                    .entry(queue)
                    .and_modify(|queue| _ = queue.bindings.remove(&binding));
            }
            Change::Plugin {
                plugin,
                key,
                value: Some(value),
            } => {
                plugins.entry(plugin).or_default().insert(key, value);
            }
            Change::Plugin {
                plugin,
                key,
                value: None,
            } => {
                plugins
                    .entry(plugin)
                    .and_modify(|records| _ = records.remove(&key));
            }
        }
    }

    /// A virtual host's exchanges and records, if it has stored any.
    pub fn namespace(&self, vhost: &str) -> Option<&Namespace> {
        match vhost {
            DEFAULT_VHOST => Some(&self.root),
            other => self.vhosts.get(other),
        }
    }

    /// Splits the catalog by virtual host. Queues and exchanges get the settings that format 1 lacks.
    pub fn by_vhost(mut self) -> BTreeMap<String, VhostCatalog> {
        self.prune();
        self.vhosts.insert(DEFAULT_VHOST.into(), self.root);
        let parts = self.vhosts.into_iter().map(|(name, namespace)| {
            (
                name,
                VhostCatalog {
                    namespace,
                    queues: BTreeMap::new(),
                },
            )
        });
        let mut parts = BTreeMap::from_iter(parts);
        for (id, queue) in self.queues {
            let vhost = queue.vhost.as_deref().unwrap_or(DEFAULT_VHOST);
            parts
                .entry(vhost.to_owned())
                .or_default()
                .queues
                .insert(id, queue);
        }
        parts.values_mut().for_each(VhostCatalog::add_extensions);
        parts
    }

    /// The format version of the files that hold its checkpoints.
    pub(crate) fn version(&self) -> u32 {
        self.format.unwrap_or(FIRST_VERSION)
    }

    fn prune(&mut self) {
        let mut bindings = BTreeMap::<_, Vec<_>>::new();
        for queue in self.queues.values() {
            bindings
                .entry(queue.vhost.as_ref())
                .or_default()
                .extend(&queue.bindings);
        }
        let named = self
            .vhosts
            .iter_mut()
            .map(|(name, namespace)| (Some(name), namespace));
        for (name, namespace) in named.chain([(None, &mut self.root)]) {
            namespace.prune(bindings.remove(&name).into_iter().flatten());
        }
    }

    /// The memory that delivery counts and backoffs take.
    pub fn retry_bytes(&self) -> usize {
        self.queues
            .values()
            .map(|queue| queue.retried.memory_bytes())
            .sum()
    }

    pub(crate) fn last_applied(&self) -> Vec<u8> {
        self.last_applied.as_deref().unwrap_or_default().to_vec()
    }

    pub(crate) fn stream(&self, id: QueueId) -> Option<&StoredQueue> {
        self.queues.get(&id).filter(|queue| queue.spec.is_stream())
    }

    /// The live part of a record, which the journal must keep. Streams have files of their own.
    pub(crate) fn live_part<'a>(&self, publish: &Publish<'a>) -> Publish<'a> {
        let mut spans = Vec::new();
        for span in &publish.spans {
            let Some(queue) = self.queues.get(&span.queue) else {
                continue;
            };
            match queue.live.range_cardinality(span.seqs.clone()) {
                live if live == 0 || queue.spec.is_stream() => {}
                live if live == span.seqs.end - span.seqs.start => spans.push(span.clone()),
                _ => {
                    let parts =
                        publish.split(span, |seq, _| queue.live.contains(seq).then_some(()));
                    spans.extend(parts.into_iter().map(|(part, ())| part));
                }
            }
        }
        publish.with_spans(spans)
    }

    /// Drops what no longer matters, and encodes the rest as a checkpoint record.
    pub(crate) fn checkpoint(&mut self) -> Vec<u8> {
        self.prune();
        for queue in self.queues.values_mut() {
            queue.live.optimize();
            queue.delivered.optimize();
        }
        let mut encoded = Vec::new();
        cbor::encode(self, &mut encoded);
        Record::Checkpoint(&encoded).to_bytes()
    }

    pub(crate) fn from_checkpoint(record: &Record<'_>) -> Option<Self> {
        if let Record::Checkpoint(encoded) = record {
            cbor::decode(encoded)
        } else {
            None
        }
    }
}

impl StoredQueue {
    fn new(vhost: Option<String>, spec: QueueSpec) -> Self {
        Self {
            vhost,
            spec,
            bindings: BTreeSet::new(),
            next_seq: 0,
            live: RoaringTreemap::new(),
            delivered: RoaringTreemap::new(),
            retried: Retries::default(),
        }
    }

    /// What is recorded about the deliveries of a message.
    pub fn attempts(&self, seq: u64) -> Attempts {
        if self.delivered.contains(seq) {
            self.retried.get(seq).unwrap_or(FIRST_ATTEMPT)
        } else {
            Attempts::default()
        }
    }

    /// The number of the oldest live message, or else of the next one.
    pub fn first_seq(&self) -> u64 {
        self.live.min().unwrap_or(self.next_seq)
    }

    /// The numbers of the messages that the journal must keep, if they have no gap, and otherwise
    /// an empty range.
    pub(crate) fn unbroken_seqs(&self) -> Range<u64> {
        let seqs = self.first_seq()..self.next_seq;
        if !self.spec.is_stream() && self.live.contains_range(seqs.clone()) {
            seqs
        } else {
            0..0
        }
    }

    fn settle(&mut self, seqs: &Range<u64>) {
        self.live.remove_range(seqs.clone());
        self.delivered.remove_range(seqs.clone());
        self.retried.remove(seqs);
    }

    fn attempt(&mut self, seqs: &Range<u64>, attempts: Attempts) {
        if attempts == FIRST_ATTEMPT && self.live.contains_range(seqs.clone()) {
            self.delivered.insert_range(seqs.clone());
            return;
        }
        if self.live.contains_range(seqs.clone()) {
            self.delivered.insert_range(seqs.clone());
            return self.retried.insert(seqs.clone(), attempts);
        }
        let mut live = self.live.iter();
        live.advance_to(seqs.start);
        for seq in live.take_while(|seq| *seq < seqs.end) {
            self.delivered.insert(seq);
            self.retried.insert(seq..seq + 1, attempts);
        }
    }
}

/// Bitmaps are stored in Roaring's portable format.
mod bitmap {
    use roaring::RoaringTreemap;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    use postyard_types::Key;

    pub(crate) fn serialize<S: Serializer>(set: &RoaringTreemap, to: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::new();
        set.serialize_into(&mut bytes).map_err(ser::Error::custom)?;
        to.serialize_bytes(&bytes)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<RoaringTreemap, D::Error> {
        RoaringTreemap::deserialize_from(&*Key::deserialize(from)?).map_err(de::Error::custom)
    }
}
