//! A queue's logic, with no lock, clock, file or task in it.
//!
//! Callers change something and then call [`QueueState::advance`], which dispatches, expires and
//! trims as far as it can. It leaves what it needs from outside in fields: a page to read
//! (`page_to_load`), dead letters to forward (`dead`), or a time to be called again (`deadline`).

use std::collections::VecDeque;

use postyard_types::clock::{Millis, NEVER};
use postyard_types::message::{DeathReason, Handling};
use thin_vec::ThinVec;

use super::backlog::{Backlog, Head};
use super::consumers::Consumers;
use super::dead_letters::Retrying;
use super::parameters::Parameters;
use super::run::{Run, Size};
use super::unsettled_limit::UnsettledLimit;
use crate::host::committer::CommitId;

/// While this many bytes of dead letters wait to be forwarded, no more messages expire or overflow.
const MAX_DEAD_BYTES: usize = 1 << 20;
/// The same limit, for dead letters that wait because their exchange has failed.
const MAX_RETRYING_BYTES: usize = 16 << 20;
const OVER_LIMIT_RETRY_MS: Millis = 250;
/// A timer that is this much late, or less, does not cost a message its chance of delivery.
const TIMER_SLACK_MS: Millis = 1000;

/// In a shorter queue, messages leave too soon for joining their runs to pay.
const MIN_JOINING_LENGTH: u64 = 16;

/// Names one of a queue's backlogs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Ready { priority: u8 },
    Delayed,
}

#[derive(Debug)]
pub(super) struct QueueState {
    parameters: Parameters,
    /// Messages that wait for a commit, or behind some that do, each with its due time.
    uncommitted: VecDeque<(CommitId, Millis, Run)>,
    /// The deliverable messages, indexed by priority, up to the highest that has been used.
    ready: Vec<Backlog>,
    /// `None` until a message is delayed.
    delayed: Option<Box<Backlog>>,
    /// The total of `uncommitted`, `ready` and `delayed`.
    size: Size,
    pub(super) consumers: Consumers,
    last_used: Millis,
    dead: ThinVec<(Run, DeathReason)>,
    dead_bytes: usize,
    pub(super) retrying: Retrying,
    /// The part of `dead_bytes` that consumers have caused, by rejecting or by the delivery limit.
    rejected_bytes: usize,
    /// The lane whose head is on disk and needed.
    pub(super) page_to_load: Option<Lane>,
    /// When `advance` will next have something to do.
    pub(super) deadline: Millis,
}

impl QueueState {
    pub(super) fn new(parameters: Parameters, now: Millis) -> Self {
        Self {
            parameters,
            uncommitted: VecDeque::new(),
            ready: Vec::new(),
            delayed: None,
            size: Size::default(),
            consumers: Consumers::default(),
            last_used: now,
            dead: ThinVec::new(),
            dead_bytes: 0,
            retrying: Retrying::default(),
            rejected_bytes: 0,
            page_to_load: None,
            deadline: NEVER,
        }
    }

    /// What counts against the queue's limits: all that no consumer holds.
    pub(super) fn size(&self) -> Size {
        self.size
    }

    pub(super) fn ready_count(&self) -> u64 {
        self.ready.iter().map(|backlog| backlog.size().count).sum()
    }

    pub(super) fn delayed_count(&self) -> u64 {
        self.delayed.as_ref().map_or(0, |it| it.size().count)
    }

    pub(super) fn overhead_bytes(&self) -> usize {
        self.backlogs().map(Backlog::overhead_bytes).sum()
    }

    pub(super) fn backlogs(&self) -> impl Iterator<Item = &Backlog> {
        self.ready.iter().chain(self.delayed.as_deref())
    }

    pub(super) fn lanes(&self) -> impl Iterator<Item = Lane> + use<> {
        (0..self.ready.len())
            .map(|index| Lane::Ready {
                priority: index as u8,
            })
            .chain(self.delayed.is_some().then_some(Lane::Delayed))
    }

    /// A lane's backlog, for paging. The caller must not change its size.
    pub(super) fn backlog(&mut self, lane: Lane) -> &mut Backlog {
        let Lane::Ready { priority } = lane else {
            return self.delayed.get_or_insert_default();
        };
        if self.ready.len() <= priority.into() {
            self.ready
                .reserve_exact(usize::from(priority) + 1 - self.ready.len());
            self.ready
                .resize_with(usize::from(priority) + 1, Backlog::default);
        }
        &mut self.ready[usize::from(priority)]
    }

    /// Adds messages that were published at `time`. With a `commit_id` they stay hidden from
    /// consumers until that commit, and so does whatever follows them.
    pub(super) fn enqueue(
        &mut self,
        mut run: Run,
        handling: &Handling,
        time: Millis,
        commit_id: Option<CommitId>,
    ) {
        let due = self.parameters.schedule(handling, time, &mut run.meta);
        self.size += run.size();
        match commit_id.or(self.last_commit_id()) {
            Some(commit_id) => {
                let is_absorbed = self.should_join(due, &run)
                    && self.uncommitted.back_mut().is_some_and(|(id, due, last)| {
                        (*id, *due) == (commit_id, 0) && last.absorb(&run)
                    });
                if !is_absorbed {
                    self.uncommitted.push_back((commit_id, due, run));
                }
            }
            None => self.insert(due, run),
        }
    }

