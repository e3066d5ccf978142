//! The core's store as Raft's state machine.
//!
//! The store is durable, and its bookmark says how far it has applied the log. So it is its own
//! snapshot: taking one copies nothing, and only a node that needs one has it written out.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broker_core::store::{Records, Store};
use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use super::log::{Outcome, fatal};
use super::{decode, encode};
use crate::blocking;
use crate::raft::{Entry, LogId, Membership, Proposal, SnapshotMeta, Types, Verdict};

/// Clones share the store.
#[derive(Clone)]
pub(crate) struct Machine {
    /// Read-locked by whatever uses the store, so that a snapshot waits to replace it.
    store: Arc<RwLock<Arc<Store>>>,
    position: Arc<Mutex<Position>>,
    data_dir: Arc<PathBuf>,
}

/// The store's bookmark.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Position {
    applied: Option<LogId>,
    membership: Membership,
    /// The index of the last [`Proposal::Open`].
    broker: Option<u64>,
}

impl Position {
    fn read(bookmark: &[u8]) -> anyhow::Result<Self> {
        if bookmark.is_empty() { Ok(Self::default()) } else { decode(bookmark) }
    }

    fn advance(&mut self, entry: Entry, batch: &mut Vec<u8>) -> Verdict {
        self.applied = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Blank => {}
            EntryPayload::Membership(members) => {
                self.membership = Membership::new(self.applied, members);
            }
            EntryPayload::Normal(Proposal::Open) => self.broker = Some(entry.log_id.index),
            EntryPayload::Normal(Proposal::Records { broker, records }) => {
                if Some(broker) != self.broker {
                    return Verdict::Superseded;
                }
                batch.extend_from_slice(&records);
            }
        }
        Verdict::Applied
    }

    fn into_meta(self) -> SnapshotMeta {
        let snapshot_id = self.applied.map(|applied| applied.to_string()).unwrap_or_default();
        SnapshotMeta { last_log_id: self.applied, last_membership: self.membership, snapshot_id }
    }
}

pub(crate) enum SnapshotData {
    /// The store as it will be when it is written out, which is no older than its description.
    Live(Machine),
    Written(File),
}

impl SnapshotData {
    /// The file, and a description that replaces the given one if it is newer.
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
            let bookmark = store.export_snapshot(file.try_clone()?)?;
            Ok((Position::read(&bookmark)?.into_meta(), file))
        })
        .await
    }
}

/// A leader that waited for disk space would keep the others from taking over.
fn impatient(store: Store) -> Arc<Store> {
    store.stop_waiting();
    Arc::new(store)
}

impl Machine {
    /// Unless the node `has_joined` a cluster, a bookmark in its store is left from another.
    pub(super) fn new(store: Store, data_dir: &Path, has_joined: bool) -> anyhow::Result<Self> {
        let bookmark = if has_joined { store.bookmark() } else { Vec::new() };
        Ok(Self {
            position: Arc::new(Mutex::new(Position::read(&bookmark)?)),
            store: Arc::new(RwLock::new(impatient(store))),
            data_dir: Arc::new(data_dir.to_owned()),
        })
    }

    /// No snapshot replaces the store while this is held.
    pub(crate) async fn store(&self) -> OwnedRwLockReadGuard<Arc<Store>> {
        Arc::clone(&self.store).read_owned().await
    }

    pub(crate) fn applied(&self) -> Option<LogId> {
        self.position.lock().applied
    }

    /// A file beside the data that has no name, so that no crash leaves it behind.
    pub(crate) fn scratch_file(&self) -> std::io::Result<File> {
        tempfile::tempfile_in(&*self.data_dir)
    }

    /// For a store that is about to found a cluster.
    pub(crate) async fn clear_bookmark(&self) -> anyhow::Result<()> {
        self.commit(Vec::new(), &[]).await
    }

    async fn commit(&self, batch: Vec<u8>, bookmark: &[u8]) -> anyhow::Result<()> {
        let (store, mut records) = (self.store().await, Records::from_bytes(batch));
        records.set_bookmark(bookmark);
        blocking(move || Ok(store.apply(&records)?)).await
    }

    async fn install(&self, meta: SnapshotMeta, snapshot: SnapshotData) -> anyhow::Result<()> {
        let (_, file) = snapshot.write_out(meta).await?;
        let mut store = Arc::clone(&self.store).write_owned().await;
        let position = blocking(move || {
            *store = impatient(store.replace_with_snapshot(file)?);
            Position::read(&store.bookmark())
        });
        let position = position.await?;
        *self.position.lock() = position;
        Ok(())
    }

    fn snapshot(&self) -> Snapshot<Types> {
        let meta = self.position.lock().clone().into_meta();
        Snapshot { meta, snapshot: Box::new(SnapshotData::Live(self.clone())) }
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    async fn build_snapshot(&mut self) -> Outcome<Snapshot<Types>> {
        Ok(self.snapshot())
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Outcome<(Option<LogId>, Membership)> {
        let Position { applied, membership, .. } = self.position.lock().clone();
        Ok((applied, membership))
    }

    async fn apply<I>(&mut self, entries: I) -> Outcome<Vec<Verdict>>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let (mut position, mut batch) = (self.position.lock().clone(), Vec::new());
        let verdicts =
            entries.into_iter().map(|entry| position.advance(entry, &mut batch)).collect();
        self.commit(batch, &encode(&position)).await.map_err(fatal)?;
        *self.position.lock() = position;
        Ok(verdicts)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Outcome<Box<SnapshotData>> {
        let file = self.scratch_file().map_err(|error| fatal(error.into()))?;
        Ok(Box::new(SnapshotData::Written(file)))
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMeta,
        snapshot: Box<SnapshotData>,
    ) -> Outcome<()> {
        self.install(meta.clone(), *snapshot).await.map_err(fatal)
    }

    async fn get_current_snapshot(&mut self) -> Outcome<Option<Snapshot<Types>>> {
        Ok(self.applied().map(|_| self.snapshot()))
    }
}
