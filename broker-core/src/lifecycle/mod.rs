//! From a configuration file to a running broker, and to its end: checking, opening, reloading and
//! closing. This is the one module that uses all the others.

mod check;
mod check_topology;
mod clean_stop;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod recover;
mod restore;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::RwLock;
use postyard_store::{Store, StoreError};
use postyard_types::StorageFailure;
use postyard_types::clock::millis;
use postyard_types::spec::VhostSpec;
use tokio::sync::watch;

use self::recover::{Recovered, recover};
use crate::broker::tasks::Tasks;
use crate::broker::{Broker, Instance};
use crate::config::Config;
use crate::error::OpenError;
use crate::host::access::Users;
use crate::host::journal::Journal;
use crate::host::{Host, maintenance};
use crate::queue::{Queue, pager};
use crate::vhost::topology::deploy::setup_error;
use crate::vhost::topology::reload;
use crate::{exchange, replication};

impl Broker {
    /// Recovers the configuration's `data_dir`, and declares its exchanges and queues. It starts
    /// no listener.
    pub async fn open(config: &Config) -> Result<Self, OpenError> {
        let store = off_thread(config, |config| {
            exchange::registered()?;
            config.check()?;
            let data_dir = config.data_path();
            replication::refuse_replicated(&data_dir)?;
            Ok(Arc::new(Store::open(&data_dir)?))
        });
        let store = store.await?;
        Self::start(
            config,
            Arc::clone(&store),
            Arc::<Store>::clone(&store),
            Some(store),
        )
        .await
    }

    /// Like [`open`](Self::open), on the open store of that `data_dir`, which it changes only
    /// through `journal` and leaves open. No other broker may be using the store.
    #[doc(hidden)]
    pub async fn open_on(
        config: &Config,
        store: Arc<Store>,
        journal: Arc<dyn Journal>,
    ) -> Result<Self, OpenError> {
        // Certificates may have moved since the node opened its ports, so the listeners are not checked.
        off_thread(config, |config| Ok(config.check_broker()?)).await?;
        Self::start(config, store, journal, None).await
    }

    async fn start(
        config: &Config,
        store: Arc<Store>,
        journal: Arc<dyn Journal>,
        own_store: Option<Arc<Store>>,
    ) -> Result<Self, OpenError> {
        let is_replicated = own_store.is_none();
        let Recovered {
            host,
            vhosts,
            stored_tasks,
        } = off_thread(config, move |config| {
            recover(config, store, journal, is_replicated)
        })
        .await?;
        let is_committing = start_committer(&host)?;
        let instance = Instance {
            host,
            root: Arc::clone(&vhosts[0]),
            vhosts: RwLock::new(
                vhosts
                    .iter()
                    .map(|it| (Arc::clone(&it.scope.name), Arc::clone(it)))
                    .collect(),
            ),
            retired: Default::default(),
            listeners: Default::default(),
            administration: Default::default(),
            tasks: Tasks::new(config.folder.clone(), config.outbound_networks.clone()),
            is_committing,
            own_store,
        };
        let broker = Self::internal(Arc::new(instance));
        let host = &broker.instance.host;

        let deployed = Vec::from_iter(
            vhosts
                .iter()
                .map(|vhost| vhost.record_listed(vhost.topology.write())),
        );
        // On a full disk the changes wait, and the broker serves meanwhile so that it can be drained.
        if !host.disk_space.is_full() {
            for receipt in deployed {
                receipt.await?;
            }
        }
        broker.instance.start_background_work();
        let mut plan = broker.plan();
        plan.set_listed_tasks(&config.tasks)?;
        plan.set_listed_users(Users::clone(&host.authenticator.users()));
        plan.apply()?;
        broker.resume_tasks(stored_tasks);
        Ok(broker)
    }

    /// Applies a configuration's virtual hosts, exchanges, queues, bindings, policies, users and tasks.
    /// After an error nothing has changed. Virtual hosts, exchanges and queues that the file no longer
    /// lists stay, as at a start.
    pub async fn reload(&self, config: &Config) -> Result<(), OpenError> {
        let config = config.clone();
        self.administer(move |broker| broker.apply(&config)).await
    }

    fn apply(&self, config: &Config) -> Result<(), OpenError> {
        config.check()?;
        let mut plan = self.plan();
        let users = self
            .instance
            .host
            .authenticator
            .read_new_users(&config.users)?;
        plan.set_listed_users(users);
        plan.set_listed_tasks(&config.tasks)?;
        let mut vhosts = config.all_vhosts();
        let unlisted = self
            .instance
            .all_vhosts()
            .into_iter()
            .filter(|it| !it.scope.is_default() && !config.lists_vhost(&it.scope.name));
        vhosts.extend(
            unlisted
                .filter(|it| it.topology.read().is_listed)
                .map(|it| VhostSpec::new(&*it.scope.name)),
        );
        for spec in &vhosts {
            let change = plan
                .add_vhost(&spec.name)
                .map_err(setup_error("virtual host", &spec.name))?;
            let is_listed = config.lists_vhost(&spec.name);
            if is_listed || change.vhost.topology.read().is_listed {
                change.settings = Some((spec.settings(), is_listed));
            }
            change.policies.set_listed(&spec.policies)?;
            plan.try_out(|topology| reload::try_out(topology, spec, config.accept_loss))
                .map_err(|it| it.in_vhost(&spec.name))?;
        }
        Ok(plan.apply_with(|index, topology| reload::apply(topology, &vhosts[index]))?)
    }

