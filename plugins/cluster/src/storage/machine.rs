//! The core's store as Raft's state machine.
//!
//! The store is durable, and its bookmark says how far it has applied the log. So it is its own
//! snapshot: taking one copies nothing, and only a node that needs one has it written out.
//!
//! A committed entry is safe in a majority of the logs, so applying it only
//! [defers](Store::defer) its batch, and many share one sync of the store. After a crash the rest
//! is applied again from the log. openraft purges no further than a snapshot, and building one
//! flushes the store, so the log always has them.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use broker_core::replication::Store;
use bytes::Bytes;
use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock};
use tokio::time::sleep;

use super::log::{StorageResult, fatal};
use super::{decode, encode};
use crate::blocking;
use crate::raft::{ApplyResult, Entry, LogId, Membership, Proposal, SnapshotMeta, Types, batch};

/// How long batches gather between two flushes of a busy store.
const FLUSH_PAUSE: Duration = Duration::from_millis(25);
/// With more than this deferred, applying waits for the disk.
const MAX_DEFERRED_BYTES: usize = 8 << 20;

/// Clones share the store.
#[derive(Clone)]
pub(crate) struct StateMachine {
    /// Read-locked by whatever uses the store, so that a snapshot waits to replace it.
    store: Arc<RwLock<Arc<Store>>>,
    applied_state: Arc<Mutex<AppliedState>>,
    has_deferred: Arc<Notify>,
    data_dir: Arc<PathBuf>,
}

/// How far the log is applied. It is saved with the data, as the store's bookmark.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct AppliedState {
    applied: Option<LogId>,
    membership: Membership,
    /// The index of the last [`Proposal::Open`].
    broker: Option<u64>,
}

impl AppliedState {
    fn read(last_applied: &[u8]) -> anyhow::Result<Self> {
        if last_applied.is_empty() {
            Ok(Self::default())
        } else {
            decode(last_applied)
        }
    }

    /// Also returns the entry's batch for the store, which may be empty.
    fn advance(&mut self, entry: Entry) -> (ApplyResult, Bytes) {
        self.applied = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Blank => {}
            EntryPayload::Membership(members) => {
                self.membership = Membership::new(self.applied, members);
            }
            EntryPayload::Normal(Proposal::Open) => self.broker = Some(entry.log_id.index),
            EntryPayload::Normal(Proposal::Records { broker, records }) => {
                if Some(broker) != self.broker {
                    return (ApplyResult::Superseded, Bytes::new());
                }
                return (ApplyResult::Applied, records);
            }
        }
        (ApplyResult::Applied, Bytes::new())
    }

    fn into_meta(self) -> SnapshotMeta {
        let snapshot_id = self
            .applied
            .map(|applied| applied.to_string())
            .unwrap_or_default();
        SnapshotMeta {
            last_log_id: self.applied,
            last_membership: self.membership,
            snapshot_id,
        }
    }
}

pub(crate) enum SnapshotData {
    /// The store itself. When it is written out, it may be newer than the snapshot's metadata.
    Live(StateMachine),
    Written(File),
}

impl SnapshotData {
    /// Returns the snapshot as a file, with the metadata that matches the file.
    pub(crate) async fn write_out(
        self,
        meta: SnapshotMeta,
    ) -> anyhow::Result<(SnapshotMeta, File)> {
        let machine = match self {
            Self::Written(file) => return Ok((meta, file)),
            Self::Live(machine) => machine,
        };
        let store = machine.store().await;
        blocking(move || {
            let file = machine.scratch_file()?;
            let last_applied = store.export_snapshot(file.try_clone()?)?;
            Ok((AppliedState::read(&last_applied)?.into_meta(), file))
        })
        .await
    }
}

/// A leader that waited for disk space would keep the others from taking over.
fn without_waiting_for_space(store: Store) -> Arc<Store> {
    store.stop_waiting();
    Arc::new(store)
}

impl StateMachine {
    /// Unless the node `has_joined` a cluster, a bookmark in its store is left from another.
    pub(super) fn new(store: Store, data_dir: &Path, has_joined: bool) -> anyhow::Result<Self> {
        let last_applied = if has_joined {
            store.last_applied()
        } else {
            Vec::new()
        };
        Ok(Self {
            applied_state: Arc::new(Mutex::new(AppliedState::read(&last_applied)?)),
            store: Arc::new(RwLock::new(without_waiting_for_space(store))),
            has_deferred: Arc::default(),
            data_dir: Arc::new(data_dir.to_owned()),
        })
    }