    pub(super) fn last_commit_id(&self) -> Option<CommitId> {
        self.uncommitted.back().map(|(commit_id, ..)| *commit_id)
    }

    pub(super) fn commit(&mut self, committed: CommitId, now: Millis) {
        while let Some((_, due, mut run)) = self
            .uncommitted
            .pop_front_if(|(commit_id, ..)| *commit_id <= committed)
        {
            // Waiting for the disk must not expire a message before a consumer can have it.
            run.meta.expires_at = run.meta.expires_at.max(now);
            self.append(due, run);
        }
    }

    /// Adds stored messages at a start.
    pub(super) fn restore(
        &mut self,
        mut run: Run,
        handling: &Handling,
        time: Millis,
        retry_at: Millis,
    ) {
        let due = self.parameters.schedule(handling, time, &mut run.meta);
        if self.parameters.is_exhausted(&run.meta) {
            return self.add_dead(run, DeathReason::DeliveryLimit);
        }
        self.size += run.size();
        self.append(due.max(retry_at), run);
    }

    /// Returns messages to their place, from `due` on, unless they have had their last delivery.
    pub(super) fn put_back(&mut self, run: Run, due: Millis) {
        if self.parameters.is_exhausted(&run.meta) {
            return self.add_dead(run, DeathReason::DeliveryLimit);
        }
        self.size += run.size();
        self.insert(due, run);
    }

    /// Inserts a run that is newer than all others.
    fn append(&mut self, due: Millis, run: Run) {
        let priority = run.meta.priority;
        if !(self.should_join(due, &run) && self.backlog(Lane::Ready { priority }).absorb(&run)) {
            self.insert(due, run);
        }
    }

    fn should_join(&self, due: Millis, run: &Run) -> bool {
        run.is_scattered() && due == 0 && self.size.count >= MIN_JOINING_LENGTH
    }

    fn insert(&mut self, due: Millis, run: Run) {
        let lane = if due == 0 {
            Lane::Ready {
                priority: run.meta.priority,
            }
        } else {
            Lane::Delayed
        };
        self.backlog(lane).insert(due, run);
    }

    pub(super) fn add_dead(&mut self, run: Run, reason: DeathReason) {
        self.dead_bytes += run.bytes().len();
        self.rejected_bytes += if reason.is_unattended() {
            0
        } else {
            run.bytes().len()
        };
        self.dead.push((run, reason));
    }

    /// Has the dead letters whose exchange has failed tried again.
    pub(super) fn retry_dead(&mut self) {
        for (run, reason) in std::mem::take(&mut self.retrying).dead {
            self.add_dead(run, reason);
        }
    }

    pub(super) fn has_dead(&self) -> bool {
        !self.dead.is_empty()
    }

    pub(super) fn take_dead(&mut self) -> Vec<(Run, DeathReason)> {
        (self.dead_bytes, self.rejected_bytes) = (0, 0);
        std::mem::take(&mut self.dead).into()
    }

    pub(super) fn set_parameters(&mut self, parameters: Parameters) {
        self.parameters = parameters;
        self.consumers.settings_changed();
    }

    pub(super) fn touch(&mut self, now: Millis) {
        self.last_used = now;
    }

    /// When the queue itself is to be deleted.
    pub(super) fn unused_at(&self) -> Millis {
        let has_overflowed = self
            .parameters
            .delete_over()
            .is_some_and(|limit| self.size.exceeds(limit));
        match self.consumers.subscribers() {
            _ if has_overflowed
                || self.parameters.auto_delete && self.consumers.has_lost_last_subscriber() =>
            {
                0
            }
            0 => self.last_used.saturating_add(self.parameters.expires),
            _ => NEVER,
        }
    }

    /// Takes out all that waits for a consumer, for its time or for the journal.
    pub(super) fn purge(&mut self) -> Vec<Backlog> {
        self.commit(CommitId::MAX, 0);
        let mut purged = std::mem::take(&mut self.ready);
        purged.extend(self.delayed.take().map(|it| *it));
        self.size -= purged.iter().map(Backlog::size).sum();
        purged
    }

