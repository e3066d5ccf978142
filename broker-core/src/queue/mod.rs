//! Queues. [`QueueState`] is the logic, and [`Queue`] adds a lock, a clock and a maintenance task.
//!
//! Follow a message: `enqueue.rs` adds it, `state.rs` keeps it in a backlog and then dispatches it
//! through `consumers.rs`, and `consumer/queue.rs` delivers it and reports back through
//! `requests.rs`.
//!
//! | Word | Meaning |
//! |---|---|
//! | block | One allocation of encoded messages, which any number of queues share |
//! | run | Adjacent messages in a block: what a queue holds and moves |
//! | lane | One of a queue's backlogs: one for each priority, and one for delayed messages |
//! | page | Runs of one lane that are in a spill file |
//! | slot | A queue's record of one consumer: its prefetch, and a mailbox for dispatched runs |
//! | settle | To acknowledge, requeue or reject a delivery |
//!
//! Locks are taken in the order topology, states, committer, queue. Nothing waits, routes or writes
//! while it holds a queue's lock.

mod backlog;
mod capacity;
pub mod consumer;
mod consumers;
mod dead_letters;
mod enqueue;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod maintenance;
pub(crate) mod pager;
mod paging;
mod parameters;
mod removal;
mod requests;
mod run;
pub(crate) mod sample;
mod settings;
mod spill;
mod state;
mod stats;
#[cfg(test)]
mod tests;
mod unsettled_limit;
mod watcher;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use postyard_store::QueueId;
use postyard_types::budget::Reservation;
use postyard_types::clock::{Millis, NEVER, millis};
use postyard_types::spec::{DeadLetter, QueueSpec};
use postyard_types::{Receipt, Throttle};
use thin_vec::ThinVec;
use tokio::sync::{Notify, watch};

use self::parameters::Parameters;
use self::state::QueueState;
use self::unsettled_limit::UnsettledLimit;
use crate::host::Host;
use crate::host::committer::CommitId;
use crate::host::counters::{Counters, Event};
use crate::host::scope::Scope;

pub(crate) use capacity::Capacity;
use consumers::{ConsumerWaker, HeldAmount, SlotId};
pub(crate) use dead_letters::DeadLetters;
pub(crate) use enqueue::IncomingRun;
use requests::{Request, Return};
pub(crate) use run::{Run, RunMeta, Size};
pub(crate) use settings::{Settings, Template, Templates};
pub use stats::{ConsumerInfo, QueueStats};
pub use watcher::QueueWatcher;

/// What a queue needs from its virtual host. The queue never holds its own lock during these calls.
pub(crate) trait Owner: Send + Sync {
    /// Publishes dead letters from the front of `dead` for one time slice. Returns the receipt for
    /// their copies, and the runs that were forwarded or dropped.
    fn forward(
        &self,
        from: &Queue,
        route: &DeadLetter,
        dead: &mut DeadLetters,
    ) -> (Receipt, Vec<Run>);

    /// Deletes the queue, if it is still [unused](Queue::is_unused).
    fn delete_if_unused(&self, queue: &Queue);

    /// Removes a deleted queue from the journal, now that it has forwarded its last dead letter.
    fn finish_deletion(&self, queue: &Queue);
}

pub(crate) struct Queue {
    pub(crate) id: QueueId,
    pub(crate) name: String,
    pub(crate) is_durable: bool,
    pub(crate) host: Arc<Host>,
    pub(crate) scope: Arc<Scope>,
    pub(crate) warnings: Throttle,
    pub(crate) counters: Counters,
    /// A stream's committed length. A stream keeps no messages in `QueueState`.
    stream_end: Option<watch::Sender<u64>>,
    /// Messages with a lower number may have been delivered before a crash, with no record of it.
    pub(crate) maybe_delivered_below: AtomicU64,
    owner: Weak<dyn Owner>,
    template: RwLock<Arc<Template>>,
    // Copies of the settings that are read for each batch of messages, without a lock.
    stores_transient: AtomicBool,
    consumer_timeout: AtomicU64,
    locked: Mutex<Locked>,
    is_deleted: AtomicBool,
    deletion: Notify,
    /// Held while a page is written or read, so that none is read before it is written.
    paging: Mutex<()>,
    maintenance_due: Notify,
}

struct Locked {
    state: QueueState,
    capacity: Option<Arc<Capacity>>,
    next_seq: u64,
    /// The length that a stream will have after each pending commit.
    stream_ends: ThinVec<(CommitId, u64)>,
    overhead: Reservation,
    unsettled: Reservation,
    /// When the maintenance task wakes next, or `None` if there is no such task.
    maintenance_at: Option<Millis>,
    /// Whether that task has taken dead letters, and may still be forwarding them.
    is_forwarding: bool,
}

impl Queue {
    pub(crate) fn new(
        id: QueueId,
        name: &str,
        template: Arc<Template>,
        next_seq: u64,
        host: Arc<Host>,
        scope: Arc<Scope>,
        owner: Weak<dyn Owner>,
    ) -> Arc<Self> {
        let spec = template.effective();
        let locked = Locked {
            state: QueueState::new(Parameters::of(&spec), host.clock.now()),
            capacity: Capacity::of(&spec, Size::default()),
            next_seq,
            stream_ends: ThinVec::new(),
            overhead: host.memory.budget.reserve(0),
            unsettled: host.unsettled.reserve(0),
            maintenance_at: None,
            is_forwarding: false,
        };
        let queue = Arc::new(Self {
            id,
            scope,
            name: name.into(),
            is_durable: spec.durable,
            stream_end: spec.is_stream().then(|| watch::Sender::new(next_seq)),
            maybe_delivered_below: AtomicU64::new(0),
            stores_transient: AtomicBool::new(spec.store_transient),
            consumer_timeout: AtomicU64::new(spec.consumer_timeout.map_or(NEVER, millis)),
            template: RwLock::new(template),
            host,
            owner,
            warnings: Throttle::default(),
            counters: Counters::default(),
            locked: Mutex::new(locked),
            is_deleted: AtomicBool::new(false),
            deletion: Notify::new(),
            paging: Mutex::new(()),
            maintenance_due: Notify::new(),
        });
        queue.share_retention();
        queue
    }

