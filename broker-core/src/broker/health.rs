//! Whether the broker can do its job, which is to take messages and confirm them.

use std::time::Duration;

use super::Broker;
use crate::host::cluster::Status;

const STUCK_AFTER: Duration = Duration::from_secs(5);

/// Why a broker cannot take messages now. The text names no file, so anyone may be shown it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum Unhealthy {
    #[error("storage has failed")]
    StorageFailed,

    #[error("the disk is full, or has less free space than limits.min_free_disk")]
    LowDisk,

    #[error("a commit to the journal has waited for more than {STUCK_AFTER:?}")]
    JournalStuck,

    #[error("this node's disk has stalled")]
    DiskStalled,

    #[error("this node is in touch with no leader")]
    NoLeader,
}

impl Broker {
    /// Fails while the broker cannot take messages. It writes nothing, and does not wait.
    pub fn check_health(&self) -> Result<(), Unhealthy> {
        let host = &self.instance.host;
        if let Some(status) = self.replication() {
            status.check_health()?;
        }
        let appending_since = *host.committer.appending_since.lock();
        if host.failure.initialized() {
            Err(Unhealthy::StorageFailed)
        } else if host.disk_space.is_low(host.clock.now()) || host.disk_space.is_full() {
            Err(Unhealthy::LowDisk)
        } else if appending_since.is_some_and(|since| since.elapsed() > STUCK_AFTER) {
            Err(Unhealthy::JournalStuck)
        } else {
            Ok(())
        }
    }
}

impl Status {
    /// Like [`Broker::check_health`], for a node that passes its clients to the leader.
    pub fn check_health(&self) -> Result<(), Unhealthy> {
        if self.stalled {
            return Err(Unhealthy::DiskStalled);
        }
        self.leader.map(drop).ok_or(Unhealthy::NoLeader)
    }
}