    /// Moves messages as far as they can go: from delayed to ready, and on to consumers or to the
    /// dead letters.
    pub(super) fn advance(&mut self, now: Millis, unsettled_limit: UnsettledLimit) {
        self.page_to_load = None;
        if !self.retrying.dead.is_empty() && self.retrying.due <= now {
            self.retry_dead();
        }
        self.promote_due(now);
        self.consumers.end_waits(unsettled_limit, now);
        self.dispatch(now, unsettled_limit);
        for priority in 0..self.ready.len() {
            self.expire(
                Lane::Ready {
                    priority: priority as u8,
                },
                now,
            );
        }
        self.trim();
        if !self.waits_for_maintenance() {
            self.consumers.wake_fetching();
        }

        let expiries = self
            .ready
            .iter()
            .filter_map(|backlog| Some(backlog.head()?.expires_at));
        let due = self.next_delayed().map(|head| head.position.0);
        let retry = (self.consumers.has_slots_over_limit() && self.ready_count() > 0)
            .then_some(now + OVER_LIMIT_RETRY_MS);
        let events = expiries
            .chain(due)
            .chain(retry)
            .chain(self.consumers.priority_deadline())
            .chain(self.retrying.dead.first().map(|_| self.retrying.due));
        self.deadline = events.fold(self.unused_at(), Millis::min);
    }

    /// Takes up to `count` messages from the head of a lane, or asks for its page.
    fn take(&mut self, lane: Lane, head: Head, count: u64) -> Option<Run> {
        if head.is_on_disk {
            self.page_to_load.get_or_insert(lane);
            return None;
        }
        let (run, rest) = self.backlog(lane).pop()?.split(count);
        if let Some(rest) = rest {
            self.backlog(lane).insert(head.position.0, rest);
        }
        self.size -= run.size();
        Some(run)
    }

    fn next_delayed(&self) -> Option<Head> {
        self.delayed.as_ref()?.head()
    }

    fn promote_due(&mut self, now: Millis) {
        while let Some(head) = self.next_delayed()
            && head.position.0 <= now
            && let Some(mut run) = self.take(Lane::Delayed, head, u64::MAX)
        {
            let due = head.position.0;
            if run.meta.expires_at >= due && now - due <= TIMER_SLACK_MS {
                run.meta.expires_at = run.meta.expires_at.max(now);
            }
            self.put_back(run, 0);
        }
    }

    fn dispatch(&mut self, now: Millis, unsettled_limit: UnsettledLimit) {
        // Consumers can reject faster than a disk takes dead letters.
        let is_full =
            self.rejected_bytes >= MAX_DEAD_BYTES || self.retrying.bytes >= MAX_RETRYING_BYTES;
        if is_full && self.parameters.forwards_dead {
            return;
        }
        for priority in (0..self.ready.len()).rev() {
            let lane = Lane::Ready {
                priority: priority as u8,
            };
            while let Some(head) = self.ready[priority].head() {
                let Some(mut count) = self.consumers.next_quota(
                    unsettled_limit,
                    self.parameters.single_active_consumer,
                    now,
                ) else {
                    return;
                };
                // A time to live of 0 still lets a waiting consumer have the message.
                let is_expired = head.expires_at < now;
                if is_expired && !self.has_room_for_dead() {
                    return;
                }
                let Some(mut run) = self.take(lane, head, u64::MAX) else {
                    return;
                };
                if is_expired {
                    self.add_dead(run, DeathReason::Expired);
                    continue;
                }
                while let Some(part) = run.split_front(count) {
                    self.consumers.dispatch(part);
                    match self.consumers.next_quota(
                        unsettled_limit,
                        self.parameters.single_active_consumer,
                        now,
                    ) {
                        Some(next) => count = next,
                        None => return self.put_back(run, 0),
                    }
                }
                self.consumers.dispatch(run);
            }
        }
    }

    /// Whether a ready message may have to wait for the maintenance task before it can be
    /// dispatched.
    pub(super) fn waits_for_maintenance(&self) -> bool {
        self.page_to_load.is_some() || !self.has_room_for_dead() && self.ready_count() > 0
    }

    pub(super) fn has_room_for_dead(&self) -> bool {
        self.dead_bytes < MAX_DEAD_BYTES && self.retrying.bytes < MAX_RETRYING_BYTES
            || !self.parameters.forwards_dead
    }

    /// Expires messages at a lane's head. An expired message behind one that lives longer stays
    /// until it gets to the head, but is never delivered.
    fn expire(&mut self, lane: Lane, now: Millis) {
        while let Some(head) = self.backlog(lane).head()
            && head.expires_at <= now
            && self.has_room_for_dead()
            && let Some(run) = self.take(lane, head, u64::MAX)
        {
            self.add_dead(run, DeathReason::Expired);
        }
    }

    fn trim(&mut self) {
        let Some(limit) = self.parameters.trim_to() else {
            return;
        };
        // Nothing is dropped to make room for a message that may yet fail to be stored.
        let mut size: Size = self.backlogs().map(Backlog::size).sum();
        while size.exceeds(limit) && self.has_room_for_dead() {
            let heads = self
                .lanes()
                .zip(self.backlogs())
                .filter_map(|(lane, backlog)| Some((lane, backlog.head()?)));
            let Some((lane, head)) = heads.min_by_key(|(_, head)| head.position.1) else {
                return;
            };
            let Some(run) = self.take(lane, head, size.count.saturating_sub(limit.count).max(1))
            else {
                return;
            };
            size -= run.size();
            self.add_dead(run, DeathReason::Overflow);
        }
    }
}
