//! A queue's record of its consumers, and the round-robin dispatch among them.
//!
//! Each consumer has a slot, with its prefetch and a mailbox. The queue dispatches runs into the
//! mailbox and wakes the consumer, which collects them. The consumer's own side is in `consumer/`.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Context;

use futures_util::task::AtomicWaker;
use postyard_types::clock::Millis;
use slab::Slab;
use smallvec::SmallVec;

use super::consumer::ConsumeOptions;
use super::run::Run;
use super::unsettled_limit::UnsettledLimit;
use crate::host::clients::ClientId;

/// No more is dispatched to a consumer while its mailbox holds this much. It is less than a block,
/// so that what it collects is still in the processor's cache when the socket copies it.
const MAILBOX_BYTES: usize = 64 * 1024;
/// The same, while the [`UnsettledLimit`] is tight.
const TIGHT_MAILBOX_BYTES: usize = 4 * 1024;
/// How long consumers of a lower priority wait for one that has credit to empty its mailbox.
const PRIORITY_WAIT_MS: Millis = 100;
/// The memory that tracking one held message takes, if it is a run by itself. It is counted for
/// each message, because runs are split while they are held and the sum must not change.
const HELD_OVERHEAD_BYTES: usize = 160;

/// Tells a consumer, without its taking the queue's lock, that there is something to collect.
#[derive(Debug, Default)]
pub(super) struct ConsumerWaker {
    is_woken: AtomicBool,
    waker: AtomicWaker,
}

impl ConsumerWaker {
    pub(super) fn wake(&self) {
        self.is_woken.store(true, Ordering::Release);
        self.waker.wake();
    }

    /// Registers the task that the next [`wake`](Self::wake) wakes.
    pub(super) fn register(&self, cx: &Context<'_>) {
        self.waker.register(cx.waker());
    }

    /// Whether it has been woken since the last call.
    pub(super) fn take_wakeup(&self) -> bool {
        self.is_woken.swap(false, Ordering::AcqRel)
    }
}

/// An amount of messages that were dispatched to a consumer, and are not yet settled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct HeldAmount {
    pub(super) count: u64,
    pub(super) bytes: usize,
}

impl HeldAmount {
    pub(super) fn add(&mut self, run: &Run) {
        self.count += run.count();
        self.bytes += run.bytes().len() + run.count() as usize * HELD_OVERHEAD_BYTES;
    }

    fn remove(&mut self, other: Self) {
        self.count -= other.count;
        self.bytes -= other.bytes;
    }
}

#[derive(Debug)]
struct Slot {
    mailbox: Vec<Run>,
    mailbox_bytes: usize,
    held: HeldAmount,
    prefetch: u64,
    priority: i64,
    waker: Arc<ConsumerWaker>,
    is_waiting: bool,
    client: Option<ClientId>,
    /// What it joined with, to be shown. `None` if that was [plain](plain_options).
    options: Option<Box<ConsumeOptions>>,
}

/// The options of a consumer that asks for nothing but a prefetch, as most do.
fn plain_options(prefetch: u64, client: Option<ClientId>) -> ConsumeOptions {
    ConsumeOptions {
        prefetch,
        client,
        ..ConsumeOptions::default()
    }
}

/// Slots that have credit, but are stopped by the [`UnsettledLimit`].
#[derive(Debug)]
struct OverLimit {
    slots: Vec<SlotId>,
    /// The limit when the last of them was stopped.
    stopped_at: UnsettledLimit,
}

pub(super) type SlotId = usize;

#[derive(Debug, Default)]
pub(super) struct Consumers {
    slots: Slab<Slot>,
    /// The subscribed slots, oldest first. The others only fetch or settle.
    subscribers: VecDeque<SlotId>,
    has_had_subscriber: bool,
    is_exclusive: bool,
    /// Unsubscribed slots that wait for one message.
    fetching: Vec<SlotId>,
    /// The dispatch order: by priority, and then round-robin. It has every slot that can take more,
    /// and perhaps some that no longer can.
    waiting: VecDeque<SlotId>,
    /// A slot that has credit and a full mailbox, and until when lower priorities wait for it.
    preferred: Option<(SlotId, Millis)>,
    over_limit: Option<Box<OverLimit>>,
    held: HeldAmount,
    to_wake: SmallVec<[Arc<ConsumerWaker>; 2]>,
}

impl Consumers {
    pub(super) fn subscribers(&self) -> usize {
        self.subscribers.len()
    }

