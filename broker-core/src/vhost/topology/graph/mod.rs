//! Exchanges, queues and the bindings between them, and routing through those.
//!
//! It is generic over what a queue is, so that a file can be checked with no queues running.

mod binding_set;
mod bindings;
mod panics;
mod routing;

use std::mem;
use std::sync::Arc;

use foldhash::HashMap;
use postyard_types::spec::{ExchangeSpec, PolicySpec};
use slab::Slab;

use self::binding_set::BindingSet;
use self::panics::Panics;
use crate::error::BrokerError;
use crate::exchange::{self, Destination, ExchangeType, Router};
use crate::host::counters::{ArrivalCounters, Counters};
use crate::host::quotas::{Quota, Quotas, Usage};
use crate::registry::DuplicatePlugin;
use crate::settings::{Footprint, Validate};
use crate::vhost::inspect::ExchangeInfo;

pub(crate) use self::routing::Added;

pub(crate) struct Exchange {
    pub(crate) at: Destination,
    pub(crate) spec: Arc<ExchangeSpec>,
    pub(crate) is_predeclared: bool,
    pub(crate) policy: Option<Arc<PolicySpec>>,
    /// The declared alternate, or else the policy's.
    pub(crate) alternate: Option<String>,
    pub(crate) router: Box<dyn Router>,
    // The router's answers are asked for once, when it is created.
    reads_only_key: bool,
    routes_extra_keys: bool,
    pub(crate) is_stateful: bool,
    pub(crate) routes_by_queue_name: bool,
    pub(crate) has_topic_permissions: bool,
    pub(crate) counters: Counters,
    pub(crate) arrivals: ArrivalCounters,
    /// How many of its bindings lead to each destination.
    outgoing: HashMap<Destination, usize>,
    /// How many of its bindings lead to exchanges.
    onward_bindings: usize,
}

impl Exchange {
    pub(crate) fn has_bindings(&self) -> bool {
        !self.outgoing.is_empty()
    }

    pub(crate) fn set_policy(&mut self, policy: Option<Arc<PolicySpec>>) {
        let by_policy = policy
            .as_ref()
            .and_then(|policy| policy.set.alternate.as_ref());
        self.alternate = self.spec.alternate.as_ref().or(by_policy).cloned();
        self.policy = policy;
    }

    pub(crate) fn info(&self) -> ExchangeInfo {
        ExchangeInfo {
            spec: Arc::clone(&self.spec),
            bindings: self.outgoing.values().sum(),
            totals: self.counters.totals(),
            rates: self.counters.rates(),
            arrivals: self.arrivals.get(),
            policy: self.policy.clone(),
            alternate: self.alternate.clone(),
            routes_by_queue_name: self.routes_by_queue_name,
        }
    }
}

enum Kind<Q> {
    Exchange(Box<Exchange>),
    Queue(Q),
}

struct Node<Q> {
    kind: Kind<Q>,
    name: Arc<str>,
    incoming: BindingSet,
    /// What its own settings count towards `max_topology_size`.
    size: usize,
}

pub(crate) struct Graph<Q> {
    types: Vec<&'static dyn ExchangeType>,
    /// The exchanges and queues, indexed by [`Destination`].
    nodes: Slab<Node<Q>>,
    exchanges: HashMap<Arc<[u8]>, Destination>,
    queues: HashMap<Arc<[u8]>, Destination>,
    pub(crate) panics: Panics,
    pub(crate) usage: Usage,
    /// False during a start, so that no limit refuses what is stored or what the file lists.
    pub(crate) is_limited: bool,
}

impl<Q> Graph<Q> {
    /// A graph with only the exchanges that exchange types predeclare.
    pub(crate) fn new(quotas: &Quotas) -> Result<Self, DuplicatePlugin> {
        exchange::panics::install_hook();
        let mut graph = Self {
            types: exchange::registered()?,
            nodes: Slab::new(),
            exchanges: HashMap::default(),
            queues: HashMap::default(),
            panics: Panics::default(),
            usage: quotas.share(),
            is_limited: false,
        };
        for kind in graph.types.clone() {
            for name in kind.predeclared() {
                match graph.declare_exchange(&ExchangeSpec::new(*name, kind.name())) {
                    Ok((at, _)) => graph.exchange_mut(at).is_predeclared = true,
                    Err(error) => tracing::error!("cannot predeclare exchange `{name}`: {error}"),
                }
            }
        }
        graph.usage.remove(Quota::Exchanges, graph.exchanges.len());
        Ok(graph)
    }

