//! A broker on several machines. The nodes agree, through Raft, on the order of the journal's
//! batches, and each applies them to a store of its own. The leader serves.
//!
//! Linking this crate adds the `cluster:` key and the command `cluster`.
//!
//! Start reading at `node/running.rs`, which starts a node and lists its background tasks. Then
//! follow one batch: `node/term.rs` proposes it, `storage/log.rs` syncs it while `link/appends.rs`
//! sends it, `node/receiver.rs` takes it on a follower, and `storage/machine.rs` applies it.
//!
//! | Module | Job |
//! |---|---|
//! | `node` | Founding and joining, elections, membership changes, and giving up leadership |
//! | `storage` | The Raft log, the state file, and the core's store as the state machine |
//! | `link` | TLS connections between nodes, and the messages on them |
//! | `watchdog` | Notices a disk that hangs |
//! | `raft` | The types and settings that openraft is given |
//! | `options`, `commands` | The YAML keys, and `postyard cluster` |

mod commands;
#[cfg(fuzzing)]
pub mod fuzz;
mod link;
mod node;
mod options;
mod raft;
mod storage;
mod watchdog;

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use broker_core::register_replication;
use broker_core::replication::{Listeners, Replica, Replication};
use broker_core::table::{OptionError, Table};

use self::node::RunningNode;
use self::options::Options;

const NAME: &str = "cluster";

struct Cluster;

register_replication!(Cluster);

#[async_trait]
impl Replication for Cluster {
    fn name(&self) -> &'static str {
        NAME
    }

    fn summary(&self) -> &'static str {
        "several nodes that keep the same durable state, through Raft"
    }

    fn check(&self, options: &Table) -> Result<(), OptionError> {
        Options::read(options).map(drop)
    }

    async fn start(
        &self,
        options: &Table,
        data_dir: &Path,
        listeners: Listeners,
    ) -> anyhow::Result<Arc<dyn Replica>> {
        Ok(Arc::new(
            RunningNode::start(Options::read(options)?, data_dir, listeners).await?,
        ))
    }

    async fn bootstrap(
        &self,
        options: &Table,
        data_dir: &Path,
        listeners: Listeners,
    ) -> anyhow::Result<Arc<dyn Replica>> {
        let options = Options {
            bootstrap: true,
            ..Options::read(options)?
        };
        Ok(Arc::new(
            RunningNode::start(options, data_dir, listeners).await?,
        ))
    }
}

/// Runs file work, or slow arithmetic, on another thread.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
