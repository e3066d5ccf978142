//! A virtual host's exchanges, queues and bindings.
//!
//! [`graph`] holds them and routes through them. [`Topology`] changes the graph, and collects what
//! the journal must record in `changes`: see [`declarations`], [`bindings`] and [`deletion`]. The
//! caller then calls [`Topology::record`] before it releases the lock.

pub(crate) mod additions;
mod bindings;
pub(crate) mod conflicts;
mod declarations;
mod deletion;
pub(crate) mod deploy;
pub(crate) mod graph;
pub(crate) mod loss;
pub(crate) mod permissions;
pub(crate) mod policies;
pub(crate) mod reload;

use std::sync::{Arc, Weak};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use postyard_store::{Change, QueueId};
use postyard_types::spec::{BindingSpec, ExchangeSpec, VhostSpec};
use postyard_types::{Receipt, Throttle};

use self::deletion::Draining;
use self::graph::Graph;
use self::policies::Policies;
use super::states::States;
use crate::exchange::Destination;
use crate::host::Host;
use crate::host::access::Resource;
use crate::host::clients::ClientId;
use crate::host::scope::Scope;
use crate::queue::{Capacity, Owner, Queue, Templates};

pub(crate) struct QueueNode {
    pub(crate) queue: Arc<Queue>,
    /// A copy of the queue's own, so that publishing need not lock the queue.
    pub(crate) capacity: Option<Arc<Capacity>>,
    /// The only client that may use an exclusive queue.
    pub(crate) owner: Option<ClientId>,
    /// Whether any user who knows its name may publish to it.
    pub(crate) takes_replies: bool,
}

pub(crate) struct Topology {
    pub(crate) graph: Graph<QueueNode>,
    /// The durable changes that [`record`](Self::record) has not yet submitted.
    pub(crate) changes: Vec<Change>,
    /// The new bindings from stateful exchanges, which have not yet had their kept messages.
    pub(crate) new_bindings: Vec<(Destination, BindingSpec)>,
    states: Arc<Mutex<States>>,
    warnings: Throttle,
    /// Deleted queues that still forward dead letters. The journal keeps such a queue until those
    /// are stored elsewhere.
    pub(crate) draining: HashMap<QueueId, Draining>,
    /// The exchanges that the configuration file lists.
    pub(crate) configured_exchanges: HashSet<String>,
    pub(crate) policies: Policies,
    templates: Templates,
    /// The virtual host's own settings, and whether the configuration file lists them.
    pub(crate) settings: Arc<VhostSpec>,
    pub(crate) is_listed: bool,
    pub(crate) host: Arc<Host>,
    pub(crate) scope: Arc<Scope>,
    /// The virtual host, which each new queue gets as its owner.
    vhost: Weak<dyn Owner>,
}

impl Topology {
    pub(crate) fn new(
        graph: Graph<QueueNode>,
        host: Arc<Host>,
        scope: Arc<Scope>,
        states: Arc<Mutex<States>>,
        vhost: Weak<dyn Owner>,
    ) -> Self {
        let (changes, new_bindings, draining, configured_exchanges) = Default::default();
        Self {
            graph,
            changes,
            new_bindings,
            states,
            warnings: Throttle::default(),
            draining,
            configured_exchanges,
            policies: Policies::default(),
            templates: Templates::default(),
            settings: Arc::new(VhostSpec::new(&*scope.name)),
            is_listed: false,
            host,
            scope,
            vhost,
        }
    }

    /// Submits the changes while the topology is still locked, so that the journal has them in the
    /// same order. If `is_durable`, the receipt waits even when nothing has changed, because an
    /// earlier client's identical change may not be on disk yet.
    pub(crate) fn record(&mut self, is_durable: bool) -> Receipt {
        if !is_durable && self.changes.is_empty() {
            return Receipt::default();
        }
        let mut journal = self.host.committer.lock();
        for change in self.changes.drain(..).flat_map(Change::into_stored) {
            self.scope.push(&mut journal, change);
        }
        journal.receipt()
    }

    pub(crate) fn all_queues(&self) -> Vec<Arc<Queue>> {
        self.graph
            .queues()
            .map(|node| Arc::clone(&node.queue))
            .collect()
    }

    pub(crate) fn draining_queues(&self) -> Vec<Arc<Queue>> {
        self.draining
            .values()
            .map(|draining| Arc::clone(&draining.queue))
            .collect()
    }

    /// The queue at a destination that is known to be one.
    #[inline]
    pub(crate) fn queue(&self, at: Destination) -> &Arc<Queue> {
        &self
            .graph
            .queue(at)
            .expect("it was found under this lock")
            .queue
    }

    pub(crate) fn exchange_spec(&self, at: Destination) -> Arc<ExchangeSpec> {
        Arc::clone(
            &self
                .graph
                .exchange(at)
                .expect("it was found under this lock")
                .spec,
        )
    }

    /// The queue and its capacity, if it blocks or rejects when it is full.
    pub(crate) fn bounded(&self, at: Destination) -> Option<(&Arc<Queue>, &Arc<Capacity>)> {
        let node = self.graph.queue(at)?;
        Some((&node.queue, node.capacity.as_ref()?))
    }

    /// A queue as permissions see it. A missing queue counts as a stream, so that a client which is
    /// confined to streams is told that it is missing, not that it is forbidden.
    pub(crate) fn queue_resource<'a>(
        &self,
        name: &'a str,
        at: Option<Destination>,
    ) -> Resource<'a> {
        Resource::Queue {
            name: name.as_bytes(),
            is_stream: at.is_none_or(|at| self.queue(at).is_stream()),
        }
    }

    pub(crate) fn is_durable(&self, at: Destination) -> bool {
        self.graph.queue(at).map_or_else(
            || self.exchange_spec(at).durable,
            |node| node.queue.is_durable,
        )
    }

    /// Whether any dead-letter route or alternate names this exchange.
    pub(crate) fn forwards_to(&self, exchange: &str) -> bool {
        let dead_letters_there = |queue: &Queue| {
            queue
                .effective()
                .dead_letter
                .as_ref()
                .is_some_and(|route| route.exchange == exchange)
        };
        let queues = self.graph.queues().map(|it| &*it.queue);
        let mut queues = queues.chain(self.draining.values().map(|it| &*it.queue));
        let mut exchanges = self.graph.exchanges();
        exchanges.any(|it| it.alternate.as_deref() == Some(exchange))
            || queues.any(dead_letters_there)
    }
}
