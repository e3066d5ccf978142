//! What a broker has once, for all of its virtual hosts: users, clients, memory budgets, the store
//! and the thread that commits to it.
//!
//! Nothing here knows a queue or an exchange.

pub mod access;
pub(crate) mod clients;
pub mod cluster;
pub(crate) mod committer;
pub(crate) mod counters;
mod disk_space;
pub(crate) mod history;
pub(crate) mod journal;
pub(crate) mod maintenance;
pub(crate) mod memory;
pub(crate) mod quotas;
pub(crate) mod rates;
pub(crate) mod scope;
pub(crate) mod spill;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use postyard_net::InputBudget;
use postyard_store::{QueueId, Store, StoreError};
use postyard_types::StorageFailure;
use postyard_types::budget::Budget;
use postyard_types::clock::Clock;
use postyard_types::spec::{ExchangeSpec, Limits};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, SetOnce};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::access::{Authenticator, Users};
use self::clients::Clients;
use self::committer::Committer;

use self::disk_space::DiskSpace;
use self::history::QueueHistories;
use self::journal::Journal;
use self::memory::Memory;
use self::quotas::Quotas;
use self::rates::Activity;
use self::spill::Spill;
use crate::error::BrokerError;

/// Each read takes a thread, a descriptor or two, and a page of memory.
const CONCURRENT_READS: usize = 8;
const FORMAT_2_LEVEL: u32 = 2;
const READ_RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Host {
    pub(crate) limits: Limits,
    pub(crate) data_dir: PathBuf,
    /// The exchanges that the listeners need in every virtual host.
    pub(crate) standard_exchanges: Vec<ExchangeSpec>,
    pub(crate) authenticator: Arc<Authenticator>,
    pub(crate) clients: Clients,
    pub(crate) clock: Clock,
    pub(crate) store: Arc<Store>,
    pub(crate) journal: Arc<dyn Journal>,
    pub(crate) committer: Committer,
    pub(crate) spill: Spill,
    pub(crate) memory: Memory,
    /// The budget for messages that consumers hold and have not settled.
    pub(crate) unsettled: Arc<Budget>,
    /// The budget for messages that have been read from streams, and not yet delivered.
    pub(crate) read_ahead: Arc<Budget>,
    /// The budget for the keyed state of exchanges and protocols.
    pub(crate) state: Arc<Budget>,
    pub(crate) quotas: Quotas,
    pub(crate) activity: Arc<Activity>,
    pub(crate) queue_histories: Mutex<QueueHistories>,
    pub(crate) runtime: Handle,
    pub(crate) is_stopping: AtomicBool,
    pub(crate) input: InputBudget,
    pub(crate) disk_space: DiskSpace,
    pub(crate) failure: SetOnce<StorageFailure>,
    pub(crate) closing: CancellationToken,
    pub(crate) tasks: TaskTracker,
    /// Locked while a backup is being taken.
    pub(crate) backup: Arc<tokio::sync::Mutex<()>>,
    last_queue: AtomicU64,
    reads: Semaphore,
}

impl Host {
    pub(crate) fn new(
        store: Arc<Store>,
        journal: Arc<dyn Journal>,
        data_dir: &Path,
        limits: Limits,
        users: Users,
        standard_exchanges: Vec<ExchangeSpec>,
    ) -> Result<Self, StoreError> {
        let size = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
        let memory = size(limits.memory);
        Ok(Self {
            data_dir: data_dir.to_owned(),
            standard_exchanges,
            authenticator: Arc::new(Authenticator::new(users)),
            clients: Clients::default(),
            last_queue: AtomicU64::new(store.catalog(|catalog| catalog.last_queue)),
            clock: Clock::start(),
            committer: Committer::new(
                store.catalog(|catalog| catalog.last_record),
                (memory / 8).min(8 << 20),
            ),
            store,
            journal,
            spill: Spill::open(data_dir)?,
            memory: Memory::new(memory),
            unsettled: Budget::new(memory / 2),
            read_ahead: Budget::new(memory / 4),
            state: Budget::new(memory / 2),
            quotas: Quotas::new(&limits),
            activity: Arc::default(),
            queue_histories: Mutex::default(),
            runtime: Handle::current(),
            is_stopping: AtomicBool::new(false),
            input: InputBudget::new(
                (memory / 2).max(size(4 * limits.max_message_size) + (1 << 20)),
            ),
            disk_space: DiskSpace::new(data_dir.to_owned(), limits.min_free_disk),
            failure: SetOnce::new(),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
            backup: Arc::default(),
            reads: Semaphore::new(CONCURRENT_READS),
            limits,
        })
    }

    /// The number for a new queue. All virtual hosts share the journal, and so the numbers.
    pub(crate) fn next_queue_id(&self) -> QueueId {
        self.last_queue.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Fails if a node of the cluster could not read format 2 yet.
    pub(crate) fn check_upgraded(&self) -> Result<(), BrokerError> {
        if self.journal.feature_level() < FORMAT_2_LEVEL {
            return Err(BrokerError::NotUpgraded);
        }
        Ok(())
    }

    /// Runs a task until it ends or the broker closes.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn_on(
            self.closing.clone().run_until_cancelled_owned(task),
            &self.runtime,
        );
    }

    /// Runs file work on another thread. Closing waits for it.
    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        match self.tasks.spawn_blocking_on(work, &self.runtime).await {
            Ok(result) => result,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            Err(_runtime_is_stopping) => std::future::pending().await,
        }
    }

    /// Runs a read on another thread, and again while there is no descriptor for it.
    pub(crate) async fn read_disk<T: Send + 'static>(
        &self,
        read: impl Fn() -> Result<T, StoreError> + Clone + Send + 'static,
    ) -> Result<T, StoreError> {
        let _permit = self.reads.acquire().await;
        loop {
            match self.blocking(read.clone()).await {
                Err(error) if error.is_shortage() => tokio::time::sleep(READ_RETRY).await,
                outcome => return outcome,
            }
        }
    }

    /// Reports that messages can no longer be stored or read. The first cause is kept.
    pub(crate) fn fail(&self, cause: impl Display) {
        let _ = self.failure.set(StorageFailure::new(cause));
    }
}
