//! Group commit: one thread appends records to the journal, and syncs once for many clients.
//!
//! A caller [locks](Committer::lock) the next commit, pushes records, and takes a [`Receipt`]. The
//! thread, in [`Committer::run`], takes all that has been pushed and passes it to
//! [`Journal::append`]. It then tells the waiting queues, and resolves the receipts. Whatever
//! arrives during one sync goes into the next commit.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard};
use postyard_store::{Record, RecordId, Records};
use postyard_types::receipt::{self, Confirmer};
use postyard_types::{Receipt, StorageFailure};
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::counters::Histogram;
use super::journal::Journal;

/// Records that nobody waits for, such as acknowledgements, wait this long to share a sync.
const LINGER: Duration = Duration::from_millis(10);
const MAX_BEST_EFFORT_RECORDS: usize = 1_000_000;

/// Numbers the commits, from 1.
pub(crate) type CommitId = u64;

/// A queue that hides messages from its consumers until their commit is durable.
pub(crate) trait CommitListener: Send + Sync {
    /// Called on the commit thread, before the commit's receipts resolve.
    fn committed(self: Arc<Self>, commit_id: CommitId);
}

pub(crate) struct Committer {
    pending: Mutex<PendingCommit>,
    /// While a reader holds this, no commit starts. It is locked before `pending`.
    delay: RwLock<()>,
    has_work: Condvar,
    pending_bytes: AtomicUsize,
    last_durable: AtomicU64,
    /// Publishers wait while the next commit is larger than this.
    max_pending_bytes: usize,
    taken: Notify,
    pub(crate) times: Mutex<Histogram>,
    /// When the journal was given the commit that it has not finished yet.
    pub(crate) appending_since: Mutex<Option<Instant>>,
    /// Wakes the store's maintenance task after each commit.
    pub(crate) committed: Notify,
}

#[derive(Default)]
struct PendingCommit {
    commit: Commit,
    last_commit_id: CommitId,
    last_record: RecordId,
    is_closing: bool,
    /// Whether the commit thread sleeps with no timer, so that any record must wake it.
    is_idle: bool,
    has_skipped_records: bool,
    /// Why nothing more will be committed.
    end: Option<StorageFailure>,
}

/// The records of one commit, and those who wait for it.
#[derive(Default)]
struct Commit {
    records: Records,
    confirmers: Vec<Confirmer>,
    listeners: Vec<Arc<dyn CommitListener>>,
    /// The messages that wait in memory for the journal, whether it stores them or not.
    held_bytes: usize,
    best_effort_records: usize,
}

impl Commit {
    fn is_empty(&self) -> bool {
        self.bytes() == 0 && self.confirmers.is_empty()
    }

    fn bytes(&self) -> usize {
        self.records.as_bytes().len().max(self.held_bytes)
    }
}

/// The next commit, locked. What is pushed through one guard is committed whole or not at all.
pub(crate) struct CommitGuard<'a> {
    committer: &'a Committer,
    pending: MutexGuard<'a, PendingCommit>,
}

impl CommitGuard<'_> {
    pub(crate) fn push(&mut self, record: &Record<'_>) {
        self.pending.commit.records.push(record);
    }

    /// Pushes a record that nothing waits for, and that a client can cause without end. It is
    /// skipped if the journal is stuck and a great many such records already wait.
    pub(crate) fn push_best_effort(&mut self, record: &Record<'_>) {
        if self.pending.commit.best_effort_records < MAX_BEST_EFFORT_RECORDS {
            self.pending.commit.best_effort_records += 1;
            self.push(record);
        } else {
            self.pending.has_skipped_records = true;
        }
    }

    /// Resolves once everything pushed so far, by anyone, is durable.
    pub(crate) fn receipt(&mut self) -> Receipt {
        let (confirmer, receipt) = receipt::pending();
        self.confirm(confirmer);
        receipt
    }

    /// Like [`receipt`](Self::receipt), for a receipt that was given out earlier.
    pub(crate) fn confirm(&mut self, confirmer: Confirmer) {
        self.pending.commit.confirmers.push(confirmer);
    }

    /// The ID for a new publish record, and the ID of the commit that will hold it.
    pub(crate) fn next_record(&mut self) -> (RecordId, CommitId) {
        self.pending.last_record += 1;
        (self.pending.last_record, self.pending.last_commit_id + 1)
    }

    /// Counts messages that cannot be paged out before this commit, so that publishers wait if
    /// there are too many.
    pub(crate) fn add_held_bytes(&mut self, bytes: usize) {
        self.pending.commit.held_bytes += bytes;
    }

    /// Tells the listener when this commit is durable.
    pub(crate) fn notify(&mut self, listener: Arc<dyn CommitListener>) {
        self.pending.commit.listeners.push(listener);
    }
}

impl Drop for CommitGuard<'_> {
    fn drop(&mut self) {
        let PendingCommit {
            commit,
            end,
            is_idle,
            ..
        } = &mut *self.pending;
        if let Some(failure) = end {
            confirm(mem::take(commit).confirmers, &Err(failure.clone()));
        }
        self.committer
            .pending_bytes
            .store(commit.bytes(), Ordering::Relaxed);
        if *is_idle || !commit.confirmers.is_empty() {
            self.committer.has_work.notify_one();
        }
    }
}

