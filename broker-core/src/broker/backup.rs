//! Takes and restores backups. To take one, a thread reads the store, and stays only a few chunks
//! ahead of the caller.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use postyard_store::BackupError;
use postyard_types::{Receipt, StorageFailure, receipt};
use tokio::sync::mpsc;

use super::Broker;
use crate::error::BrokerError;
use crate::host::Host;
use crate::vhost::states::is_state_queue;

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 4;

/// A backup that is being taken. The store is not compacted until this is read to its end or dropped.
#[derive(Debug)]
pub struct Backup {
    chunks: mpsc::Receiver<Vec<u8>>,
    outcome: Receipt,
}

impl Backup {
    /// The next bytes of the backup file, or `None` once it is complete.
    pub async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>, BrokerError> {
        let chunk = self.chunks.recv().await;
        if chunk.is_none() {
            std::mem::take(&mut self.outcome).await?;
        }
        Ok(chunk)
    }
}

impl Broker {
    /// Begins a backup of all durable state, in every virtual host, as of one moment. It has all that
    /// was confirmed before this call. Only an administrator may call it, and one runs at a time.
    pub async fn backup(&self) -> Result<Backup, BrokerError> {
        self.check_admin()?;
        let host = &self.instance.host;
        let Ok(only_one) = Arc::clone(&host.backup).try_lock_owned() else {
            let setting = "the number of backups at once";
            return Err(BrokerError::LimitReached { setting, limit: 1 });
        };
        // Nothing else waits for acknowledgements to be stored, and they belong in the backup.
        self.barrier().await?;
        let (sender, chunks) = mpsc::channel(CHUNKS_AHEAD);
        let (confirmer, outcome) = receipt::pending();
        let pipe = Pipe {
            host: Arc::clone(host),
            sender,
            began_with_room: !host.disk_space.is_low(host.clock.now()),
        };
        let write = move || {
            let store = Arc::clone(&pipe.host.store);
            let written = store.back_up(BufWriter::with_capacity(CHUNK_BYTES, pipe));
            drop(only_one);
            match &written {
                Ok(()) => tracing::info!("a backup was taken"),
                Err(error) => tracing::warn!("a backup was not completed: {error}"),
            }
            let _ = confirmer.send(written.map_err(StorageFailure::new));
        };
        host.tasks.spawn_blocking_on(write, &host.runtime);
        Ok(Backup { chunks, outcome })
    }
}

/// The thread's end of a [`Backup`].
struct Pipe {
    host: Arc<Host>,
    sender: mpsc::Sender<Vec<u8>>,
    began_with_room: bool,
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let host = &self.host;
        // Publishers wait on a low disk, and the compaction that may free them waits for the backup.
        if self.began_with_room && host.disk_space.is_low(host.clock.now()) {
            return Err(io::Error::other("the broker's disk has run low"));
        }
        let chunk = &bytes[..bytes.len().min(CHUNK_BYTES)];
        let send = self.sender.send(chunk.to_vec());
        match host
            .runtime
            .block_on(host.closing.run_until_cancelled(send))
        {
            Some(Ok(())) => Ok(chunk.len()),
            Some(Err(_)) => Err(io::Error::other("its reader has left")),
            None => Err(io::Error::other("the broker is stopping")),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What a backup held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// The number of durable queues and streams.
    pub queues: usize,
    /// The number of messages in them.
    pub messages: u64,
}

/// Makes a data directory from a backup. The directory must be empty or missing, and after an error
/// it is as it was. This blocks.
pub fn restore(file: &Path, data_dir: &Path) -> Result<Restored, BackupError> {
    let mut queues = postyard_store::restore(file, data_dir)?.queues;
    queues.retain(|_, queue| !is_state_queue(&queue.spec.name));
    Ok(Restored {
        queues: queues.len(),
        messages: queues.values().map(|queue| queue.live.len()).sum(),
    })
}
