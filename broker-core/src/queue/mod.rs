//! Queues: [`State`] is the logic, and [`Queue`] gives it a lock, a clock and someone to run errands.
//!
//! Locks are taken in the order topology, journal, queue, and nothing waits, routes or writes
//! while it holds a queue's.

mod backlog;
mod chores;
mod paging;
mod room;
mod roster;
mod rules;
mod run;
mod sample;
mod seats;
mod spill;
mod state;
#[cfg(test)]
mod tests;
mod watcher;

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};
use roaring::{MultiOps, RoaringTreemap};
use tokio::sync::{Notify, watch};

pub(crate) use room::Room;
pub(crate) use roster::{Doorbell, Held, SeatId};
pub(crate) use run::{Block, Label, Run, Size};
pub(crate) use seats::{Return, Visit};
pub(crate) use spill::Spill;
pub(crate) use state::Ticket;
pub use watcher::QueueWatcher;

use self::backlog::Backlog;
use self::rules::Rules;
use self::state::State;
use crate::Receipt;
use crate::broker::Shared;
use crate::clock::{Millis, NEVER};
use crate::gauge::Charge;
use crate::inspect::{Counters, Event};
use crate::message::Handling;
use crate::spec::QueueSpec;
use crate::store::{QueueId, Record, RecordId};
use crate::throttle::Throttle;

/// A queue's figures at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueStats {
    /// Messages that wait for a consumer; in a stream, all that it keeps.
    pub ready: u64,
    /// Messages that wait out a delay or a backoff.
    pub delayed: u64,
    /// Messages that wait for the journal.
    pub storing: u64,
    /// The size of the bodies of all of those.
    pub bytes: u64,
    /// Messages that consumers hold.
    pub unacked: u64,
    /// Consumers, or a stream's readers.
    pub consumers: usize,
}

impl QueueStats {
    /// All of its messages, whether they wait or consumers hold them.
    pub fn depth(&self) -> u64 {
        self.ready + self.delayed + self.storing + self.unacked
    }
}

/// Messages on their way in.
pub(crate) type Arrival = (Run, Handling);

pub(crate) struct Queue {
    pub(crate) id: QueueId,
    pub(crate) name: String,
    pub(crate) is_durable: bool,
    pub(crate) shared: Arc<Shared>,
    pub(crate) warnings: Throttle,
    pub(crate) counters: Counters,
    /// A stream's committed length. A stream keeps nothing in `State`.
    pub(crate) stream_end: Option<watch::Sender<u64>>,
    spec: RwLock<Arc<QueueSpec>>,
    inner: Mutex<Inner>,
    is_deleted: AtomicBool,
    deletion: Notify,
    /// Held while a page is written or read, so that none is read before it is written.
    paging: Mutex<()>,
    chore_bell: Notify,
}

struct Inner {
    state: State,
    room: Option<Arc<Room>>,
    next_seq: u64,
    /// A stream's length once each ticket is committed.
    stream_ends: Vec<(Ticket, u64)>,
    overhead: Charge,
    unsettled: Charge,
    /// When the chore task will look next; `None` if there is no such task.
    chores_at: Option<Millis>,
}

impl Queue {
    pub(crate) fn new(
        id: QueueId,
        spec: QueueSpec,
        next_seq: u64,
        shared: Arc<Shared>,
    ) -> Arc<Self> {
        let inner = Inner {
            state: State::new(Rules::of(&spec), shared.clock.now()),
            room: Room::of(&spec, Size::default()),
            next_seq,
            stream_ends: Vec::new(),
            overhead: shared.memory.gauge.charge(0),
            unsettled: shared.unsettled.charge(0),
            chores_at: None,
        };
        Arc::new(Self {
            id,
            name: spec.name.clone(),
            is_durable: spec.durable,
            stream_end: spec.is_stream().then(|| watch::Sender::new(next_seq)),
            spec: RwLock::new(Arc::new(spec)),
            shared,
            warnings: Throttle::default(),
            counters: Counters::default(),
            inner: Mutex::new(inner),
            is_deleted: AtomicBool::new(false),
            deletion: Notify::new(),
            paging: Mutex::new(()),
            chore_bell: Notify::new(),
        })
    }