    pub(crate) fn find_exchange(&self, name: &[u8]) -> Result<Destination, BrokerError> {
        let missing = || BrokerError::NoSuchExchange(String::from_utf8_lossy(name).into());
        self.exchanges.get(name).copied().ok_or_else(missing)
    }

    pub(crate) fn find_queue(&self, name: &str) -> Result<Destination, BrokerError> {
        self.queues
            .get(name.as_bytes())
            .copied()
            .ok_or_else(|| BrokerError::NoSuchQueue(name.into()))
    }

    #[inline]
    pub(crate) fn exchange(&self, at: Destination) -> Option<&Exchange> {
        if let Kind::Exchange(exchange) = &self.nodes.get(at.index())?.kind {
            Some(exchange)
        } else {
            None
        }
    }

    #[inline]
    pub(crate) fn queue(&self, at: Destination) -> Option<&Q> {
        if let Kind::Queue(queue) = &self.nodes.get(at.index())?.kind {
            Some(queue)
        } else {
            None
        }
    }

    pub(crate) fn queue_mut(&mut self, at: Destination) -> Option<&mut Q> {
        if let Kind::Queue(queue) = &mut self.nodes.get_mut(at.index())?.kind {
            Some(queue)
        } else {
            None
        }
    }

    pub(crate) fn exchange_mut(&mut self, at: Destination) -> &mut Exchange {
        match &mut self.nodes[at.index()].kind {
            Kind::Exchange(exchange) => exchange,
            Kind::Queue(_) => unreachable!("it was found by an exchange's name"),
        }
    }

    #[inline]
    pub(crate) fn name(&self, at: Destination) -> &str {
        &self.nodes[at.index()].name
    }

    pub(crate) fn exchanges(&self) -> impl Iterator<Item = &Exchange> {
        self.exchanges.values().filter_map(|at| self.exchange(*at))
    }

    pub(crate) fn queues(&self) -> impl Iterator<Item = &Q> {
        self.queues.values().filter_map(|at| self.queue(*at))
    }

    pub(crate) fn exchange_count(&self) -> usize {
        self.exchanges.len()
    }

    pub(crate) fn queue_count(&self) -> usize {
        self.queues.len()
    }

    pub(crate) fn binding_count(&self) -> usize {
        self.usage.get(Quota::Bindings)
    }

    /// Every exchange and queue.
    pub(crate) fn destinations(&self) -> Vec<Destination> {
        self.exchanges
            .values()
            .chain(self.queues.values())
            .copied()
            .collect()
    }

    /// Removes everything, even the predeclared exchanges.
    pub(crate) fn clear(&mut self, quotas: &Quotas) {
        (self.nodes, self.exchanges, self.queues) = Default::default();
        self.usage = quotas.share();
    }

    pub(crate) fn contains(&self, at: Destination) -> bool {
        self.nodes.contains(at.index())
    }

    pub(crate) fn exchange_named(&self, name: &str) -> Option<&Exchange> {
        self.exchange(*self.exchanges.get(name.as_bytes())?)
    }

    pub(crate) fn routes_by_queue_name(&self, exchange: &str) -> bool {
        self.exchange_named(exchange)
            .is_some_and(|exchange| exchange.routes_by_queue_name)
    }

