//! Batches that are already durable elsewhere, and wait in memory to share one commit.
//!
//! A replicated journal needs no sync of the store before it confirms. Its batches reach the files
//! later, through an ordinary [`Store::apply`]. So nothing unsynced is ever in the catalog, and a
//! crash leaves a store that is only behind: its `last_applied` says where to go on from.

use bytes::Bytes;
use parking_lot::Mutex;

use crate::{Record, RecordId, Records, Store, StoreError};

#[derive(Default)]
pub(crate) struct Deferred {
    /// Never held while writing or syncing.
    waiting: Mutex<Waiting>,
    /// Held for all of a flush, so that batches are applied once and in order.
    flushing: Mutex<()>,
}

#[derive(Default, Clone)]
struct Waiting {
    batches: Vec<Bytes>,
    bytes: usize,
    last_applied: Vec<u8>,
}

impl Store {
    /// Keeps an encoded batch for the next [`flush`](Self::flush), which also sets
    /// [`last_applied`](Self::last_applied). It does not block, and returns how many bytes now
    /// wait. A store that is given batches this way must not be given any through `apply`.
    pub fn defer(&self, batch: Bytes, last_applied: Vec<u8>) -> usize {
        let mut waiting = self.deferred.waiting.lock();
        waiting.bytes += batch.len();
        waiting.batches.push(batch);
        waiting.last_applied = last_applied;
        waiting.bytes
    }

    /// Whether a running broker can go on while this batch is deferred. That is so if it is only
    /// about the messages of queues, which the broker has in memory or reads through
    /// [`reader`](Self::reader). It reads streams and all else from the catalog, at any time.
    pub fn can_defer(&self, records: &Records) -> bool {
        let Some(records) = records.decode() else {
            return false;
        };
        self.catalog(|catalog| {
            let is_queue = |id| catalog.stream(id).is_none();
            records.iter().all(|record| match record {
                Record::Publish(publish) => publish.spans.iter().all(|span| is_queue(span.queue)),
                Record::Settle { queue, .. } | Record::Attempt { queue, .. } => is_queue(*queue),
                Record::Change(_) | Record::Checkpoint(_) | Record::Note(_) => false,
            })
        })
    }

    /// Applies all that has been [deferred](Self::defer), as one batch. After a failure the
    /// batches still wait, so no later flush succeeds without them.
    pub fn flush(&self) -> Result<(), StoreError> {
        let _flushing = self.deferred.flushing.lock();
        let taken = self.deferred.waiting.lock().clone();
        if taken.batches.is_empty() {
            return Ok(());
        }
        let mut note = Records::default();
        note.set_last_applied(&taken.last_applied);
        let parts = taken.batches.iter().map(|batch| &**batch);
        let joined = Vec::from_iter(parts.chain([note.as_bytes()])).concat();
        self.apply(&Records::from_bytes(joined))?;

        let mut waiting = self.deferred.waiting.lock();
        waiting.batches.drain(..taken.batches.len());
        waiting.bytes -= taken.bytes;
        Ok(())
    }

    /// Flushes, unless the files already have this publish record.
    pub(crate) fn flush_through(&self, record: RecordId) -> Result<(), StoreError> {
        if self.catalog(|catalog| catalog.last_record) < record {
            self.flush()?;
        }
        Ok(())
    }
}
