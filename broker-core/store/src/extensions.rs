//! Queue and exchange settings that are newer than format 1.
//!
//! A node of an older release refuses a setting that it does not know, but keeps any plugin record.
//! So a change carries only the settings of format 1, and the rest follow it in a plugin record
//! that belongs to the core. Old and new nodes then hold the same state, and either can lead.

use std::time::Duration;

use postyard_types::spec::{ExchangeSpec, Overflow, QueueSpec, units};
use postyard_types::table::Table;
use postyard_types::{Key, cbor};
use serde::{Deserialize, Serialize};

use crate::{Change, Namespace, QueueId, VhostCatalog};

/// The plugin name of the core's own records.
pub const CORE_RECORDS: &str = "postyard.core";

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Extension {
    store_transient: bool,
    store_transient_requested: bool,
    #[serde(with = "units")]
    consumer_timeout: Option<Duration>,
    dead_letters_rejected: bool,
    overflow_by_policy: bool,
    arguments: Table,
}

impl Extension {
    fn take_from_queue(spec: &mut QueueSpec) -> Self {
        let dead_letters_rejected = spec.overflow == Overflow::RejectDeadLetter;
        if dead_letters_rejected {
            spec.overflow = Overflow::Reject;
        }
        Self {
            store_transient: std::mem::take(&mut spec.store_transient),
            store_transient_requested: std::mem::take(&mut spec.store_transient_requested),
            consumer_timeout: spec.consumer_timeout.take(),
            dead_letters_rejected,
            overflow_by_policy: std::mem::take(&mut spec.overflow_by_policy),
            arguments: std::mem::take(&mut spec.arguments),
        }
    }

    fn add_to_queue(self, spec: &mut QueueSpec) {
        if self.dead_letters_rejected && spec.overflow == Overflow::Reject {
            spec.overflow = Overflow::RejectDeadLetter;
        }
        spec.store_transient = self.store_transient;
        spec.store_transient_requested = self.store_transient_requested;
        spec.consumer_timeout = self.consumer_timeout;
        spec.arguments = self.arguments;
        spec.overflow_by_policy = self.overflow_by_policy;
    }

    fn take_from_exchange(spec: &mut ExchangeSpec) -> Self {
        Self {
            arguments: std::mem::take(&mut spec.arguments),
            ..Self::default()
        }
    }

    /// An empty extension removes the record.
    fn into_change(self, key: Key) -> Change {
        let value = (self != Self::default()).then(|| {
            let mut encoded = Vec::new();
            cbor::encode(&self, &mut encoded);
            encoded[..].into()
        });
        Change::Plugin {
            plugin: CORE_RECORDS.into(),
            key,
            value,
        }
    }
}

fn queue_key(id: QueueId) -> Key {
    format!("queue/{id}").as_str().into()
}

fn exchange_key(name: &str) -> Key {
    format!("exchange/{name}").as_str().into()
}

impl Change {
    /// This change as it is stored: in format 1, and then the record that holds the rest.
    pub fn into_stored(mut self) -> impl Iterator<Item = Self> {
        let extension = match &mut self {
            Self::PutQueue { id, spec } => Some((Extension::take_from_queue(spec), queue_key(*id))),
            Self::PutExchange(exchange)
            | Self::Bind { exchange, .. }
            | Self::BindExchange { exchange, .. } => Some((
                Extension::take_from_exchange(exchange),
                exchange_key(&exchange.name),
            )),
            Self::DeleteQueue { id } => Some((Extension::default(), queue_key(*id))),
            Self::DeleteExchange { name } => Some((Extension::default(), exchange_key(name))),
            _ => None,
        };
        std::iter::once(self).chain(extension.map(|(extension, key)| extension.into_change(key)))
    }
}

impl VhostCatalog {
    /// Gives queues and exchanges all of their settings.
    pub(crate) fn add_extensions(&mut self) {
        let Namespace {
            exchanges, plugins, ..
        } = &mut self.namespace;
        let find = |key: Key| cbor::decode::<Extension>(plugins.get(CORE_RECORDS)?.get(&key)?);
        for (id, queue) in &mut self.queues {
            if let Some(extension) = find(queue_key(*id)) {
                extension.add_to_queue(&mut queue.spec);
            }
        }
        for (name, exchange) in exchanges {
            if let Some(extension) = find(exchange_key(name)) {
                exchange.arguments = extension.arguments;
            }
        }
    }
}

impl Namespace {
    /// Removes the extensions of exchanges that are no longer stored. No change reports the end of a
    /// transient exchange.
    pub(crate) fn prune_extensions(&mut self) {
        let Some(records) = self.plugins.get_mut(CORE_RECORDS) else {
            return;
        };
        records.retain(|key, _| {
            let name = key.strip_prefix(b"exchange/").map(String::from_utf8_lossy);
            name.is_none_or(|name| self.exchanges.contains_key(&*name))
        });
    }
}
