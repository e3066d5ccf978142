//! The seam between the commit thread and the store, or the cluster that replicates it.

use async_trait::async_trait;
use postyard_store::{FEATURE_LEVEL, Records, Store};
use postyard_types::StorageFailure;

use super::cluster::Status;

/// Makes records durable. On one machine that is the [`Store`] itself.
#[async_trait]
pub trait Journal: Send + Sync {
    /// Resolves once the records are durable and have been [applied](Store::apply) to this
    /// machine's store, or [deferred](Store::defer) where it [allows](Store::can_defer) that. After
    /// a failure the broker confirms nothing more, and stops.
    ///
    /// Calls come one at a time, in order, on a thread of their own, which may block.
    async fn append(&self, records: Records) -> Result<(), StorageFailure>;

    /// The nodes that it commits through, if it is replicated.
    fn status(&self) -> Option<Status> {
        None
    }

    /// The lowest [`FEATURE_LEVEL`] among the nodes that it commits through. Records that need a
    /// higher level must not be appended. A node that is away counts with its last known level,
    /// or else with 1.
    fn feature_level(&self) -> u32 {
        FEATURE_LEVEL
    }
}

#[async_trait]
impl Journal for Store {
    async fn append(&self, records: Records) -> Result<(), StorageFailure> {
        self.apply(&records).map_err(StorageFailure::new)
    }
}