    /// Resolves if storage fails. The broker then confirms nothing more, and should be closed.
    pub async fn failed(&self) -> StorageFailure {
        self.instance.host.failure.wait().await.clone()
    }

    /// Call it before stopping the listeners, so that the consumers which they disconnect do not
    /// trigger `auto_delete`.
    pub fn prepare_to_close(&self) {
        self.instance
            .host
            .is_stopping
            .store(true, Ordering::Release);
        self.instance.tasks.stop();
    }

    /// Commits what is pending, acknowledgements included, and unlocks the data directory. Stop
    /// the listeners first.
    pub async fn close(&self) -> Result<(), StorageFailure> {
        let host = &self.instance.host;
        self.instance.tasks.stop();
        self.instance.tasks.stopped().await;
        let is_first_call = host.tasks.close();
        self.instance.stop_tasks();
        host.tasks.wait().await;
        for vhost in self.instance.all_vhosts() {
            vhost.flush_dead_letters().await;
        }
        host.committer.close();
        // Nothing is ever sent: the channel closes when the committer's thread ends.
        let _ = self.instance.is_committing.clone().changed().await;
        let instance = Arc::clone(&self.instance);
        let released = host.blocking(move || {
            let Instance {
                host, own_store, ..
            } = &*instance;
            host.spill.close();
            let Some(store) = own_store else { return };
            if is_first_call
                && host.failure.get().is_none()
                && !host.committer.has_skipped_records()
            {
                let last_record = store.catalog(|catalog| catalog.last_record);
                clean_stop::record(&host.data_dir, last_record, &instance.all_queues());
            }
            store.close();
        });
        released.await;
        host.failure.get().cloned().map_or(Ok(()), Err)
    }
}

impl Instance {
    fn all_queues(&self) -> Vec<Arc<Queue>> {
        self.all_vhosts()
            .iter()
            .flat_map(|vhost| vhost.all_queues())
            .collect()
    }

    fn start_background_work(self: &Arc<Self>) {
        let (host, [paged, sampled]) = (&self.host, [self; 2].map(Arc::downgrade));
        host.spawn(pager::run(Arc::clone(host), move || {
            Some(paged.upgrade()?.all_queues())
        }));
        host.spawn(maintenance::run(Arc::clone(host)));
        let activity = Arc::clone(&host.activity);
        let sample = move |elapsed| {
            let Some(instance) = sampled.upgrade() else {
                return;
            };
            let now_ms = millis(instance.host.clock.uptime());
            instance.host.queue_histories.lock().prune(now_ms);
            for vhost in instance.all_vhosts() {
                vhost.sample(elapsed);
            }
        };
        host.spawn(async move { activity.sample_while_active(sample).await });
        for vhost in self.all_vhosts() {
            vhost.start();
        }
    }

    fn stop_tasks(&self) {
        self.host.closing.cancel();
        if let Some(store) = &self.own_store {
            store.stop_waiting();
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.stop_tasks();
        self.host.committer.close();
    }
}

/// Rewrites a data directory's damaged files from their intact records, and reports what was lost.
/// It blocks, and no broker may be using the directory. A cluster's node is refused.
pub fn repair(data_dir: &Path) -> Result<postyard_store::Repair, StoreError> {
    replication::refuse_replicated(data_dir)?;
    postyard_store::repair(data_dir)
}

async fn off_thread<T: Send + 'static>(
    config: &Config,
    work: impl FnOnce(&Config) -> Result<T, OpenError> + Send + 'static,
) -> Result<T, OpenError> {
    let config = config.clone();
    tokio::task::spawn_blocking(move || work(&config))
        .await
        .map_err(StorageFailure::new)?
}

fn start_committer(host: &Arc<Host>) -> Result<watch::Receiver<()>, StoreError> {
    let (host, (alive, is_committing)) = (Arc::clone(host), watch::channel(()));
    let commit = move || {
        let _alive = alive;
        if let Err(failure) = host.committer.run(&*host.journal, &host.runtime) {
            host.failure.set(failure).ok();
        }
    };
    let thread = std::thread::Builder::new()
        .name("journal".into())
        .spawn(commit);
    thread.map_err(StoreError::io(
        "start a thread for",
        Path::new("the journal"),
    ))?;
    Ok(is_committing)
}