    /// Each subscriber's options, prefetch and number of unsettled messages, oldest first.
    pub(super) fn describe(&self) -> impl Iterator<Item = (Cow<'_, ConsumeOptions>, u64, u64)> {
        let slots = self.subscribers.iter().map(|id| &self.slots[*id]);
        slots.map(|slot| {
            let plain = || Cow::Owned(plain_options(slot.prefetch, slot.client));
            let options = slot.options.as_deref().map_or_else(plain, Cow::Borrowed);
            (options, slot.prefetch, slot.held.count)
        })
    }

    pub(super) fn has_lost_last_subscriber(&self) -> bool {
        self.has_had_subscriber && self.subscribers.is_empty()
    }

    /// Keeps consumers that a shutdown disconnects from triggering auto-delete.
    pub(super) fn forget_subscribers(&mut self) {
        self.has_had_subscriber = false;
    }

    pub(super) fn held(&self) -> HeldAmount {
        self.held
    }

    pub(super) fn has_slots_over_limit(&self) -> bool {
        self.over_limit
            .as_ref()
            .is_some_and(|it| !it.slots.is_empty())
    }

    /// Adds a slot. Returns `None` if an exclusive consumer would then share the queue.
    pub(super) fn join(
        &mut self,
        options: &ConsumeOptions,
        waker: Arc<ConsumerWaker>,
    ) -> Option<SlotId> {
        if options.subscribes
            && !self.subscribers.is_empty()
            && (self.is_exclusive || options.exclusive)
        {
            return None;
        }
        // Most queues have one consumer, and each of these would make room for four.
        if self.slots.capacity() == 0 {
            self.slots.reserve_exact(1);
            self.subscribers.reserve_exact(1);
            self.waiting.reserve_exact(1);
        }
        let (mailbox, held) = (Vec::new(), HeldAmount::default());
        let id = self.slots.insert(Slot {
            mailbox,
            mailbox_bytes: 0,
            held,
            prefetch: 0,
            // A fetch takes only what no subscriber can, and must not be kept waiting for one.
            priority: if options.subscribes {
                options.priority
            } else {
                i64::MAX
            },
            waker,
            is_waiting: false,
            client: options.client,
            options: (*options != plain_options(options.prefetch, options.client))
                .then(|| Box::new(options.clone())),
        });
        if options.subscribes {
            (self.has_had_subscriber, self.is_exclusive) = (true, options.exclusive);
            self.subscribers.push_back(id);
            self.set_prefetch(id, options.prefetch);
        }
        Some(id)
    }

    /// Sets a slot's prefetch, and returns the runs that it had not collected.
    pub(super) fn set_prefetch(&mut self, id: SlotId, prefetch: u64) -> Vec<Run> {
        let (mut mailbox, mut dispatched) = (Vec::new(), HeldAmount::default());
        self.collect(id, &mut mailbox);
        for run in &mailbox {
            dispatched.add(run);
        }
        self.settle(id, dispatched);
        self.slots[id].prefetch = prefetch;
        self.fetching.retain(|other| *other != id);
        mailbox
    }

    pub(super) fn fetch(&mut self, id: SlotId) {
        self.fetching.push(id);
        self.mark_waiting(id);
    }

    /// Stops dispatch to a slot, and returns the runs that it had not collected.
    pub(super) fn unsubscribe(&mut self, id: SlotId) -> Vec<Run> {
        self.subscribers.retain(|other| *other != id);
        if let Some(&oldest) = self.subscribers.front() {
            self.mark_waiting(oldest);
        }
        self.set_prefetch(id, 0)
    }

    /// Removes a slot, and returns the runs that it had not collected.
    pub(super) fn leave(&mut self, id: SlotId) -> Vec<Run> {
        let mailbox = self.unsubscribe(id);
        self.waiting.retain(|other| *other != id);
        self.forget_over_limit(id);
        self.held.remove(self.slots.remove(id).held);
        mailbox
    }

    /// Swaps the slot's mailbox for an empty one.
    pub(super) fn collect(&mut self, id: SlotId, empty: &mut Vec<Run>) {
        let slot = &mut self.slots[id];
        std::mem::swap(&mut slot.mailbox, empty);
        slot.mailbox_bytes = 0;
        self.preferred.take_if(|(preferred, _)| *preferred == id);
        self.mark_waiting(id);
    }

    pub(super) fn settle(&mut self, id: SlotId, settled: HeldAmount) {
        self.slots[id].held.remove(settled);
        self.held.remove(settled);
        self.mark_waiting(id);
    }

    fn mark_waiting(&mut self, id: SlotId) {
        if !std::mem::replace(&mut self.slots[id].is_waiting, true) {
            self.forget_over_limit(id);
            self.push_waiting(id);
        }
    }

    fn forget_over_limit(&mut self, id: SlotId) {
        if let Some(over_limit) = &mut self.over_limit {
            over_limit.slots.retain(|other| *other != id);
        }
    }

