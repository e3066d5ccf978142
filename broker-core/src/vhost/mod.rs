//! One virtual host: its exchanges, queues and bindings, and publishing through them.
//!
//! `topology/` holds the exchanges, queues and bindings behind one lock, and `publish/` routes
//! messages through them. `states/` holds the state of stateful exchanges. All that virtual hosts
//! share is in the [`Host`].

pub mod inspect;
pub(crate) mod publish;
mod sampling;
pub(crate) mod states;
pub(crate) mod topology;

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use postyard_net::TURN;
use postyard_types::Receipt;
use postyard_types::spec::DeadLetter;
use tokio_util::sync::CancellationToken;

use self::publish::Batch;
use self::states::States;
use self::topology::Topology;
use self::topology::graph::Graph;
use crate::error::BrokerError;
use crate::host::Host;
use crate::host::access::Grant;
use crate::host::scope::Scope;
use crate::queue::{DeadLetters, Owner, Queue, Run};
use crate::registry::DuplicatePlugin;

pub(crate) struct Vhost {
    pub(crate) host: Arc<Host>,
    pub(crate) topology: RwLock<Topology>,
    pub(crate) states: Arc<Mutex<States>>,
    pub(crate) scope: Arc<Scope>,
    /// Plugins' values by type. They are weak references, so that a value may hold the broker.
    pub(crate) plugin_states: Mutex<HashMap<TypeId, Weak<dyn Any + Send + Sync>>>,
    pub(crate) deleted: CancellationToken,
    /// Held by a move from when it measures its targets' room until it has used it.
    pub(crate) moving: Mutex<()>,
}

impl Vhost {
    /// A virtual host with only the exchanges that exchange types predeclare.
    pub(crate) fn new(host: &Arc<Host>, name: &str) -> Result<Arc<Self>, DuplicatePlugin> {
        let (graph, scope) = (Graph::new(&host.quotas)?, Scope::new(name, &host.activity));
        let states = Arc::new(Mutex::new(States::new(host, &scope)));
        Ok(Arc::new_cyclic(|vhost: &Weak<Self>| {
            let topology = Topology::new(
                graph,
                Arc::clone(host),
                Arc::clone(&scope),
                Arc::clone(&states),
                vhost.clone(),
            );
            Self {
                host: Arc::clone(host),
                topology: RwLock::new(topology),
                states,
                scope,
                plugin_states: Mutex::default(),
                deleted: CancellationToken::new(),
                moving: Mutex::default(),
            }
        }))
    }

    /// Starts its timers, once its declarations are recorded.
    pub(crate) fn start(&self) {
        let expiry = states::expiry::run(Arc::clone(&self.host), Arc::clone(&self.states));
        let deleted = self.deleted.clone();
        self.host
            .spawn(async move { _ = deleted.run_until_cancelled(expiry).await });
        for queue in self.all_queues() {
            queue.touch();
        }
    }

    /// Matches every queue and exchange against the policies again. It blocks, and lets publishers
    /// have the lock after each time slice.
    pub(crate) fn apply_policies(&self) {
        let mut pending = self.topology.read().graph.destinations();
        while !pending.is_empty() {
            let (mut topology, started) = (self.topology.write(), Instant::now());
            while started.elapsed() < TURN
                && let Some(at) = pending.pop()
            {
                topology.apply_policy(at);
            }
            RwLockWriteGuard::unlock_fair(topology);
        }
    }

    pub(crate) fn batch(&self, grant: Grant) -> Batch<'_> {
        Batch::new(self, self.topology.read(), grant)
    }

    /// Like [`Topology::record`], for a change that may have made bindings. A stateful exchange may
    /// deliver kept messages to each new binding. If it fails, that binding is removed again.
    pub(crate) fn record_bindings<'a>(
        &'a self,
        mut topology: RwLockWriteGuard<'a, Topology>,
        is_durable: bool,
    ) -> Result<Receipt, BrokerError> {
        if topology.new_bindings.is_empty() {
            return Ok(topology.record(is_durable));
        }
        publish::on_bind::deliver(self, topology)
    }

    /// Records what a file or an import has changed. If an exchange type fails, only its binding is lost.
    pub(crate) fn record_listed<'a>(&'a self, topology: RwLockWriteGuard<'a, Topology>) -> Receipt {
        self.record_bindings(topology, false)
            .unwrap_or_else(|error| {
                tracing::error!("a listed binding was not made: {error}");
                self.host.committer.barrier()
            })
    }

    pub(crate) fn all_queues(&self) -> Vec<Arc<Queue>> {
        self.topology.read().all_queues()
    }

    /// Forwards every pending dead letter. A closing broker calls this once the queues' tasks have
    /// stopped. Otherwise a message that was rejected a moment ago would be back at the next start.
    pub(crate) async fn flush_dead_letters(&self) {
        let draining = self.topology.read().draining_queues();
        let queues = [self.all_queues(), draining.clone()].concat();
        // Forwarding can make dead letters in another queue.
        let mut has_forwarded = true;
        while std::mem::take(&mut has_forwarded) {
            for queue in &queues {
                has_forwarded |= queue.flush_dead_letters().await;
            }
        }
        for queue in draining {
            self.finish_deletion(&queue);
        }
    }
}

impl Owner for Vhost {
    fn forward(
        &self,
        from: &Queue,
        route: &DeadLetter,
        dead: &mut DeadLetters,
    ) -> (Receipt, Vec<Run>) {
        let mut batch = self.batch(Grant::Everything);
        let done = batch.forward_dead_letters(from, route, dead);
        (batch.finish(), done)
    }

    fn delete_if_unused(&self, queue: &Queue) {
        let mut topology = self.topology.write();
        if let Ok(at) = topology.graph.find_queue(&queue.name)
            && !queue.is_deleted()
            && queue.is_unused()
        {
            if queue.effective().expires.is_some() && !queue.spec().auto_delete {
                tracing::info!(queue = queue.name, "deleted a queue that had expired");
            }
            topology.delete(at);
            drop(topology.record(false));
        }
    }

    fn finish_deletion(&self, queue: &Queue) {
        self.topology.write().finish_deletion(queue.id);
    }
}
