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
use crate::{DuplicatePlugin, StorageFailure, exchange, replication};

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
    #[non_exhaustive]
    Topology { subject: String, cause: BrokerError },

    #[error(
        "queue `{queue}` holds {messages} messages, which changing {difference} could discard; undo the change, drain the queue first, or start once with --accept-loss"
    )]
    #[non_exhaustive]
    WouldDiscard { queue: String, messages: u64, difference: String },
}

impl Broker {
    /// Recovers the configuration's `data_dir`, and declares its exchanges and queues. It starts
    /// no listener.
    pub async fn open(config: &Config) -> Result<Self, OpenError> {
        let store = off_thread(config, |config| {
            check(config)?;
            let data_dir = config.data_path();
            replication::refuse_replicated(&data_dir)?;
            Ok(Arc::new(Store::open(&data_dir)?))
        });
        let store = store.await?;
        Self::start(config, Arc::clone(&store), Arc::<Store>::clone(&store), Some(store)).await
    }

    /// Like [`open`](Self::open), on the open store of that `data_dir`, which it changes only
    /// through `journal` and leaves open. No other broker may be using the store.
    #[doc(hidden)]
    pub async fn open_on(
        config: &Config,
        store: Arc<Store>,
        journal: Arc<dyn Journal>,
    ) -> Result<Self, OpenError> {
        off_thread(config, check).await?;
        Self::start(config, store, journal, None).await
    }

    async fn start(
        config: &Config,
        store: Arc<Store>,
        journal: Arc<dyn Journal>,
        own_store: Option<Arc<Store>>,
    ) -> Result<Self, OpenError> {
        let gatekeeper = Arc::new(Gatekeeper::new(Users::new(&config.users)?));
        let topology = off_thread(config, |config| recover(config, store)).await?;
        let shared = Arc::clone(&topology.shared);
        let is_committing = start_committer(&shared, Arc::clone(&journal))?;
        let inner = Arc::new(Inner {
            topology: RwLock::new(topology),
            shared,
            gatekeeper,
            clients: Mutex::default(),
            plugin_states: Default::default(),
            is_committing,
            journal,
            own_store,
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
        let (closing, store) = (Arc::clone(shared), self.inner.own_store.clone());
        let released = shared.blocking(move || {
            closing.spill.close();
            store.inspect(|store| store.close());
        });
        released.await;
        shared.failure.get().cloned().map_or(Ok(()), Err)
    }
}

impl Inner {
    fn stop_tasks(&self) {
        self.shared.closing.cancel();
        self.own_store.iter().for_each(|store| store.stop_waiting());
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.stop_tasks();
        self.shared.committer.close();
    }
}

async fn off_thread<T: Send + 'static>(
    config: &Config,
    work: impl FnOnce(&Config) -> Result<T, OpenError> + Send + 'static,
) -> Result<T, OpenError> {
    let config = config.clone();
    tokio::task::spawn_blocking(move || work(&config)).await.map_err(StorageFailure::new)?
}

fn check(config: &Config) -> Result<(), OpenError> {
    exchange::registered()?;
    Ok(config.check()?)
}

fn recover(config: &Config, store: Arc<Store>) -> Result<Topology, OpenError> {
    let graph = Graph::new()?;
    let ledger = store.ledger(Ledger::clone);
    let shared = Arc::new(Shared::new(store, &config.data_path(), config.limits.clone())?);
    let mut topology = Topology::new(graph, ledger.last_queue, Arc::clone(&shared));
    deploy::deploy(&mut topology, &ledger, config)?;
    topology.graph.limits = Some(config.limits.clone());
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