    /// The settings as they were declared.
    pub(crate) fn spec(&self) -> Arc<QueueSpec> {
        self.settings().declared
    }

    /// The settings that apply, without the name. Unlike [`spec`](Self::spec), it copies nothing.
    pub(crate) fn effective(&self) -> Arc<QueueSpec> {
        self.template.read().effective()
    }

    pub(crate) fn settings(&self) -> Settings {
        self.template.read().for_queue(&self.name)
    }

    /// Tells the store what a stream keeps by its policy. The store itself has the declared limits.
    fn share_retention(&self) {
        if self.is_stream() {
            let Settings {
                effective, policy, ..
            } = self.settings();
            let by_policy = policy.filter(|_| !self.is_deleted()).map(|_| &*effective);
            self.host.store.override_retention(self.id, by_policy);
            self.host.committer.committed.notify_one();
        }
    }

    pub(crate) fn capacity(&self) -> Option<Arc<Capacity>> {
        self.locked.lock().capacity.clone()
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.stream_end.is_some()
    }

    /// The queue's `consumer_timeout`, or [`NEVER`].
    fn consumer_timeout(&self) -> Millis {
        self.consumer_timeout.load(Ordering::Relaxed)
    }

    /// Counts an event, for this queue and for its virtual host.
    pub(crate) fn count(&self, event: Event, count: u64) {
        self.scope.count(Some(&self.counters), event, count);
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.is_deleted.load(Ordering::Acquire)
    }

    /// Makes a change; every change goes through here. `change` runs under the lock, and then the
    /// queue [advances](QueueState::advance). Consumers, publishers and the maintenance task are
    /// woken once the lock is released. `reserved` is the part of what `change` adds that is
    /// already reserved in the capacity.
    fn update<T>(
        self: &Arc<Self>,
        reserved: Size,
        change: impl FnOnce(&mut Locked, Millis) -> T,
    ) -> T {
        let now = self.host.clock.now();
        self.update_at(now, reserved, |locked| change(locked, now))
    }

    fn update_at<T>(
        self: &Arc<Self>,
        now: Millis,
        reserved: Size,
        change: impl FnOnce(&mut Locked) -> T,
    ) -> T {
        let mut locked = self.locked.lock();
        let mut before = locked.state.size();
        before += reserved;
        let result = change(&mut locked);
        let Locked {
            state,
            capacity,
            overhead,
            unsettled,
            maintenance_at,
            ..
        } = &mut *locked;
        if self.is_deleted() {
            // Drop the messages that consumers held at the deletion, and have now given back.
            let late = state
                .purge()
                .iter()
                .map(|backlog| backlog.size().count)
                .sum();
            self.count(Event::Dropped, late);
        }
        state.advance(now, UnsettledLimit::of(&self.host.unsettled));

        overhead.set(state.overhead_bytes());
        unsettled.set(state.consumers.held().bytes);
        let after = state.size();
        if let Some(capacity) = capacity {
            capacity.adjust(before, after);
        }
        let freed = capacity.as_ref().filter(|_| before.exceeds(after)).cloned();
        let wakers = state.consumers.take_wakers();
        let is_urgent = state.page_to_load.is_some() || state.has_dead();
        let due = if is_urgent { 0 } else { state.deadline };
        let needs_maintenance = due < maintenance_at.unwrap_or(NEVER) && !self.is_deleted();
        let has_task = if needs_maintenance {
            maintenance_at.replace(due).is_some()
        } else {
            false
        };
        drop(locked);

        for waker in &wakers {
            waker.wake();
        }
        if let Some(capacity) = freed {
            capacity.wake_publishers();
        }
        match (needs_maintenance, has_task) {
            (true, true) => self.maintenance_due.notify_one(),
            (true, false) => self.host.spawn(Arc::clone(self).run_maintenance()),
            (false, _) => {}
        }
        result
    }

    /// Marks the queue as used, which restarts its `expires` timer.
    pub(crate) fn touch(self: &Arc<Self>) {
        self.update(Size::default(), |locked, now| locked.state.touch(now));
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.locked.lock().state.unused_at() <= self.host.clock.now()
    }

    /// Applies new settings. The caller holds the topology's write lock, so no publisher is between
    /// reserving room and using it.
    pub(crate) fn reconfigure(self: &Arc<Self>, template: Arc<Template>) {
        // Set the spec first, so that what the new limits push out takes the new dead-letter route.
        let spec = template.effective();
        let before = std::mem::replace(&mut *self.template.write(), template);
        self.share_retention();
        if before.effective() == spec {
            return;
        }
        self.stores_transient
            .store(spec.store_transient, Ordering::Relaxed);
        self.consumer_timeout.store(
            spec.consumer_timeout.map_or(NEVER, millis),
            Ordering::Relaxed,
        );
        let old_capacity = self.update(
            Size::default(),
            |Locked {
                 state, capacity, ..
             },
             now| {
                state.set_parameters(Parameters::of(&spec));
                state.touch(now);
                std::mem::replace(capacity, Capacity::of(&spec, state.size()))
            },
        );
        if let Some(capacity) = old_capacity {
            capacity.close();
        }
    }
}