impl Committer {
    pub(crate) fn new(last_record: RecordId, max_pending_bytes: usize) -> Self {
        Self {
            pending: Mutex::new(PendingCommit {
                last_record,
                ..PendingCommit::default()
            }),
            delay: RwLock::new(()),
            has_work: Condvar::new(),
            pending_bytes: AtomicUsize::new(0),
            last_durable: AtomicU64::new(0),
            max_pending_bytes,
            taken: Notify::new(),
            times: Mutex::default(),
            appending_since: Mutex::default(),
            committed: Notify::new(),
        }
    }

    pub(crate) fn lock(&self) -> CommitGuard<'_> {
        CommitGuard {
            committer: self,
            pending: self.pending.lock(),
        }
    }

    /// Delays the next commit while the guard lives, so that all that is submitted meanwhile is
    /// committed whole or not at all.
    pub(crate) fn delay_commit(&self) -> RwLockReadGuard<'_, ()> {
        // A recursive read does not queue behind the commit thread. Otherwise a holder that goes on
        // to take the states' lock could deadlock.
        self.delay.read_recursive()
    }

    /// Whether any [best-effort](CommitGuard::push_best_effort) record was skipped.
    pub(crate) fn has_skipped_records(&self) -> bool {
        self.pending.lock().has_skipped_records
    }

    /// Resolves once everything submitted so far is durable.
    pub(crate) fn barrier(&self) -> Receipt {
        self.lock().receipt()
    }

    pub(crate) fn is_durable(&self, commit_id: CommitId) -> bool {
        self.last_durable.load(Ordering::Acquire) >= commit_id
    }

    pub(crate) fn is_behind(&self) -> bool {
        self.pending_bytes.load(Ordering::Relaxed) > self.max_pending_bytes
    }

    pub(crate) async fn caught_up(&self) {
        loop {
            let taken = self.taken.notified();
            if !self.is_behind() {
                return;
            }
            taken.await;
        }
    }

    /// Makes [`run`](Self::run) return once what is pending is committed.
    pub(crate) fn close(&self) {
        self.pending.lock().is_closing = true;
        self.has_work.notify_one();
    }

    /// The commit thread's loop. It returns when the committer is closed or a commit fails.
    pub(crate) fn run(
        &self,
        journal: &dyn Journal,
        runtime: &Handle,
    ) -> Result<(), StorageFailure> {
        let outcome = self.commit_until_closed(journal, runtime);
        let end = outcome
            .clone()
            .err()
            .unwrap_or_else(|| StorageFailure::new("the broker has stopped"));
        self.lock().pending.end = Some(end);
        self.taken.notify_waiters();
        outcome
    }

    fn commit_until_closed(
        &self,
        journal: &dyn Journal,
        runtime: &Handle,
    ) -> Result<(), StorageFailure> {
        while let Some((
            commit_id,
            Commit {
                records,
                confirmers,
                listeners,
                ..
            },
        )) = self.next_commit()
        {
            let outcome = match records.as_bytes() {
                [] => Ok(()),
                _ => {
                    let started = Instant::now();
                    *self.appending_since.lock() = Some(started);
                    let outcome = runtime.block_on(journal.append(records));
                    *self.appending_since.lock() = None;
                    self.times.lock().record(started.elapsed());
                    outcome
                }
            };
            if outcome.is_ok() {
                self.last_durable.store(commit_id, Ordering::Release);
                for listener in listeners {
                    listener.committed(commit_id);
                }
            }
            confirm(confirmers, &outcome);
            self.committed.notify_one();
            outcome?;
        }
        Ok(())
    }

    fn next_commit(&self) -> Option<(CommitId, Commit)> {
        let mut pending = self.pending.lock();
        let has_no_waiter = |p: &mut PendingCommit| p.commit.confirmers.is_empty() && !p.is_closing;
        loop {
            // Under load the thread is always in this wait, so acknowledgements need not wake it.
            self.has_work
                .wait_while_for(&mut pending, has_no_waiter, LINGER);
            if !pending.commit.is_empty() {
                break;
            }
            if pending.is_closing {
                return None;
            }
            pending.is_idle = true;
            self.has_work
                .wait_while(&mut pending, |p| p.commit.is_empty() && !p.is_closing);
            pending.is_idle = false;
        }
        drop(pending);

        let _no_delay = self.delay.write();
        let mut pending = self.pending.lock();
        pending.last_commit_id += 1;
        self.pending_bytes.store(0, Ordering::Relaxed);
        let next = (pending.last_commit_id, mem::take(&mut pending.commit));
        drop(pending);
        self.taken.notify_waiters();
        Some(next)
    }
}

fn confirm(confirmers: Vec<Confirmer>, outcome: &Result<(), StorageFailure>) {
    for confirmer in confirmers {
        // Its receipt may have been dropped.
        let _ = confirmer.send(outcome.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stuck_journal_skips_only_best_effort_records() {
        let (committer, record) = (
            Committer::new(0, 0),
            Record::Settle {
                queue: 1,
                seqs: 0..1,
            },
        );
        let mut journal = committer.lock();
        for _ in 0..MAX_BEST_EFFORT_RECORDS {
            journal.push_best_effort(&record);
        }
        let full = journal.pending.commit.bytes();
        journal.push_best_effort(&record);
        assert_eq!(journal.pending.commit.bytes(), full);
        journal.push(&record);
        assert!(journal.pending.commit.bytes() > full);
    }
}
