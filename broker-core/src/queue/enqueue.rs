//! How messages enter a queue: from a publisher, once the journal has them, and at a start.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use postyard_store::RecordId;
use postyard_types::clock::Millis;
use postyard_types::message::{DeathReason, Handling, Message, encoding};

use super::{Locked, Queue, Run, RunMeta, Size};
use crate::host::committer::{CommitId, CommitListener};
use crate::host::counters::Event;

/// A run that is being published to a queue, with the properties that the queue acts on.
pub(crate) type IncomingRun = (Run, Handling);

/// The result of [`Queue::enqueue`].
pub(crate) struct Enqueued {
    pub(crate) first_seq: u64,
    /// The last commit that earlier messages wait for. The new ones wait behind them.
    pub(crate) waited_for: Option<CommitId>,
}

impl Queue {
    /// Whether the journal must have messages like these.
    pub(crate) fn stores(&self, handling: &Handling) -> bool {
        let is_wanted = || !handling.transient || self.stores_transient.load(Ordering::Relaxed);
        self.is_stream() || self.is_durable && is_wanted()
    }

    /// Numbers and adds messages, whose room is already reserved. `journal` gives the record and
    /// the commit of those that the queue [stores](Self::stores). They stay hidden until that
    /// commit.
    pub(crate) fn enqueue(
        self: &Arc<Self>,
        incoming: &mut Vec<IncomingRun>,
        now: Millis,
        journal: Option<(RecordId, CommitId)>,
    ) -> Enqueued {
        let size: Size = incoming.iter().map(|(run, _)| run.size()).sum();
        self.counters.add(Event::Published, size.count);
        let is_hidden = journal.is_some() && incoming.iter().all(|(_, it)| self.stores(it));
        let mut add = |locked: &mut Locked| {
            let first_seq = locked.next_seq;
            let waited_for = locked
                .stream_ends
                .last()
                .map(|(commit_id, _)| *commit_id)
                .or(locked.state.last_commit_id());
            for (mut run, handling) in incoming.drain(..) {
                let journal = journal.filter(|_| self.stores(&handling));
                run.meta.first_seq = locked.next_seq;
                run.meta.record = journal.and_then(|(record, _)| NonZeroU64::new(record));
                locked.next_seq += run.count();
                match journal {
                    Some((_, commit_id)) if self.is_stream() => {
                        locked.stream_ends.push((commit_id, locked.next_seq))
                    }
                    _ => locked.state.enqueue(
                        run,
                        &handling,
                        now,
                        journal.map(|(_, commit_id)| commit_id),
                    ),
                }
            }
            Enqueued {
                first_seq,
                waited_for,
            }
        };
        if is_hidden {
            // Nothing can move before the commit, which updates the queue.
            add(&mut self.locked.lock())
        } else {
            self.update_at(now, size, add)
        }
    }

    /// Dead-letters a message that there was no room for.
    pub(crate) fn dead_letter_rejected(self: &Arc<Self>, message: &Message<'_>) {
        let mut encoded = Vec::new();
        encoding::encode(message, &mut encoded);
        let run = Run::from_bytes(encoded, RunMeta::default(), &self.host.memory.budget);
        self.update(Size::default(), |locked, _| {
            locked.state.add_dead(run, DeathReason::Overflow)
        });
    }

    /// Whether so many dead letters wait to be forwarded that no more should be made.
    pub(crate) fn has_dead_letter_backlog(&self) -> bool {
        !self.locked.lock().state.has_room_for_dead()
    }

    /// Adds stored messages that were published at `time`. None is dispatched until the next
    /// update.
    pub(crate) fn restore(&self, (run, handling): IncomingRun, time: Millis, retry_at: Millis) {
        let Locked {
            state,
            capacity,
            overhead,
            ..
        } = &mut *self.locked.lock();
        let before = state.size();
        state.restore(run, &handling, time, retry_at);
        if let Some(capacity) = capacity {
            capacity.adjust(before, state.size());
        }
        overhead.set(state.overhead_bytes());
    }
}

impl CommitListener for Queue {
    /// Makes the messages that waited for this commit available to consumers.
    fn committed(self: Arc<Self>, commit_id: CommitId) {
        let committed_end = self.update(Size::default(), |locked, now| {
            locked.state.commit(commit_id, now);
            locked
                .stream_ends
                .extract_if(.., |(other, _)| *other <= commit_id)
                .last()
        });
        if let Some(((_, end), stream_end)) = committed_end.zip(self.stream_end.as_ref()) {
            stream_end.send_replace(end);
        }
    }
}
