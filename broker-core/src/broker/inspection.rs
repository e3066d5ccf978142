//! The broker's read-only calls. Each shows only what the handle has some permission on.

use std::sync::Arc;

use postyard_types::spec::BindingSpec;

use super::Broker;

use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::access::{Action, Grant, Resource, Role};
use crate::queue::sample::Sample;
use crate::queue::{Queue, Settings};
use crate::vhost::inspect::{
    BindingInfo, ConsumerInfo, Depth, ExchangeInfo, History, Overview, QueueInfo, Rates, Totals,
};
use crate::vhost::topology::Topology;

impl Broker {
    /// Figures for the broker, which any user may see for their own virtual hosts.
    pub fn overview(&self) -> Result<Overview, BrokerError> {
        if self.needs_login() {
            return Err(BrokerError::LoginRequired);
        }
        let (host, vhosts) = (&self.instance.host, self.vhosts());
        let is_visible = |name: &str| vhosts.binary_search_by(|it| it.vhost().cmp(name)).is_ok();
        // This is read first, so that its lock is not held while the disk's free space is asked for.
        let commit_times = *host.committer.times.lock();
        let mut overview = Overview {
            uptime: host.clock.uptime(),
            totals: Totals::default(),
            rates: Rates::default(),
            commit_times,
            blocked_publishers: 0,
            memory_bytes: host.memory.budget.used() as u64,
            state_bytes: 0,
            plugin_panics: 0,
            free_disk_bytes: host.disk_space.free(),
            clients: host.clients.find(|client| is_visible(&client.vhost)).len(),
            exchanges: 0,
            queues: 0,
            bindings: 0,
        };
        if self.grant().has_role(Role::Monitoring) {
            overview.totals = *self.instance.retired.lock();
        }
        for Self { vhost, .. } in &vhosts {
            overview.totals.add(vhost.scope.counters.totals());
            overview.rates.add(vhost.scope.counters.rates());
            overview.blocked_publishers += vhost.scope.counters.blocked_publishers();
            overview.state_bytes += vhost.states.lock().bytes() as u64;
            let graph = &vhost.topology.read().graph;
            overview.exchanges += graph.exchange_count();
            overview.queues += graph.queue_count();
            overview.bindings += graph.binding_count();
            overview.plugin_panics += graph.panics.count();
        }
        Ok(overview)
    }

    /// The last hour of this handle's virtual host. It has depths only if the handle can see every
    /// queue.
    pub fn history(&self) -> Result<History, BrokerError> {
        self.check_vhost_visible()?;
        let (queues, grant) = (self.vhost.all_queues(), self.grant());
        let depths = queues.iter().map(|queue| queue.depth());
        let mut history = self
            .vhost
            .history(depths.fold(Depth::default(), Depth::plus));
        if queues
            .iter()
            .any(|it| grant.check_visible(resource(it)).is_err())
        {
            history.intervals.iter_mut().for_each(|it| it.depth = None);
        }
        Ok(history)
    }

    /// The last hour of one queue. Only the broker's 200 busiest queues have all of it.
    pub fn queue_history(&self, name: &str) -> Result<History, BrokerError> {
        Ok(self.vhost.queue_history(&*self.inspected_queue(name)?))
    }

    /// The consumers of every queue on which this handle has some permission.
    pub fn inspect_consumers(&self) -> Vec<ConsumerInfo> {
        self.visible_queues()
            .iter()
            .flat_map(|queue| queue.consumers())
            .collect()
    }

    /// One queue's consumers, oldest first.
    pub fn inspect_queue_consumers(&self, queue: &str) -> Result<Vec<ConsumerInfo>, BrokerError> {
        let topology = self.vhost.topology.read();
        Ok(topology
            .queue(self.visible_queue(&topology, queue)?)
            .consumers())
    }

    /// Every queue on which this handle has some permission, in order of name.
    pub fn inspect_queues(&self) -> Vec<QueueInfo> {
        self.visible_queues()
            .iter()
            .map(|queue| queue_info(queue))
            .collect()
    }

    /// One queue, even another client's exclusive one. This does not count as a use, for `expires`.
    pub fn inspect_queue(&self, name: &str) -> Result<QueueInfo, BrokerError> {
        Ok(queue_info(&*self.inspected_queue(name)?))
    }

    /// One exchange.
    pub fn inspect_exchange(&self, name: &str) -> Result<ExchangeInfo, BrokerError> {
        let topology = self.vhost.topology.read();
        let exchange = topology
            .graph
            .exchange(self.visible_exchange(&topology, name)?);
        Ok(exchange.expect("it was found under this lock").info())
    }

