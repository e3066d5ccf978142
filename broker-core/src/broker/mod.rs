//! The [`Broker`] handle: the one API that every protocol translates to.
//!
//! Each call checks the handle's permissions, and then works on its virtual host or on the host.

mod administration;
pub(crate) mod backup;
mod client;
mod definitions;
mod exchanges;
mod health;
mod inspection;
mod moving;
mod permissions;
mod plugin_records;
mod plugin_state;
mod policies;
mod queues;
mod replies;
mod route_tracing;
pub mod task;
pub(crate) mod tasks;
mod users;
mod vhosts;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use postyard_net::InputBudget;
use postyard_store::Store;
use postyard_types::Receipt;
use postyard_types::spec::Limits;
use tokio::sync::watch;

use self::client::Client;
use self::tasks::Tasks;
use crate::host::Host;
use crate::host::access::Identity;
use crate::host::cluster::Status;
use crate::host::counters::Totals;
use crate::vhost::Vhost;
use crate::vhost::publish::Batch;

pub(crate) use administration::SETTINGS_KEY;
pub use health::Unhealthy;
pub use moving::{Move, MoveProgress};
pub use plugin_records::PluginRecords;

/// A handle to a running broker, cheap to clone. The one that opens it may do everything; a protocol
/// acts through one [for each client](Self::for_client), which has that client's permissions.
///
/// A handle is in one [virtual host](Self::in_vhost), and its calls about queues and exchanges act there.
///
/// A change takes effect at once. If it is durable, its [`Receipt`] says when it is also on disk.
#[derive(Clone)]
pub struct Broker {
    pub(crate) instance: Arc<Instance>,
    vhost: Arc<Vhost>,
    client: Option<Arc<Client>>,
    identity: Identity,
}

/// What the handles share. The broker stops when the last of them is dropped.
pub(crate) struct Instance {
    pub(crate) host: Arc<Host>,
    /// The default virtual host, whose records also hold the users.
    pub(crate) root: Arc<Vhost>,
    pub(crate) vhosts: RwLock<BTreeMap<Arc<str>, Arc<Vhost>>>,
    /// The events of deleted virtual hosts, so that the broker's totals never fall.
    pub(crate) retired: Mutex<Totals>,
    /// Held while virtual hosts, users, policies or tasks change.
    pub(crate) administration: Arc<tokio::sync::Mutex<()>>,
    pub(crate) tasks: Tasks,
    pub(crate) listeners: Mutex<Vec<(&'static str, SocketAddr)>>,
    /// This channel closes when the commit thread ends.
    pub(crate) is_committing: watch::Receiver<()>,
    /// The store, if it closes with the broker.
    pub(crate) own_store: Option<Arc<Store>>,
}

impl Instance {
    pub(crate) fn vhost(&self, name: &str) -> Option<Arc<Vhost>> {
        self.vhosts.read().get(name).cloned()
    }

    /// In order of name.
    pub(crate) fn all_vhosts(&self) -> Vec<Arc<Vhost>> {
        self.vhosts.read().values().cloned().collect()
    }
}

/// An exchange or a queue that exists now, whether or not it did before.
#[derive(Debug)]
#[non_exhaustive]
pub struct Declared<Spec> {
    /// Its settings. If it existed, these are the ones it had, and the protocol decides whether
    /// a difference is an error.
    pub spec: Arc<Spec>,
    /// Resolves once it is on disk, if it is durable.
    pub receipt: Receipt,
}

impl Broker {
    /// A handle that may do everything.
    pub(crate) fn internal(instance: Arc<Instance>) -> Self {
        Self {
            vhost: Arc::clone(&instance.root),
            instance,
            client: None,
            identity: Identity::Internal,
        }
    }

    /// Begins publishing. Put all that a client has sent so far in one batch.
    pub fn batch(&self) -> Batch<'_> {
        self.vhost.batch(self.grant())
    }

    /// Returns a receipt that resolves once everything published so far, by any client, is durable
    /// and visible in its queues. Await it before reading a count that must include those messages.
    pub fn barrier(&self) -> Receipt {
        self.instance.host.committer.barrier()
    }

    /// The limits that it runs with.
    pub fn limits(&self) -> &Limits {
        &self.instance.host.limits
    }

    /// The protocol and address of each listener that has a port.
    pub fn listeners(&self) -> Vec<(&'static str, SocketAddr)> {
        self.instance.listeners.lock().clone()
    }

    /// Adds to the [`listeners`](Self::listeners). The program that runs the broker calls it for each
    /// endpoint that it has bound. A protocol must not.
    pub fn add_listener(&self, protocol: &'static str, address: SocketAddr) {
        self.instance.listeners.lock().push((protocol, address));
    }

    /// The status of the cluster, or `None` if this broker is not in one.
    pub fn replication(&self) -> Option<Status> {
        self.instance.host.journal.status()
    }

    /// The memory budget that all listeners share for large messages that are still arriving.
    pub fn input_budget(&self) -> InputBudget {
        self.instance.host.input.clone()
    }
}

impl std::fmt::Debug for Broker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Broker")
            .field("store", &self.instance.host.store)
            .finish_non_exhaustive()
    }
}