    /// No snapshot replaces the store while this is held.
    pub(crate) async fn store(&self) -> OwnedRwLockReadGuard<Arc<Store>> {
        Arc::clone(&self.store).read_owned().await
    }

    /// The store, unless a snapshot is replacing it.
    pub(crate) fn try_store(&self) -> Option<Arc<Store>> {
        self.store.try_read().ok().as_deref().cloned()
    }

    pub(crate) fn applied(&self) -> Option<LogId> {
        self.applied_state.lock().applied
    }

    /// A file beside the data that has no name, so that no crash leaves it behind.
    pub(crate) fn scratch_file(&self) -> std::io::Result<File> {
        tempfile::tempfile_in(&*self.data_dir)
    }

    /// Forgets how far an earlier cluster's log was applied, before this node founds a new one.
    pub(crate) async fn clear_last_applied(&self) -> anyhow::Result<()> {
        self.store().await.defer(Bytes::new(), Vec::new());
        self.flush().await
    }

    /// Puts all that has been applied on the disk.
    pub(crate) async fn flush(&self) -> anyhow::Result<()> {
        let store = self.store().await;
        blocking(move || Ok(store.flush()?)).await
    }

    /// Keeps the disk close behind what is applied. It returns only if the store fails.
    pub(crate) async fn flush_when_needed(&self) -> anyhow::Result<()> {
        loop {
            self.has_deferred.notified().await;
            self.flush().await?;
            sleep(FLUSH_PAUSE).await;
        }
    }

    async fn install(&self, meta: SnapshotMeta, snapshot: SnapshotData) -> anyhow::Result<()> {
        let (_, file) = snapshot.write_out(meta).await?;
        let mut store = Arc::clone(&self.store).write_owned().await;
        let applied_state = blocking(move || {
            *store = without_waiting_for_space(store.replace_with_snapshot(file)?);
            AppliedState::read(&store.last_applied())
        });
        let applied_state = applied_state.await?;
        *self.applied_state.lock() = applied_state;
        Ok(())
    }

    fn snapshot(&self) -> Snapshot<Types> {
        let meta = self.applied_state.lock().clone().into_meta();
        Snapshot {
            meta,
            snapshot: Box::new(SnapshotData::Live(self.clone())),
        }
    }
}

impl RaftSnapshotBuilder<Types> for StateMachine {
    async fn build_snapshot(&mut self) -> StorageResult<Snapshot<Types>> {
        // In this order, so that the disk has all that the snapshot says it holds.
        let snapshot = self.snapshot();
        self.flush().await.map_err(fatal)?;
        Ok(snapshot)
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> StorageResult<(Option<LogId>, Membership)> {
        let AppliedState {
            applied,
            membership,
            ..
        } = self.applied_state.lock().clone();
        Ok((applied, membership))
    }

    async fn apply<I>(&mut self, entries: I) -> StorageResult<Vec<ApplyResult>>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let (mut results, mut must_flush) = (Vec::new(), false);
        let store = self.store().await;
        for entry in entries {
            // A broker opens on what the files hold. The other entries without a batch are as rare.
            must_flush |= batch(&entry).is_none();
            let mut applied_state = self.applied_state.lock();
            let (result, batch) = applied_state.advance(entry);
            must_flush |= store.defer(batch, encode(&*applied_state)) > MAX_DEFERRED_BYTES;
            results.push(result);
        }
        drop(store);
        if must_flush {
            self.flush().await.map_err(fatal)?;
        } else {
            self.has_deferred.notify_one();
        }
        Ok(results)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> StorageResult<Box<SnapshotData>> {
        let file = self.scratch_file().map_err(|error| fatal(error.into()))?;
        Ok(Box::new(SnapshotData::Written(file)))
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMeta,
        snapshot: Box<SnapshotData>,
    ) -> StorageResult<()> {
        self.install(meta.clone(), *snapshot).await.map_err(fatal)
    }

    async fn get_current_snapshot(&mut self) -> StorageResult<Option<Snapshot<Types>>> {
        Ok(self.applied().map(|_| self.snapshot()))
    }
}
