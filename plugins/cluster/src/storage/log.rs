//! The Raft log as openraft wants it: asynchronous, and with its newest entries at hand.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::ops::{Bound, Range, RangeBounds};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{AnyError, LogState, RaftLogReader, StorageIOError};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::segments::Segments;
use super::state::State;
use super::with_rebuild_advice;
use crate::blocking;
use crate::raft::{Entry, LogId, NodeId, Types, Vote, batch};

/// Replication and the state machine want each entry just after it is written.
const RECENT_BYTES: usize = 4 << 20;
/// A message to a follower ends with the entry that takes it past this.
const MESSAGE_BYTES: usize = 1 << 20;

pub(super) type StorageResult<T> = Result<T, openraft::StorageError<NodeId>>;

/// Clones share the log.
#[derive(Clone)]
pub(crate) struct Log {
    /// Held while syncing, so locked only off the runtime.
    files: Arc<Mutex<Segments>>,
    cache: Arc<Mutex<Cache>>,
    has_grown: Arc<Notify>,
}

/// A copy of the state and the newest entries, which can be read without waiting for a sync.
/// An entry is here from before it is synced.
#[derive(Default)]
struct Cache {
    state: Arc<State>,
    last: Option<LogId>,
    recent: VecDeque<Entry>,
    recent_bytes: usize,
}

fn size_in_memory(entry: &Entry) -> usize {
    size_of::<Entry>() + batch(entry).map_or(0, Bytes::len)
}

impl Cache {
    fn push(&mut self, entries: Vec<Entry>) {
        self.recent_bytes += entries.iter().map(size_in_memory).sum::<usize>();
        self.recent.extend(entries);
        while self.recent_bytes > RECENT_BYTES && self.recent.len() > 1 {
            self.recent_bytes -= self.recent.pop_front().as_ref().map_or(0, size_in_memory);
        }
    }

    fn clear(&mut self) {
        (self.recent, self.recent_bytes) = Default::default();
    }

    fn get(&self, range: &Range<u64>, max_bytes: usize) -> Option<Vec<Entry>> {
        let skipped = range.start.checked_sub(self.recent.front()?.log_id.index)?;
        let (recent, mut bytes) = (self.recent.iter().skip(skipped as usize), 0);
        let wanted = recent.take_while(|entry| {
            let has_room = bytes < max_bytes;
            bytes += size_in_memory(entry);
            has_room && entry.log_id.index < range.end
        });
        Some(wanted.cloned().collect())
    }
}

impl Log {
    pub(super) fn open(folder: PathBuf, log_bytes: u64) -> anyhow::Result<Self> {
        let files = Segments::open(folder, log_bytes)?;
        let cache = Cache {
            state: Arc::new(files.state.clone()),
            last: files.last,
            ..Cache::default()
        };
        Ok(Self {
            files: Arc::new(Mutex::new(files)),
            cache: Arc::new(Mutex::new(cache)),
            has_grown: Arc::default(),
        })
    }

    /// Makes a former leader campaign again. openraft would let it go on in its old term,
    /// and if its log has lost entries, their ids would be given to new ones.
    pub(super) fn resign(&self, node: NodeId) -> anyhow::Result<()> {
        self.change_now(|files| {
            files.update(|state| {
                if let Some(vote) = state
                    .vote
                    .as_mut()
                    .filter(|it| it.leader_id.node_id == node)
                {
                    vote.committed = false;
                }
            })
        })
    }

    /// Starts afresh from the store's position if the entries after that are purged, as they are
    /// after a crash in the middle of taking a snapshot. The leader then sends what is missing.
    pub(super) fn rewind_to(&self, applied: Option<LogId>) -> anyhow::Result<()> {
        if applied >= self.state().purged {
            return Ok(());
        }
        tracing::warn!("the store is behind the log, and will be brought up to date by the leader");
        self.change_now(|files| {
            let last = files.last;
            files.update(|state| state.required_log_id = state.required_log_id.max(last))?;
            files.truncate(0)?;
            files.last = applied;
            files.update(|state| state.purged = applied)
        })
    }

    pub(crate) fn state(&self) -> Arc<State> {
        Arc::clone(&self.cache.lock().state)
    }

    /// It counts entries that are still being synced. A follower may have acknowledged those, so a
    /// node that has lost its data must be told of them.
    pub(crate) fn last(&self) -> Option<LogId> {
        let cache = self.cache.lock();
        let newest = cache.recent.back().map(|entry| entry.log_id);
        newest.or(cache.last)
    }

    pub(crate) fn last_synced(&self) -> Option<LogId> {
        self.cache.lock().last
    }