    /// Puts a slot behind the others of its priority.
    #[inline]
    fn push_waiting(&mut self, id: SlotId) {
        let goes_first = |other: &SlotId| self.slots[*other].priority >= self.slots[id].priority;
        if self.waiting.back().is_none_or(goes_first) {
            self.waiting.push_back(id);
        } else {
            self.waiting
                .insert(self.waiting.partition_point(goes_first), id);
        }
    }

    /// When consumers of a lower priority stop waiting for a busy one.
    pub(super) fn priority_deadline(&self) -> Option<Millis> {
        self.preferred.map(|(_, until)| until)
    }

    /// Resumes the slots that waited for a higher limit, or for a consumer of a higher priority.
    pub(super) fn end_waits(&mut self, unsettled_limit: UnsettledLimit, now: Millis) {
        self.preferred.take_if(|(_, until)| *until <= now);
        if let Some(resumed) = self
            .over_limit
            .take_if(|it| unsettled_limit > it.stopped_at)
        {
            for id in resumed.slots {
                self.mark_waiting(id);
            }
        }
    }

    /// How many messages to dispatch to the next consumer, if any can take some. While several of
    /// one priority wait, the quota is 1, so that they take turns.
    pub(super) fn next_quota(
        &mut self,
        unsettled_limit: UnsettledLimit,
        only_oldest: bool,
        now: Millis,
    ) -> Option<u64> {
        loop {
            let id = *self.waiting.front()?;
            let slot = &self.slots[id];
            let is_lower = |other: &SlotId| self.slots[*other].priority < slot.priority;
            if self
                .preferred
                .is_some_and(|(busy, _)| self.slots[busy].priority > slot.priority)
            {
                return None;
            }
            let credit = if self.fetching.contains(&id) {
                slot.mailbox.is_empty().into()
            } else if only_oldest && self.subscribers.front() != Some(&id) {
                0
            } else {
                slot.prefetch.saturating_sub(slot.held.count)
            };
            if credit > 0 {
                let (credit_now, mailbox_limit) = if unsettled_limit.is_tight() {
                    (1, TIGHT_MAILBOX_BYTES)
                } else {
                    (credit, MAILBOX_BYTES)
                };
                if slot.mailbox_bytes >= mailbox_limit {
                    if self.waiting.back().is_some_and(is_lower) {
                        self.preferred = Some((id, now + PRIORITY_WAIT_MS));
                    }
                } else if unsettled_limit.allows(slot.held, credit) {
                    return Some(if self.waiting.get(1).is_none_or(is_lower) {
                        credit_now
                    } else {
                        1
                    });
                } else {
                    let over_limit = self.over_limit.get_or_insert_with(|| {
                        Box::new(OverLimit {
                            slots: Vec::new(),
                            stopped_at: unsettled_limit,
                        })
                    });
                    over_limit.slots.push(id);
                    over_limit.stopped_at = unsettled_limit;
                }
            }
            self.slots[id].is_waiting = false;
            self.waiting.pop_front();
        }
    }

    /// Gives a run to the consumer whose quota [`next_quota`](Self::next_quota) has just returned.
    pub(super) fn dispatch(&mut self, run: Run) {
        let id = self.waiting.pop_front().expect("it is someone's turn");
        self.push_waiting(id);
        let slot = &mut self.slots[id];
        if slot.mailbox.is_empty() {
            self.to_wake.push(Arc::clone(&slot.waker));
        }
        self.held.add(&run);
        slot.held.add(&run);
        slot.mailbox_bytes += run.bytes().len();
        slot.mailbox.push(run);
    }

    pub(super) fn wake_fetching(&mut self) {
        self.to_wake.extend(
            self.fetching
                .iter()
                .map(|id| Arc::clone(&self.slots[*id].waker)),
        );
    }

    /// Call this when the queue's settings change. Consumers that left before then do not trigger
    /// auto-delete.
    pub(super) fn settings_changed(&mut self) {
        self.has_had_subscriber = !self.subscribers.is_empty();
        for id in self.subscribers.clone() {
            self.mark_waiting(id);
        }
    }

    pub(super) fn wake_all(&mut self) {
        self.to_wake
            .extend(self.slots.iter().map(|(_, slot)| Arc::clone(&slot.waker)));
    }

    /// Takes the wakers to call once the queue's lock is released.
    pub(super) fn take_wakers(&mut self) -> SmallVec<[Arc<ConsumerWaker>; 2]> {
        std::mem::take(&mut self.to_wake)
    }

    pub(super) fn compact_mailboxes(&mut self) {
        for run in self
            .slots
            .iter_mut()
            .flat_map(|(_, slot)| &mut slot.mailbox)
        {
            run.compact();
        }
    }
}