    pub(crate) fn spec(&self) -> Arc<QueueSpec> {
        Arc::clone(&self.spec.read())
    }

    pub(crate) fn room(&self) -> Option<Arc<Room>> {
        self.inner.lock().room.clone()
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.stream_end.is_some()
    }

    /// Whether the journal must have messages like these.
    pub(crate) fn stores(&self, handling: &Handling) -> bool {
        self.is_stream() || self.is_durable && !handling.transient
    }

    /// Counts for the whole broker too.
    pub(crate) fn count(&self, event: Event, count: u64) {
        self.counters.add(event, count);
        self.shared.counters.add(event, count);
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.is_deleted.load(Ordering::Acquire)
    }

    /// Every change goes through here: `change` runs under the lock, the queue advances, and what
    /// follows from that is done once the lock is released. `reserved` is how much of what
    /// `change` adds already has its room.
    fn update<T>(
        self: &Arc<Self>,
        reserved: Size,
        change: impl FnOnce(&mut Inner, Millis) -> T,
    ) -> T {
        let now = self.shared.clock.now();
        self.update_at(now, reserved, |inner| change(inner, now))
    }

    fn update_at<T>(
        self: &Arc<Self>,
        now: Millis,
        reserved: Size,
        change: impl FnOnce(&mut Inner) -> T,
    ) -> T {
        let mut inner = self.inner.lock();
        let mut before = inner.state.size();
        before += reserved;
        let result = change(&mut inner);
        let Inner { state, room, overhead, unsettled, chores_at, .. } = &mut *inner;
        if self.is_deleted() {
            // What consumers held when it was deleted, and have now given back.
            let late = state.clear().iter().map(|backlog| backlog.size().count).sum();
            self.count(Event::Dropped, late);
        }
        state.advance(now, self.shared.unsettled.used() < self.shared.unsettled.limit());

        overhead.set(state.overhead_bytes());
        unsettled.set(state.roster.held().bytes);
        let after = state.size();
        room.iter().for_each(|room| room.adjust(before, after));
        let freed = room.as_ref().filter(|_| before.exceeds(after)).cloned();
        let rings = state.roster.take_rings();
        let is_urgent = state.wanted.is_some() || state.has_dead();
        let due = if is_urgent { 0 } else { state.deadline };
        let needs_chores = due < chores_at.unwrap_or(NEVER) && !self.is_deleted();
        let has_task = if needs_chores { chores_at.replace(due).is_some() } else { false };
        drop(inner);

        rings.iter().for_each(|doorbell| doorbell.ring());
        freed.inspect(|room| room.announce());
        match (needs_chores, has_task) {
            (true, true) => self.chore_bell.notify_one(),
            (true, false) => self.shared.spawn(Arc::clone(self).do_chores()),
            (false, _) => {}
        }
        result
    }

    /// Numbers and adds messages, whose room is reserved. Those that the queue [stores](Self::stores)
    /// are in this journal record, and wait for this ticket. Returns the first number, and whether
    /// the queue had not been waiting for that ticket; with no ticket, whether they wait behind
    /// stored messages.
    pub(crate) fn publish(
        self: &Arc<Self>,
        arrivals: &mut Vec<Arrival>,
        now: Millis,
        journal: Option<(RecordId, Ticket)>,
    ) -> (u64, bool) {
        let size: Size = arrivals.iter().map(|(run, _)| run.size()).sum();
        self.counters.add(Event::Published, size.count);
        self.update_at(now, size, |inner| {
            let first_seq = inner.next_seq;
            let waited_for =
                inner.stream_ends.last().map(|(ticket, _)| *ticket).or(inner.state.last_ticket());
            for (mut run, handling) in arrivals.drain(..) {
                let journal = journal.filter(|_| self.stores(&handling));
                run.label.first_seq = inner.next_seq;
                run.label.record = journal.and_then(|(record, _)| NonZeroU64::new(record));
                inner.next_seq += run.count();
                match journal {
                    Some((_, ticket)) if self.is_stream() => {
                        inner.stream_ends.push((ticket, inner.next_seq))
                    }
                    _ => {
                        inner.state.publish(run, &handling, now, journal.map(|(_, ticket)| ticket))
                    }
                }
            }
            (first_seq, waited_for != journal.map(|(_, ticket)| ticket))
        })
    }

