//! Turns a stopped node's data directory into a single broker's, when its cluster is lost.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use openraft::storage::RaftStateMachine;
use openraft::{LogIdOptionExt, RaftLogReader};

use crate::options::Options;
use crate::{NAME, blocking};

/// Gives the store every entry of the log, and returns where the log has been put aside.
///
/// After a crash, confirmed entries may be only in the log. Nothing tells them from those that were
/// never committed, and keeping those too does no harm once the node has left.
pub(crate) async fn detach(data_dir: PathBuf, options: &Options) -> anyhow::Result<PathBuf> {
    let (folder, kept) = (data_dir.join(NAME), data_dir.join("cluster.detached"));
    ensure!(
        folder.is_dir(),
        "{} is not a node's data directory",
        data_dir.display()
    );
    ensure!(
        !kept.exists(),
        "{} is left from an earlier detach; move it away",
        kept.display()
    );
    let (node, log_bytes) = (options.node, options.log_bytes);
    let root = fs::File::open(&data_dir)?;
    let (mut log, mut machine) = blocking(move || super::open(&data_dir, node, log_bytes)).await?;
    let entries = log
        .try_get_log_entries(machine.applied().next_index()..)
        .await?;
    // A store with uncommitted entries must never rejoin the cluster. The log goes last, so that a
    // store that lacks entries is never taken for a single broker's.
    log.update(|state| state.is_detaching = true).await?;
    machine.apply(entries).await?;
    machine.flush().await?;
    fs::rename(&folder, &kept)
        .and_then(|()| root.sync_all())
        .with_context(|| format!("cannot move the log to {}", kept.display()))?;
    Ok(kept)
}
