//! Forwards or drops a queue's dead letters: messages that were rejected, expired or pushed out.

use std::collections::VecDeque;

use postyard_types::Receipt;
use postyard_types::clock::Millis;
use postyard_types::message::DeathReason;
use roaring::RoaringTreemap;
use thin_vec::ThinVec;

use super::{Queue, Run};
use crate::host::counters::Event;

const RETRY_MS: Millis = 1000;
/// Each waiting dead letter adds a millisecond, up to this many.
const MAX_EXTRA_WAIT_MS: usize = 30_000;

/// Dead letters with their reasons, oldest first.
pub(crate) type DeadLetters = VecDeque<(Run, DeathReason)>;

/// Dead letters that have still to be forwarded. If the task is stopped, the queue gets them back.
struct Unforwarded<'a> {
    queue: &'a Queue,
    dead: DeadLetters,
}

impl Drop for Unforwarded<'_> {
    fn drop(&mut self) {
        if !self.dead.is_empty() {
            let state = &mut self.queue.locked.lock().state;
            for (run, reason) in self.dead.drain(..).chain(state.take_dead()) {
                state.add_dead(run, reason);
            }
        }
    }
}

/// Dead letters whose exchange has failed, and which wait to be tried again.
#[derive(Debug, Default)]
pub(super) struct Retrying {
    pub(super) dead: ThinVec<(Run, DeathReason)>,
    pub(super) bytes: usize,
    /// When they are tried again, if there are any.
    pub(super) due: Millis,
}

impl Queue {
    /// Keeps a dead letter, in memory and in the journal, to be forwarded later. The more there are,
    /// the longer they wait, so that retries take little of the broker's time.
    pub(crate) fn retry_dead_letter(&self, run: Run, reason: DeathReason) {
        let retrying = &mut self.locked.lock().state.retrying;
        if self.is_deleted() {
            tracing::warn!(
                queue = self.name,
                "dropping a dead letter: its exchange fails, and its queue is deleted"
            );
            return self.count(Event::Dropped, run.count());
        }
        if retrying.dead.is_empty() {
            retrying.due = self.host.clock.now() + RETRY_MS;
        }
        retrying.due += u64::from(retrying.dead.len() < MAX_EXTRA_WAIT_MS);
        retrying.bytes += run.bytes().len();
        retrying.dead.push((run, reason));
    }

    /// Forwards what was left when the queue's task was stopped, and returns whether there was any.
    pub(crate) async fn flush_dead_letters(&self) -> bool {
        let dead = self.locked.lock().state.take_dead();
        let has_any = !dead.is_empty();
        self.dead_letter(dead).await;
        has_any
    }

    /// Forwards these messages, or drops them, and takes them out of the journal.
    ///
    /// The copies enter the journal before the originals leave it, so a crash loses neither. There
    /// is no `await` between the two, so a clean stop duplicates nothing.
    pub(super) async fn dead_letter(&self, dead: Vec<(Run, DeathReason)>) {
        let mut unforwarded = Unforwarded {
            queue: self,
            dead: dead.into(),
        };
        let dead = &mut unforwarded.dead;
        while !dead.is_empty() {
            let (receipt, done) = match (&self.effective().dead_letter, self.owner.upgrade()) {
                (Some(route), Some(owner)) => owner.forward(self, route, dead),
                (Some(_), None) => return,
                (None, _) => {
                    self.count(
                        Event::Dropped,
                        dead.iter().map(|(run, _)| run.count()).sum(),
                    );
                    (
                        Receipt::default(),
                        dead.drain(..).map(|(run, _)| run).collect(),
                    )
                }
            };
            let mut stored = RoaringTreemap::new();
            for run in done {
                stored.insert_range(run.stored_seqs());
            }
            drop(self.record_removal(&stored));
            // Waiting keeps dead letters to the disk's speed. A failure stops the whole broker.
            let _ = receipt.await;
            tokio::task::yield_now().await;
        }
    }
}