    pub(crate) fn find_type(&self, name: &str) -> Result<&'static dyn ExchangeType, BrokerError> {
        let kind = self
            .types
            .iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(name));
        kind.copied()
            .ok_or_else(|| BrokerError::UnknownExchangeType {
                name: name.chars().take(64).collect(),
                known: self.types.iter().map(|kind| kind.name()).collect(),
            })
    }

    /// Creates the exchange if it is missing. Returns it, and whether it is new.
    pub(crate) fn declare_exchange(
        &mut self,
        spec: &ExchangeSpec,
    ) -> Result<(Destination, bool), BrokerError> {
        spec.check()?;
        let kind = self.find_type(&spec.kind)?;
        if let Some(&at) = self.exchanges.get(spec.name.as_bytes()) {
            return match self.exchange(at).map(|exchange| &exchange.spec.kind) {
                Some(existing) if existing != kind.name() => {
                    Err(BrokerError::ExchangeTypeConflict {
                        name: spec.name.clone(),
                        existing: existing.clone(),
                    })
                }
                _ => Ok((at, false)),
            };
        }
        self.check_quota(Quota::Exchanges, 1)?;
        self.check_quota(Quota::Size, spec.size())?;
        let mut canonical = spec.clone();
        kind.name().clone_into(&mut canonical.kind);
        let (router, reads_only_key, routes_extra_keys, is_stateful) =
            self.call(&canonical, || {
                let router = kind
                    .create(&spec.options)
                    .map_err(|error| error.under("options"))?;
                let is_stateful = router.as_stateful().is_some();
                // A router with state sees each message exactly once.
                let reads_only_key = router.reads_only_key() && !is_stateful;
                let routes_extra_keys = router.routes_extra_keys() && !is_stateful;
                Ok((router, reads_only_key, routes_extra_keys, is_stateful))
            })?;

        let exchange = Exchange {
            at: Destination::new(self.nodes.vacant_key() as u32),
            router,
            reads_only_key,
            routes_extra_keys,
            is_stateful,
            spec: Arc::new(canonical),
            is_predeclared: false,
            policy: None,
            alternate: spec.alternate.clone(),
            has_topic_permissions: kind.has_topic_permissions(),
            routes_by_queue_name: kind.routes_by_queue_name(),
            counters: Counters::default(),
            arrivals: ArrivalCounters::default(),
            outgoing: HashMap::default(),
            onward_bindings: 0,
        };
        let at = self.insert(&spec.name, Kind::Exchange(Box::new(exchange)));
        self.exchanges.insert(self.key(at), at);
        self.usage.add(Quota::Exchanges, 1);
        self.resize(at, spec.size());
        Ok((at, true))
    }

    pub(crate) fn add_queue(&mut self, name: &str, queue: Q) -> Destination {
        let at = self.insert(name, Kind::Queue(queue));
        self.queues.insert(self.key(at), at);
        self.usage.add(Quota::Queues, 1);
        at
    }

    fn insert(&mut self, name: &str, kind: Kind<Q>) -> Destination {
        let node = Node {
            kind,
            name: name.into(),
            incoming: BindingSet::default(),
            size: 0,
        };
        Destination::new(self.nodes.insert(node) as u32)
    }

    /// A name as messages give it, in the allocation that its node has.
    fn key(&self, at: Destination) -> Arc<[u8]> {
        Arc::clone(&self.nodes[at.index()].name).into()
    }

    /// Fails unless there is room for this much more.
    pub(crate) fn check_quota(&self, quota: Quota, more: usize) -> Result<(), BrokerError> {
        self.usage
            .check(quota, if self.is_limited { more } else { 0 })
    }

    pub(crate) fn resize(&mut self, at: Destination, size: usize) {
        self.usage.remove(
            Quota::Size,
            mem::replace(&mut self.nodes[at.index()].size, size),
        );
        self.usage.add(Quota::Size, size);
    }

    /// Removes an exchange or a queue that no binding leads to or from.
    pub(crate) fn remove(&mut self, at: Destination) {
        self.resize(at, 0);
        let Node { kind, name, .. } = self.nodes.remove(at.index());
        let (names, quota) = match kind {
            Kind::Exchange(_) => (&mut self.exchanges, Quota::Exchanges),
            Kind::Queue(_) => (&mut self.queues, Quota::Queues),
        };
        names.remove(name.as_bytes());
        self.usage.remove(quota, 1);
    }
}
