//! Sessions whose clients are away: their timers, and their return after a restart.

use std::future;
use std::sync::Arc;
use std::time::Duration;

use broker_core::QueueWatcher;
use tokio::sync::oneshot;
use tokio::sync::oneshot::error::TryRecvError;

use super::registry::{Entry, Presence};
use super::store::{self, Record};
use super::{QUEUE_PREFIX, Registry, SHARE_PREFIX, Will, queue_name, share_queue_name};
use crate::message::now_ms;
use crate::options::OWN_QUEUE;
use crate::retained::Retained;

/// The session expiry interval that means "never".
const FOREVER: u32 = u32::MAX;

pub(super) struct Offline {
    record: Record,
    will: Option<Box<Will>>,
    retained: Retained,
    queue: QueueWatcher,
    /// Dropping this stops the timer.
    _timer: oneshot::Sender<()>,
}

impl Record {
    /// The time that is this long after the client left.
    fn after(&self, seconds: u32) -> Option<u64> {
        self.left_at_ms
            .filter(|_| seconds != FOREVER)
            .map(|left| left + u64::from(seconds) * 1000)
    }
}

impl Offline {
    pub(super) fn can_resume(&self, exchange: &str) -> bool {
        let is_alive = self
            .record
            .after(self.record.expiry_seconds)
            .is_none_or(|end| end > now_ms());
        is_alive && *self.record.exchange == *exchange && !self.queue.is_deleted()
    }

    /// Publishes the will, if it still waits, with the permissions that its user has now.
    pub(super) fn publish_will(&mut self, registry: &Registry, id: &str) {
        let Some(will) = self.will.take() else {
            return;
        };
        let publisher = match &self.record.user {
            Some(user) => registry.broker.acting_for(user),
            None => Ok(registry.broker.for_client(crate::NAME, None)),
        };
        if let Ok(publisher) = publisher {
            will.publish(
                publisher.with_client_id(id),
                &self.record.exchange,
                &self.retained,
            );
        }
        drop(store::update(&mut registry.broker.batch(), id, |entries| {
            entries.set_will(None)
        }));
    }
}

impl Registry {
    /// Starts the timer that publishes the will and ends the session. The caller holds the table's
    /// lock until it has put the result there.
    pub(super) fn go_offline(
        self: &Arc<Self>,
        id: &Arc<str>,
        record: Record,
        will: Option<Box<Will>>,
        retained: Retained,
        queue: QueueWatcher,
    ) -> Presence {
        let (timer, cancelled) = oneshot::channel();
        let will_at = will
            .as_ref()
            .and_then(|will| record.after(will.delay_seconds()));
        let ends_at = record.after(record.expiry_seconds);
        tokio::spawn(Arc::clone(self).run_timer(
            Arc::clone(id),
            will_at,
            ends_at,
            queue.clone(),
            cancelled,
        ));
        Presence::Offline(Box::new(Offline {
            record,
            will,
            retained,
            queue,
            _timer: timer,
        }))
    }

    async fn run_timer(
        self: Arc<Self>,
        id: Arc<str>,
        mut will_at: Option<u64>,
        ends_at: Option<u64>,
        queue: QueueWatcher,
        mut cancelled: oneshot::Receiver<()>,
    ) {
        loop {
            let is_over = tokio::select! {
                biased;
                _ = &mut cancelled => return,
                () = self.shutdown.begun() => return,
                () = queue.deleted() => true,
                () = sleep_until(ends_at) => true,
                () = sleep_until(will_at.take()) => false,
            };
            let mut table = self.table.lock();
            if cancelled.try_recv() != Err(TryRecvError::Empty) {
                return;
            }
            if is_over {
                return self.end(&mut table, &id);
            }
            if let Some(Entry {
                presence: Presence::Offline(offline),
                ..
            }) = table.sessions.get_mut(&id)
            {
                offline.publish_will(&self, &id);
            }
        }
    }

    /// Takes up the stored sessions, and deletes the queues that no session needs. A listener calls
    /// it before it serves anyone.
    pub(crate) fn restore(self: &Arc<Self>) {
        let mut table = self.table.lock();
        // This fails only in a cluster that cannot store state yet, and so has no sessions.
        let Ok(ids) = store::ids(&self.broker) else {
            return;
        };
        for id in ids.into_iter().map(Arc::<str>::from) {
            if !table.sessions.contains_key(&id)
                && let Some(entry) = self.restore_one(&id)
            {
                for queue in &entry.shares {
                    *table.members.entry(queue.clone()).or_default() += 1;
                }
                table.sessions.insert(id, entry);
            }
        }
        for queue in self.broker.queues() {
            let is_orphan = match queue.name.strip_prefix(QUEUE_PREFIX) {
                Some(id) => !table.sessions.contains_key(id),
                None => {
                    queue.name.starts_with(SHARE_PREFIX) && !table.members.contains_key(&queue.name)
                }
            };
            if is_orphan && queue.arguments.get(OWN_QUEUE).is_some() {
                drop(self.broker.delete_queue(&queue.name));
            }
        }
    }

    fn restore_one(self: &Arc<Self>, id: &Arc<str>) -> Option<Entry> {
        let queue = self.broker.watch_queue(&queue_name(id)).ok();
        let stored = store::update(&mut self.broker.batch(), id, |entries| {
            let mut stored = entries.load();
            match &mut stored.record {
                _ if queue.is_none() => entries.remove_all(),
                // The client was connected when the broker died, so its time away starts now.
                Some(record) if record.left_at_ms.is_none() => {
                    record.left_at_ms = Some(now_ms());
                    entries.put_record(record);
                }
                _ => {}
            }
            stored
        });
        let (stored, queue) = (stored.ok()?, queue?);
        let record = stored.record?;
        let shared = stored
            .subscriptions
            .iter()
            .filter(|(filter, _)| filter.starts_with("$share/"));
        // The listener that took the will is not known, so only the state's own limit applies.
        let retained = Retained::new(&record.exchange, usize::MAX);
        Some(Entry {
            user: record.user.clone(),
            is_durable: true,
            shares: shared
                .map(|(filter, _)| share_queue_name(&record.exchange, filter))
                .collect(),
            presence: self.go_offline(id, record, stored.will, retained, queue),
        })
    }
}

async fn sleep_until(time_ms: Option<u64>) {
    match time_ms {
        Some(at) => tokio::time::sleep(Duration::from_millis(at.saturating_sub(now_ms()))).await,
        None => future::pending().await,
    }
}