    /// Waits until the log goes past this entry, and returns as much of what follows as is at hand
    /// and fits in a message. It may not be synced yet.
    pub(crate) async fn entries_after(&self, previous: LogId) -> Vec<Entry> {
        loop {
            let has_grown = self.has_grown.notified();
            if self.last() > Some(previous) {
                let rest = previous.index + 1..u64::MAX;
                let entries = self.cache.lock().get(&rest, MESSAGE_BYTES);
                return entries.unwrap_or_default();
            }
            has_grown.await;
        }
    }

    pub(crate) async fn update(
        &self,
        change: impl FnOnce(&mut State) + Send + 'static,
    ) -> anyhow::Result<()> {
        self.change(|files| files.update(change)).await
    }

    /// The size of the entries from this one on.
    pub(crate) async fn bytes_from(&self, index: u64) -> anyhow::Result<u64> {
        self.change(move |files| Ok(files.bytes_from(index))).await
    }

    /// The last index that can be purged while at least `keep_bytes` of the log remain.
    pub(crate) async fn purge_point(&self, keep_bytes: u64) -> anyhow::Result<Option<u64>> {
        self.change(move |files| Ok(files.purge_point(keep_bytes)))
            .await
    }

    async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Segments) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let log = self.clone();
        blocking(move || log.change_now(work)).await
    }

    fn change_now<T>(
        &self,
        work: impl FnOnce(&mut Segments) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let mut files = self.files.lock();
        let outcome = work(&mut files)?;
        let mut cache = self.cache.lock();
        cache.last = files.last;
        if *cache.state != files.state {
            cache.state = Arc::new(files.state.clone());
        }
        Ok(outcome)
    }

    async fn read(&self, range: Range<u64>, max_bytes: usize) -> StorageResult<Vec<Entry>> {
        let cached = self.cache.lock().get(&range, max_bytes);
        match cached {
            Some(entries) => Ok(entries),
            None => self
                .change(move |files| files.read(range, max_bytes))
                .await
                .map_err(fatal),
        }
    }
}

/// Wraps an error for openraft. It stops the node at any storage error, so only the text matters.
pub(crate) fn fatal(error: anyhow::Error) -> openraft::StorageError<NodeId> {
    StorageIOError::write(AnyError::error(format!("{:#}", with_rebuild_advice(error)))).into()
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> StorageResult<Vec<Entry>> {
        let start = match range.start_bound() {
            Bound::Included(index) => *index,
            Bound::Excluded(index) => index + 1,
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(index) => index + 1,
            Bound::Excluded(index) => *index,
            Bound::Unbounded => u64::MAX,
        };
        self.read(start..end, usize::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> StorageResult<Vec<Entry>> {
        self.read(start..end, MESSAGE_BYTES).await
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> StorageResult<LogState<Types>> {
        Ok(LogState {
            last_purged_log_id: self.state().purged,
            last_log_id: self.last(),
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> StorageResult<()> {
        let vote = Some(*vote);
        self.update(move |state| state.vote = vote)
            .await
            .map_err(fatal)
    }

    async fn read_vote(&mut self) -> StorageResult<Option<Vote>> {
        Ok(self.state().vote)
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<Types>) -> StorageResult<()>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let entries = Vec::from_iter(entries);
        self.cache.lock().push(entries.clone());
        self.has_grown.notify_waiters();
        let written = self.change(move |files| files.append(&entries));
        written.await.map_err(fatal)?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, since: LogId) -> StorageResult<()> {
        self.cache.lock().clear();
        self.change(move |files| files.truncate(since.index))
            .await
            .map_err(fatal)
    }

    async fn purge(&mut self, upto: LogId) -> StorageResult<()> {
        self.cache.lock().clear();
        self.change(move |files| files.purge(upto))
            .await
            .map_err(fatal)
    }
}

#[cfg(test)]
mod tests {
    use openraft::EntryPayload;
    use openraft::storage::RaftLogStorageExt;

    use super::*;

    #[test]
    fn an_entry_can_be_sent_and_is_reported_before_it_is_synced() {
        let (folder, runtime) = (tempfile::tempdir().unwrap(), tokio::runtime::Runtime::new());
        let (runtime, mut log) = (
            runtime.unwrap(),
            Log::open(folder.path().into(), 4000).unwrap(),
        );
        let [first, second] = [0, 1].map(|index| Entry {
            log_id: LogId::new(Default::default(), index),
            payload: EntryPayload::Blank,
        });
        runtime
            .block_on(log.blocking_append([first.clone()]))
            .unwrap();

        let (mut writer, entries) = (log.clone(), [second.clone()]);
        let hung_disk = log.files.lock();
        let append = runtime.spawn(async move { writer.blocking_append(entries).await });
        let sent = runtime.block_on(log.entries_after(first.log_id));
        assert_eq!(log.last(), Some(second.log_id));
        assert_eq!((sent, append.is_finished()), (vec![second], false));
        drop(hung_disk);
        runtime.block_on(append).unwrap().unwrap();
    }
}