    /// Every exchange on which this handle has some permission, in order of name.
    pub fn inspect_exchanges(&self) -> Vec<ExchangeInfo> {
        let topology = self.vhost.topology.read();
        let visible = topology
            .graph
            .exchanges()
            .filter(|it| self.visible_exchange(&topology, &it.spec.name).is_ok());
        let mut exchanges = Vec::from_iter(visible.map(|it| it.info()));
        drop(topology);
        exchanges.sort_unstable_by(|a, b| a.spec.name.cmp(&b.spec.name));
        exchanges
    }

    /// The bindings from an exchange, in order of key.
    pub fn inspect_bindings(&self, exchange: &str) -> Result<Vec<BindingInfo>, BrokerError> {
        let (topology, grant) = (self.vhost.topology.read(), self.grant());
        let bindings = topology
            .graph
            .bindings_from(self.visible_exchange(&topology, exchange)?);
        let visible = bindings
            .into_iter()
            .filter(|(to, _)| is_visible_to(&grant, &topology, *to));
        let mut bindings: Vec<_> = visible
            .map(|(to, spec)| describe(&topology, to, spec))
            .collect();
        drop(topology);
        bindings.sort_unstable();
        Ok(bindings)
    }

    /// The bindings that lead to a queue, in order of exchange and key.
    pub fn inspect_queue_bindings(&self, queue: &str) -> Result<Vec<BindingInfo>, BrokerError> {
        let topology = self.vhost.topology.read();
        let to = self.visible_queue(&topology, queue)?;
        let bindings = topology.graph.bindings_to(to).iter();
        let visible =
            bindings.filter(|spec| self.visible_exchange(&topology, &spec.exchange).is_ok());
        Ok(visible
            .map(|spec| describe(&topology, to, spec.clone()))
            .collect())
    }

    /// Up to `limit` of the messages that wait in a queue, or the oldest in a stream. They stay
    /// where they are. It stops early once it has about 16 MiB.
    pub async fn browse(&self, queue: &str, limit: u64) -> Result<Sample, BrokerError> {
        let queue = self.find_queue(queue, Some(Action::Read))?;
        let sample = self
            .instance
            .host
            .read_disk(move || queue.sample(limit))
            .await;
        sample.map_err(|error| BrokerError::Unreadable(error.to_string()))
    }

    /// The queues on which this handle has some permission, in order of name.
    pub(super) fn visible_queues(&self) -> Vec<Arc<Queue>> {
        let (mut queues, grant) = (self.vhost.all_queues(), self.grant());
        queues.retain(|queue| grant.check_visible(resource(queue)).is_ok());
        queues.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        queues
    }

    fn inspected_queue(&self, name: &str) -> Result<Arc<Queue>, BrokerError> {
        let topology = self.vhost.topology.read();
        Ok(Arc::clone(
            topology.queue(self.visible_queue(&topology, name)?),
        ))
    }

    fn visible_queue(&self, topology: &Topology, name: &str) -> Result<Destination, BrokerError> {
        match self.permitted_queue(topology, name, None) {
            Err(BrokerError::QueueLocked(_)) => topology.graph.find_queue(name),
            found => found,
        }
    }
}

fn queue_info(queue: &Queue) -> QueueInfo {
    let Settings {
        declared,
        effective,
        policy,
    } = queue.settings();
    QueueInfo {
        spec: declared,
        effective,
        policy,
        rates: queue.counters.rates(),
        stats: queue.stats(),
        totals: queue.counters.totals(),
        blocked_publishers: queue.counters.blocked_publishers(),
    }
}

fn resource(queue: &Queue) -> Resource<'_> {
    Resource::Queue {
        name: queue.name.as_bytes(),
        is_stream: queue.is_stream(),
    }
}

pub(super) fn is_visible_to(grant: &Grant, topology: &Topology, at: Destination) -> bool {
    let queue = topology.graph.queue(at).map(|node| resource(&node.queue));
    grant
        .check_visible(queue.unwrap_or(Resource::Exchange(topology.graph.name(at))))
        .is_ok()
}

pub(super) fn describe(topology: &Topology, to: Destination, spec: BindingSpec) -> BindingInfo {
    let graph = &topology.graph;
    BindingInfo {
        spec,
        destination: graph.name(to).to_owned(),
        leads_to_exchange: graph.exchange(to).is_some(),
    }
}
