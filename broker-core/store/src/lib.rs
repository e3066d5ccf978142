//! Durable state: a deterministic `apply(records)` machine over checksummed files.
//!
//! Records are appended to the open journal segment and synced. Only then do they change the
//! [`Catalog`], which says what exists and which messages are live (not yet settled). Every segment
//! begins with a checkpoint of the catalog, so recovery replays just the open one, and sealed
//! segments matter only for the message bodies in them. Records name messages by number, never by
//! position, so any machine that applies the same records holds the same state.
//!
//! Start with `record.rs`, which lists all that can happen. [`Store::apply`] takes a batch of
//! records, `writer.rs` commits it, `catalog.rs` applies it, and `recovery.rs` opens a store after
//! any stop. `docs/design.md` describes the files.
//!
//! The store knows nothing of running queues, sockets or replication. It is not a stable API.

mod backup;
mod catalog;
mod compaction;
mod data_dir;
mod deferred;
mod disk;
mod disk_calls;
mod error;
mod extensions;
mod format_1;
mod frame;
#[cfg(fuzzing)]
pub mod fuzz;
mod log_file;
mod names;
mod namespace;
mod publish;
mod reader;
mod record;
mod recovery;
mod repair;
mod replay;
mod retries;
mod salvage;
mod scanner;
mod segment;
#[cfg(any(test, feature = "simulation"))]
pub mod simulation;
mod snapshot;
mod streams;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};

use self::data_dir::DataDirLock;
use self::deferred::Deferred;
use self::disk::Disk;
use self::segment::Segments;
use self::streams::{Overrides, Streams};
use self::writer::Writer;

pub use backup::{BackupError, restore, verify};
pub use catalog::{Attempts, Catalog, StoredQueue, VhostCatalog};
pub use data_dir::refuse_shared;
pub use disk_calls::DiskCall;
pub use error::StoreError;
pub use extensions::CORE_RECORDS;
pub use log_file::LogFile;
pub use namespace::Namespace;
pub use publish::{Publish, Span};
pub use reader::RecordReader;
pub use record::Records;
pub use record::{Change, Record};
pub use repair::{Repair, repair};

/// Numbers a queue for life: a queue that is deleted and declared again gets a new one.
pub type QueueId = u64;
/// Numbers the publish records, from 1, in journal order.
pub type RecordId = u64;

/// What this version can read. It rises when a feature stores something that older versions
/// cannot open. The first release is level 1.
pub const FEATURE_LEVEL: u32 = 2;

const SEGMENT_BYTES: u64 = 32 << 20;

/// The durable contents of a data directory. Its methods block.
pub struct Store {
    disk: Arc<dyn Disk>,
    segment_bytes: u64,
    /// Held for all of a commit; `None` once the store has failed or closed.
    writer: Mutex<Option<Writer>>,
    /// Never held while writing or syncing, so that reads do not wait for a commit.
    contents: Mutex<Contents>,
    deferred: Deferred,
    streams: Streams,
    retentions: Overrides,
    /// `false` once the store is closed. Compaction locks it for writing, and a snapshot for reading,
    /// so that the snapshot's files stay.
    may_compact: RwLock<bool>,
    waits_for_space: AtomicBool,
    lock: Mutex<Option<DataDirLock>>,
}

struct Contents {
    catalog: Catalog,
    segments: Segments,
}

impl Store {
    /// Locks the directory, creating it if need be, checks every file and recovers.
    pub fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let (lock, disk) = data_dir::open(data_dir)?;
        Self::recover(lock, disk)
    }

    fn recover(lock: DataDirLock, disk: Arc<dyn Disk>) -> Result<Self, StoreError> {
        let store = recovery::recover(disk, SEGMENT_BYTES)?;
        store.waits_for_space.store(true, Ordering::Relaxed);
        *store.lock.lock() = Some(lock);
        Ok(store)
    }

    /// Writes and syncs the records, then applies them. After a crash, either all of them have
    /// happened or none. While the disk is full it waits; after any other error the store takes
    /// no more records.
    pub fn apply(&self, records: &Records) -> Result<(), StoreError> {
        let decoded = records.decode().ok_or(StoreError::MalformedRecords)?;
        let mut slot = self.writer.lock();
        let mut writer = slot.take().ok_or(StoreError::Closed)?;
        self.commit(&mut writer, records, &decoded)?;
        *slot = Some(writer);
        Ok(())
    }

    /// The value that was last [set](Records::set_last_applied), or else nothing. A replicated
    /// journal keeps its log position here, where it cannot disagree with the data.
    pub fn last_applied(&self) -> Vec<u8> {
        self.catalog(Catalog::last_applied)
    }

    /// Whether nothing has ever been stored in it.
    pub fn is_blank(&self) -> bool {
        self.catalog(|catalog| *catalog == Catalog::default())
    }

    /// Reads the catalog. Commits wait meanwhile, so `read` must be quick.
    pub fn catalog<T>(&self, read: impl FnOnce(&Catalog) -> T) -> T {
        read(&self.contents.lock().catalog)
    }

    /// Makes a commit that waits for disk space fail instead.
    pub fn stop_waiting(&self) {
        self.waits_for_space.store(false, Ordering::Relaxed);
    }

    /// Stops all writing and unlocks the directory, whoever still holds the store.
    pub fn close(&self) {
        self.stop_writing();
    }

    fn stop_writing(&self) -> Option<DataDirLock> {
        self.stop_waiting();
        *self.may_compact.write() = false;
        if let Some(mut writer) = self.writer.lock().take() {
            // If this fails, the next start does it.
            let _ = writer.frames.cut_padding();
        }
        self.lock.lock().take()
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store")
            .field("folder", &self.disk.path(""))
            .finish_non_exhaustive()
    }
}
