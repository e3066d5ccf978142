//! What everything in one virtual host has in common: its name, its counters, and its way into the
//! journal.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use parking_lot::Mutex;
use postyard_store::{CORE_RECORDS, Change, Namespace, Store};
use postyard_types::spec::DEFAULT_VHOST;
use postyard_types::{Key, cbor};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::committer::CommitGuard;
use super::counters::{Counters, Event};
use super::history::History;
use super::rates::Activity;
use crate::error::BrokerError;

pub(crate) struct Scope {
    pub(crate) name: Arc<str>,
    pub(crate) counters: Counters,
    pub(crate) history: Mutex<History>,
    /// How many clients have been admitted.
    pub(crate) connections: AtomicUsize,
    activity: Arc<Activity>,
    is_deleted: AtomicBool,
}

impl Scope {
    pub(crate) fn new(name: &str, activity: &Arc<Activity>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            counters: Counters::default(),
            history: Mutex::default(),
            connections: AtomicUsize::new(0),
            activity: Arc::clone(activity),
            is_deleted: AtomicBool::new(false),
        })
    }

    pub(crate) fn is_default(&self) -> bool {
        *self.name == *DEFAULT_VHOST
    }

    /// Counts an event in the counters of a queue or an exchange, and for the virtual host.
    #[inline]
    pub(crate) fn count(&self, own: Option<&Counters>, event: Event, count: u64) {
        if count > 0 {
            for counters in own.into_iter().chain([&self.counters]) {
                counters.add(event, count);
            }
            self.activity.note();
        }
    }

    pub(crate) fn check_exists(&self) -> Result<(), BrokerError> {
        if self.is_deleted.load(Ordering::SeqCst) {
            return Err(BrokerError::NoSuchVhost(self.name.to_string()));
        }
        Ok(())
    }

    /// Submits a change that every version understands.
    pub(crate) fn push(&self, journal: &mut CommitGuard<'_>, change: Change) {
        if self.is_default() {
            journal.push(&change.into());
        } else {
            self.push_in_format_2(journal, change);
        }
    }

    /// Submits a change after which older versions refuse the store. Call
    /// [`Host::check_upgraded`](super::Host::check_upgraded) first.
    pub(crate) fn push_in_format_2(&self, journal: &mut CommitGuard<'_>, change: Change) {
        // A late change must not reach a new virtual host of the same name.
        if self.check_exists().is_ok() {
            let (vhost, change) = (self.name.to_string(), Box::new(change));
            journal.push(&Change::InVhost { vhost, change }.into());
        }
    }

    /// Stores, or with `None` removes, one of the core's own records.
    pub(crate) fn put_record(
        &self,
        journal: &mut CommitGuard<'_>,
        key: &str,
        value: Option<&impl Serialize>,
    ) {
        let value = value.map(|value| {
            let mut encoded = Vec::new();
            cbor::encode(value, &mut encoded);
            encoded[..].into()
        });
        self.push_in_format_2(
            journal,
            Change::Plugin {
                plugin: CORE_RECORDS.into(),
                key: key.into(),
                value,
            },
        );
    }

    /// Whether the store has one of the core's own records.
    pub(crate) fn has_record(&self, store: &Store, key: &str) -> bool {
        store.catalog(|catalog| {
            let records = catalog
                .namespace(&self.name)
                .and_then(|it| it.plugins.get(CORE_RECORDS));
            records.is_some_and(|records| records.contains_key(&Key::from(key)))
        })
    }

    /// Submits the virtual host's deletion. Nothing of it is stored after that.
    pub(crate) fn delete(&self, journal: &mut CommitGuard<'_>) {
        self.push_in_format_2(journal, Change::DeleteVhost);
        self.is_deleted.store(true, Ordering::SeqCst);
    }
}

/// The values of the core's records whose keys begin with `prefix`.
pub(crate) fn records<T: DeserializeOwned>(namespace: &Namespace, prefix: &str) -> Vec<T> {
    let all = namespace.plugins.get(CORE_RECORDS).into_iter();
    let from_prefix = all.flat_map(|records| records.range(Key::from(prefix)..));
    from_prefix
        .take_while(|(key, _)| key.starts_with(prefix.as_bytes()))
        .filter_map(|(_, value)| cbor::decode(value))
        .collect()
}
