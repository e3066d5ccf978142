//! A queue's consumers: whose turn it is, and what each has been dealt.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Context;

use futures_util::task::AtomicWaker;
use slab::Slab;
use smallvec::SmallVec;

use super::run::Run;

/// A consumer is dealt no more while this much waits for it to collect. It may always hold this
/// much unsettled, too.
const WINDOW_BYTES: usize = 256 * 1024;

/// Tells a consumer, without its taking the queue's lock, that there is something to collect.
#[derive(Debug, Default)]
pub(crate) struct Doorbell {
    has_rung: AtomicBool,
    waker: AtomicWaker,
}

impl Doorbell {
    pub(super) fn ring(&self) {
        self.has_rung.store(true, Ordering::Release);
        self.waker.wake();
    }

    /// Whether it has rung since this last said so. The task is woken at the next ring.
    pub(crate) fn answer(&self, cx: &Context<'_>) -> bool {
        self.waker.register(cx.waker());
        self.has_rung.swap(false, Ordering::AcqRel)
    }
}

/// An amount that a consumer holds: dealt to it, and not yet settled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Held {
    pub(crate) count: u64,
    pub(crate) bytes: usize,
}

impl Held {
    pub(crate) fn add(&mut self, run: &Run) {
        self.count += run.count();
        self.bytes += run.bytes().len();
    }

    fn remove(&mut self, other: Self) {
        self.count -= other.count;
        self.bytes -= other.bytes;
    }
}

#[derive(Debug)]
struct Seat {
    mailbox: Vec<Run>,
    mailbox_bytes: usize,
    held: Held,
    prefetch: u64,
    doorbell: Arc<Doorbell>,
    is_in_line: bool,
}

pub(crate) type SeatId = usize;

#[derive(Debug, Default)]
pub(super) struct Roster {
    seats: Slab<Seat>,
    /// Every seat that can take more, and perhaps some that no longer can, in order of turn.
    line: VecDeque<SeatId>,
    /// Seats that could take more if the broker's consumers together held less.
    starved: Vec<SeatId>,
    held: Held,
    to_ring: SmallVec<[Arc<Doorbell>; 2]>,
}

impl Roster {
    pub(super) fn len(&self) -> usize {
        self.seats.len()
    }

    pub(super) fn held(&self) -> Held {
        self.held
    }

    pub(super) fn has_starved(&self) -> bool {
        !self.starved.is_empty()
    }

    pub(super) fn join(&mut self, prefetch: u64, doorbell: Arc<Doorbell>) -> SeatId {
        let (mailbox, held) = (Vec::new(), Held::default());
        let seat = Seat { mailbox, mailbox_bytes: 0, held, prefetch, doorbell, is_in_line: false };
        let id = self.seats.insert(seat);
        self.line_up(id);
        id
    }

    /// Returns what it had not collected.
    pub(super) fn leave(&mut self, id: SeatId) -> Vec<Run> {
        let seat = self.seats.remove(id);
        self.line.retain(|other| *other != id);
        self.starved.retain(|other| *other != id);
        self.held.remove(seat.held);
        seat.mailbox
    }

    /// Swaps the seat's mailbox for an empty one.
    pub(super) fn collect(&mut self, id: SeatId, empty: &mut Vec<Run>) {
        let seat = &mut self.seats[id];
        std::mem::swap(&mut seat.mailbox, empty);
        seat.mailbox_bytes = 0;
        self.line_up(id);
    }

    pub(super) fn settle(&mut self, id: SeatId, settled: Held) {
        self.seats[id].held.remove(settled);
        self.held.remove(settled);
        self.line_up(id);
    }

    fn line_up(&mut self, id: SeatId) {
        if !std::mem::replace(&mut self.seats[id].is_in_line, true) {
            self.starved.retain(|other| *other != id);
            self.line.push_back(id);
        }
    }

    /// How many messages the consumer whose turn it is should be dealt, if there is one. While
    /// several wait it is one, so that they take turns.
    pub(super) fn next_hand(&mut self, is_generous: bool) -> Option<u64> {
        if is_generous && self.has_starved() {
            std::mem::take(&mut self.starved).into_iter().for_each(|id| self.line_up(id));
        }
        loop {
            let id = *self.line.front()?;
            let seat = &mut self.seats[id];
            let credit = seat.prefetch.saturating_sub(seat.held.count);
            if credit > 0 && seat.mailbox_bytes < WINDOW_BYTES {
                if is_generous || seat.held.bytes < WINDOW_BYTES {
                    return Some(if self.line.len() == 1 { credit } else { 1 });
                }
                self.starved.push(id);
            }
            seat.is_in_line = false;
            self.line.pop_front();
        }
    }

    /// Gives a run to the consumer that [`next_hand`](Self::next_hand) spoke of.
    pub(super) fn deal(&mut self, run: Run) {
        let seat = &mut self.seats[self.line[0]];
        self.line.rotate_left(1);
        if seat.mailbox.is_empty() {
            self.to_ring.push(Arc::clone(&seat.doorbell));
        }
        self.held.add(&run);
        seat.held.add(&run);
        seat.mailbox_bytes += run.bytes().len();
        seat.mailbox.push(run);
    }

    pub(super) fn ring_all(&mut self) {
        self.to_ring.extend(self.seats.iter().map(|(_, seat)| Arc::clone(&seat.doorbell)));
    }

    /// The doorbells to ring once the queue's lock is released.
    pub(super) fn take_rings(&mut self) -> SmallVec<[Arc<Doorbell>; 2]> {
        std::mem::take(&mut self.to_ring)
    }

    pub(super) fn loosen_mailboxes(&mut self) {
        self.seats.iter_mut().flat_map(|(_, seat)| &mut seat.mailbox).for_each(Run::loosen);
    }
}
