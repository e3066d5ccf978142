//! Opening and closing a broker.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use super::topology::Topology;
use super::{Broker, BrokerError, Graph, Inner, Shared, deploy, memory, restore, tidying};
use crate::access::{Gatekeeper, Users};
use crate::config::Config;
use crate::store::{Journal, Ledger, Store, StoreError};
use crate::table::OptionError;
use crate::{DuplicatePlugin, StorageFailure};

/// A broker cannot start, or cannot reload. No stored message has been touched.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum OpenError {
    #[error(transparent)]
    Plugins(#[from] DuplicatePlugin),

    #[error(transparent)]
    Config(#[from] OptionError),

    #[error(transparent)]
    Store(#[from] StoreError),

    #[error(transparent)]
    Storage(#[from] StorageFailure),

    #[error("cannot set up {subject}: {cause}")]
    Topology { subject: String, cause: BrokerError },

    #[error(
        "queue `{queue}` holds {messages} messages, which changing {difference} could discard; undo the change, drain the queue first, or start once with --accept-loss"
    )]
    WouldDiscard { queue: String, messages: u64, difference: String },
}

impl Broker {
    /// Recovers the configuration's `data_dir`, and declares its exchanges and queues. It starts
    /// no listener.
    pub async fn open(config: &Config) -> Result<Self, OpenError> {
        Self::open_with(config, |store| store).await
    }

    /// Like [`open`](Self::open), but commits through the [`Journal`] that `journal` makes.
    pub async fn open_with(
        config: &Config,
        journal: impl FnOnce(Arc<Store>) -> Arc<dyn Journal>,
    ) -> Result<Self, OpenError> {
        let gatekeeper = Arc::new(Gatekeeper::new(Users::new(&config.users)?));
        let config = config.clone();
        let topology = tokio::task::spawn_blocking(move || recover(&config)).await;
        let topology = topology.map_err(StorageFailure::new)??;
        let shared = Arc::clone(&topology.shared);
        let is_committing = start_committer(&shared, journal(Arc::clone(&shared.store)))?;
        let inner = Arc::new(Inner {
            topology: RwLock::new(topology),
            shared,
            gatekeeper,
            clients: Mutex::default(),
            plugin_states: Default::default(),
            is_committing,
        });
        let broker = Self::internal(inner);
        let shared = &broker.inner.shared;
        shared.broker.get_or_init(|| Arc::downgrade(&broker.inner));

        let deployed = broker.inner.topology.write().record(false);
        deployed.await?;
        shared.spawn(memory::page_when_needed(Arc::clone(shared)));
        shared.spawn(tidying::tidy_when_needed(Arc::clone(shared)));
        broker.all_queues().iter().for_each(|queue| queue.touch());
        Ok(broker)
    }

    /// Resolves if storage fails. The broker then confirms nothing more, and should be closed.
    pub async fn failed(&self) -> StorageFailure {
        self.inner.shared.failure.wait().await.clone()
    }

    /// Call it before stopping the listeners, so that the consumers which they disconnect do not
    /// take `auto_delete` queues with them.
    pub fn prepare_to_close(&self) {
        self.inner.shared.is_stopping.store(true, Ordering::Release);
    }

    /// Commits what is pending, acknowledgements included, and unlocks the data directory. Stop
    /// the listeners first.
    pub async fn close(&self) -> Result<(), StorageFailure> {
        let shared = &self.inner.shared;
        self.inner.stop_tasks();
        shared.tasks.close();
        shared.tasks.wait().await;
        // Or a message that was rejected a moment ago would be back at the next start.
        for queue in self.all_queues() {
            self.bury(&queue, queue.take_dead()).await;
        }
        shared.committer.close();
        // Nothing is ever sent: the channel closes when the committer's thread ends.
        let _ = self.inner.is_committing.clone().changed().await;
        let closing = Arc::clone(shared);
        let released = shared.blocking(move || {
            closing.spill.close();
            closing.store.close();
        });
        released.await;
        shared.failure.get().cloned().map_or(Ok(()), Err)
    }
}

impl Inner {
    fn stop_tasks(&self) {
        self.shared.closing.cancel();
        self.shared.store.stop_waiting();
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.stop_tasks();
        self.shared.committer.close();
    }
}

fn recover(config: &Config) -> Result<Topology, OpenError> {
    let graph = Graph::new(&config.limits)?;
    config.check()?;
    let data_dir = config.folder.join(&config.data_dir);
    let store = Arc::new(Store::open(&data_dir)?);
    let ledger = store.ledger(Ledger::clone);
    let shared = Arc::new(Shared::new(store, &data_dir, config.limits.clone())?);
    let mut topology = Topology::new(graph, ledger.last_queue, Arc::clone(&shared));
    deploy::deploy(&mut topology, &ledger, config)?;
    restore::restore(&shared, &ledger, &topology.all_queues())?;
    Ok(topology)
}

fn start_committer(
    shared: &Arc<Shared>,
    journal: Arc<dyn Journal>,
) -> Result<watch::Receiver<()>, StoreError> {
    let (shared, (alive, is_committing)) = (Arc::clone(shared), watch::channel(()));
    let commit = move || {
        let _alive = alive;
        if let Err(failure) = shared.committer.run(&*journal, &shared.runtime) {
            shared.failure.set(failure).ok();
        }
    };
    let thread = std::thread::Builder::new().name("journal".into()).spawn(commit);
    thread.map_err(StoreError::io("start a thread for", Path::new("the journal")))?;
    Ok(is_committing)
}
