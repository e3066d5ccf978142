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
mod spill;
mod state;
#[cfg(test)]
mod tests;

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

pub(crate) use room::Room;
pub(crate) use roster::{Doorbell, Held, SeatId};
pub(crate) use rules::Rules;
pub(crate) use run::{Block, Label, Run, Size};
pub(crate) use spill::Spill;
pub(crate) use state::Ticket;

use self::state::State;
use crate::broker::Shared;
use crate::clock::{Millis, NEVER};
use crate::gauge::Charge;
use crate::message::{DeathReason, Handling};
use crate::spec::QueueSpec;
use crate::store::{QueueId, RecordId};
use crate::throttle::Throttle;

/// A queue's figures at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueStats {
    /// Messages that wait for a consumer; in a stream, all that it keeps.
    pub ready: u64,
    /// Messages that wait out a delay or a backoff.
    pub delayed: u64,
    /// Messages that consumers hold.
    pub unacked: u64,
    /// Consumers, or a stream's readers.
    pub consumers: usize,
}

/// Messages on their way in.
pub(crate) type Arrival = (Run, Handling);

/// What a consumer does with messages that it gives up.
pub(crate) enum Return {
    /// To their place, from this time on.
    Due(Millis),
    Rejected,
}

pub(crate) struct Queue {
    pub(crate) id: QueueId,
    pub(crate) spec: Arc<QueueSpec>,
    pub(crate) rules: Rules,
    pub(crate) room: Option<Room>,
    pub(crate) shared: Arc<Shared>,
    pub(crate) warnings: Throttle,
    /// A stream's committed length. A stream keeps nothing in `State`.
    pub(crate) stream_end: Option<watch::Sender<u64>>,
    inner: Mutex<Inner>,
    is_deleted: AtomicBool,
    /// Held while a page is written or read, so that none is read before it is written.
    paging: Mutex<()>,
    chore_bell: Notify,
}

struct Inner {
    state: State,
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
        let rules = Rules::of(&spec);
        let inner = Inner {
            state: State::new(rules.clone(), shared.clock.now()),
            next_seq,
            stream_ends: Vec::new(),
            overhead: shared.memory.gauge.charge(0),
            unsettled: shared.unsettled.charge(0),
            chores_at: None,
        };
        Arc::new(Self {
            id,
            rules,
            room: Room::of(&spec),
            stream_end: spec.is_stream().then(|| watch::Sender::new(next_seq)),
            spec: Arc::new(spec),
            shared,
            warnings: Throttle::default(),
            inner: Mutex::new(inner),
            is_deleted: AtomicBool::new(false),
            paging: Mutex::new(()),
            chore_bell: Notify::new(),
        })
    }

    /// Whether the journal must have messages like these.
    pub(crate) fn stores(&self, handling: &Handling) -> bool {
        self.spec.is_stream() || self.spec.durable && !handling.transient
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
        let Inner { state, overhead, unsettled, chores_at, .. } = &mut *inner;
        if self.is_deleted() {
            state.clear();
        }
        state.advance(now, self.shared.unsettled.used() < self.shared.unsettled.limit());

        overhead.set(state.overhead_bytes());
        unsettled.set(state.roster.held().bytes);
        let after = state.size();
        self.room.iter().for_each(|room| room.adjust(before, after));
        let rings = state.roster.take_rings();
        let is_urgent = state.wanted.is_some() || state.has_dead();
        let due = if is_urgent { 0 } else { state.deadline };
        let needs_chores = due < chores_at.unwrap_or(NEVER) && !self.is_deleted();
        let has_task = if needs_chores { chores_at.replace(due).is_some() } else { false };
        drop(inner);

        rings.iter().for_each(|doorbell| doorbell.ring());
        if after.count < before.count || after.body_bytes < before.body_bytes {
            self.room.iter().for_each(Room::announce);
        }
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
                    Some((_, ticket)) if self.spec.is_stream() => {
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
        let Inner { state, overhead, .. } = &mut *self.inner.lock();
        let before = state.size();
        state.restore(run, &handling, time, retry_at);
        self.room.iter().for_each(|room| room.adjust(before, state.size()));
        overhead.set(state.overhead_bytes());
    }

    /// Counts as a use, for `expires`.
    pub(crate) fn touch(self: &Arc<Self>) {
        self.update(Size::default(), |inner, now| inner.state.touch(now));
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.inner.lock().state.unused_at() <= self.shared.clock.now()
    }

    pub(crate) fn join(self: &Arc<Self>, prefetch: u64, doorbell: Arc<Doorbell>) -> SeatId {
        self.update(Size::default(), |inner, _| inner.state.roster.join(prefetch, doorbell))
    }

    /// Everything that a consumer has to tell the queue, and to ask of it, under one lock.
    pub(crate) fn visit(
        self: &Arc<Self>,
        seat: SeatId,
        settled: Held,
        returns: &mut Vec<(Run, Return)>,
        then: Visit<'_>,
    ) {
        self.update(Size::default(), |Inner { state, .. }, now| {
            state.roster.settle(seat, settled);
            for (run, fate) in returns.drain(..) {
                match fate {
                    Return::Due(due) => state.put_back(run, due),
                    Return::Rejected => state.kill(run, DeathReason::Rejected),
                }
            }
            match then {
                Visit::Stay => {}
                Visit::Collect(empty) => state.roster.collect(seat, empty),
                Visit::Leave => state.leave(seat, now),
            }
        });
    }

    pub(crate) async fn wait_for_room(self: Arc<Self>, message: Size) {
        if let Some(room) = &self.room {
            room.wait(message, || self.is_deleted()).await;
        }
    }

    /// Drops the messages, and tells consumers and waiting publishers.
    pub(crate) fn delete(self: &Arc<Self>) {
        let files = self.update(Size::default(), |Inner { state, .. }, _| {
            self.is_deleted.store(true, Ordering::Release);
            state.roster.ring_all();
            state.clear()
        });
        self.room.iter().for_each(Room::announce);
        self.stream_end.iter().for_each(|end| end.send_modify(|_| {}));
        self.chore_bell.notify_one();
        self.delete_pages(files);
    }

    pub(crate) fn stats(&self) -> QueueStats {
        if let Some(end) = &self.stream_end {
            let ready = self
                .shared
                .store
                .ledger(|ledger| ledger.queues.get(&self.id).map(|q| q.live.len()));
            return QueueStats {
                ready: ready.unwrap_or(0),
                consumers: end.receiver_count(),
                ..QueueStats::default()
            };
        }
        let state = &self.inner.lock().state;
        QueueStats {
            ready: state.ready_count(),
            delayed: state.delayed_count(),
            unacked: state.roster.held().count,
            consumers: state.roster.len(),
        }
    }
}

/// What a consumer does at the end of a [`Queue::visit`].
pub(crate) enum Visit<'a> {
    Stay,
    /// Takes what it has been dealt, in exchange for an empty vector.
    Collect(&'a mut Vec<Run>),
    Leave,
}
