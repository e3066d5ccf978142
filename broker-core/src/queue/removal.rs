//! Emptying and deleting a queue.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use postyard_store::Record;
use postyard_types::Receipt;
use roaring::{MultiOps, RoaringTreemap};

use super::backlog::Backlog;
use super::{Queue, Size};
use crate::host::counters::Event;

impl Queue {
    /// The number that the next message will get. A move stops there.
    pub(crate) fn next_seq(&self) -> u64 {
        self.locked.lock().next_seq
    }

    pub(crate) fn purge(self: &Arc<Self>) -> (u64, Receipt) {
        let purged = self.update(Size::default(), |locked, _| locked.state.purge());
        let stored = purged.iter().map(Backlog::stored).union();
        (self.discard(&purged), self.record_removal(&stored))
    }

    fn discard(self: &Arc<Self>, backlogs: &[Backlog]) -> u64 {
        self.delete_pages(backlogs);
        let count = backlogs.iter().map(|backlog| backlog.size().count).sum();
        self.count(Event::Dropped, count);
        count
    }

    /// Tells the journal that these messages have left without a consumer.
    pub(super) fn record_removal(&self, seqs: &RoaringTreemap) -> Receipt {
        if seqs.is_empty() {
            return Receipt::default();
        }
        let records: Vec<_> = Record::settle_all(self.id, seqs).collect();
        let mut journal = self.host.committer.lock();
        for record in &records {
            journal.push(record);
        }
        journal.receipt()
    }

    /// Drops the messages, and tells consumers and waiting publishers. Returns whether dead letters
    /// have still to be forwarded; if so, the queue's task reports when they have been.
    pub(crate) fn delete(self: &Arc<Self>) -> bool {
        let (has_dead, cleared) = self.update(Size::default(), |locked, _| {
            self.is_deleted.store(true, Ordering::Release);
            locked.state.consumers.wake_all();
            locked.state.retry_dead();
            locked.is_forwarding |= locked.state.has_dead();
            (locked.is_forwarding, locked.state.purge())
        });
        if let Some(capacity) = self.capacity() {
            capacity.close();
        }
        if let Some(end) = &self.stream_end {
            end.send_modify(|_| {});
        }
        self.share_retention();
        self.deletion.notify_waiters();
        self.maintenance_due.notify_one();
        self.discard(&cleared);
        has_dead
    }
}