    /// Shows consumers what waited for this ticket.
    pub(crate) fn commit(self: &Arc<Self>, ticket: Ticket) {
        let committed_end = self.update(Size::default(), |inner, now| {
            inner.state.commit(ticket, now);
            inner.stream_ends.extract_if(.., |(other, _)| *other <= ticket).last()
        });
        if let Some(((_, end), stream_end)) = committed_end.zip(self.stream_end.as_ref()) {
            stream_end.send_replace(end);
        }
    }

    /// Adds stored messages that were published at `time`. Nothing moves until the next update.
    pub(crate) fn restore(&self, (run, handling): Arrival, time: Millis, retry_at: Millis) {
        let Inner { state, room, overhead, .. } = &mut *self.inner.lock();
        let before = state.size();
        state.restore(run, &handling, time, retry_at);
        room.iter().for_each(|room| room.adjust(before, state.size()));
        overhead.set(state.overhead_bytes());
    }

    /// Counts as a use, for `expires`.
    pub(crate) fn touch(self: &Arc<Self>) {
        self.update(Size::default(), |inner, now| inner.state.touch(now));
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.inner.lock().state.unused_at() <= self.shared.clock.now()
    }

    /// No publisher may be between reserving room and using it.
    pub(crate) fn reconfigure(self: &Arc<Self>, spec: QueueSpec) {
        // First, so that what the new limits push out takes the new dead-letter route.
        let spec = Arc::new(spec);
        *self.spec.write() = Arc::clone(&spec);
        let old_room = self.update(Size::default(), |Inner { state, room, .. }, now| {
            state.set_rules(Rules::of(&spec));
            state.touch(now);
            std::mem::replace(room, Room::of(&spec, state.size()))
        });
        old_room.inspect(|room| room.retire());
    }

    pub(crate) fn purge(self: &Arc<Self>) -> (u64, Receipt) {
        let purged = self.update(Size::default(), |inner, _| inner.state.purge());
        let stored = purged.iter().map(Backlog::stored).union();
        (self.discard(&purged), self.settle(&stored))
    }

    fn discard(self: &Arc<Self>, backlogs: &[Backlog]) -> u64 {
        self.delete_pages(backlogs);
        let count = backlogs.iter().map(|backlog| backlog.size().count).sum();
        self.count(Event::Dropped, count);
        count
    }

    /// Tells the journal that these messages have left without a consumer.
    pub(crate) fn settle(&self, seqs: &RoaringTreemap) -> Receipt {
        if seqs.is_empty() {
            return Receipt::default();
        }
        let records: Vec<_> = Record::settle_all(self.id, seqs).collect();
        let mut journal = self.shared.committer.lock();
        records.iter().for_each(|record| journal.push(record));
        journal.receipt()
    }

    /// Drops the messages, and tells consumers and waiting publishers.
    pub(crate) fn delete(self: &Arc<Self>) {
        let cleared = self.update(Size::default(), |Inner { state, .. }, _| {
            self.is_deleted.store(true, Ordering::Release);
            state.roster.ring_all();
            state.clear()
        });
        self.room().inspect(|room| room.retire());
        self.stream_end.iter().for_each(|end| end.send_modify(|_| {}));
        self.deletion.notify_waiters();
        self.chore_bell.notify_one();
        self.discard(&cleared);
    }

    pub(crate) fn stats(&self) -> QueueStats {
        if self.is_stream() {
            let consumers = self.inner.lock().state.roster.subscribers();
            let store = &self.shared.store;
            let ready =
                store.ledger(|ledger| ledger.queues.get(&self.id).map_or(0, |q| q.live.len()));
            return QueueStats {
                ready,
                bytes: store.stream_bytes(self.id),
                consumers,
                ..QueueStats::default()
            };
        }
        let state = &self.inner.lock().state;
        let (ready, delayed) = (state.ready_count(), state.delayed_count());
        QueueStats {
            ready,
            delayed,
            storing: state.size().count - ready - delayed,
            bytes: state.size().body_bytes,
            unacked: state.roster.held().count,
            consumers: state.roster.subscribers(),
        }
    }
}
