//! What exists, and how it is wired together. Each change notes what the journal must be told.

use std::sync::Arc;

use foldhash::HashMap;
use slab::Slab;

use super::{BrokerError, Exchanges, Shared};
use crate::exchange::{Destination, Targets};
use crate::message::Message;
use crate::queue::{Queue, Room};
use crate::spec::{BindingSpec, ExchangeSpec, QueueSpec};
use crate::store::{Change, QueueId};

pub(super) struct Topology {
    pub(super) exchanges: Exchanges,
    /// By [`Destination`].
    pub(super) queues: Slab<Arc<Queue>>,
    queue_names: HashMap<Box<[u8]>, Destination>,
    last_queue: QueueId,
    /// What has changed durably since this was last emptied.
    pub(super) changes: Vec<Change>,
    pub(super) shared: Arc<Shared>,
}

impl Topology {
    pub(super) fn new(exchanges: Exchanges, last_queue: QueueId, shared: Arc<Shared>) -> Self {
        let (queues, queue_names, changes) = Default::default();
        Self { exchanges, queues, queue_names, last_queue, changes, shared }
    }

    #[inline]
    pub(super) fn route(&self, exchange: usize, message: &Message<'_>, targets: &mut Targets) {
        let exchange = &self.exchanges.all[exchange];
        exchange.router.route(message, targets);
        if exchange.routes_by_queue_name
            && let Some(named) = self.queue_names.get(message.key())
        {
            targets.add(*named);
        }
    }

    pub(super) fn all_queues(&self) -> Vec<Arc<Queue>> {
        self.queues.iter().map(|(_, queue)| Arc::clone(queue)).collect()
    }

    /// The queue and its door, if it has one.
    pub(super) fn bounded(&self, destination: Destination) -> Option<(&Arc<Queue>, &Room)> {
        let queue = self.queues.get(destination.index())?;
        Some((queue, queue.room.as_ref()?))
    }

    pub(super) fn queue(&self, name: &str) -> Result<(Destination, &Arc<Queue>), BrokerError> {
        let found = self.queue_names.get(name.as_bytes());
        let destination = *found.ok_or_else(|| BrokerError::NoSuchQueue(name.to_owned()))?;
        Ok((destination, &self.queues[destination.index()]))
    }

    pub(super) fn declare_exchange(
        &mut self,
        spec: &ExchangeSpec,
    ) -> Result<Arc<ExchangeSpec>, BrokerError> {
        let (spec, is_new) = self.exchanges.declare(spec)?;
        if is_new && spec.durable {
            self.changes.push(Change::PutExchange(ExchangeSpec::clone(&spec)));
        }
        Ok(spec)
    }

    pub(super) fn declare_queue(&mut self, spec: &QueueSpec) -> Result<Arc<Queue>, BrokerError> {
        spec.check()?;
        if let Ok((_, existing)) = self.queue(&spec.name) {
            return Ok(Arc::clone(existing));
        }
        BrokerError::check_limit("max_queues", self.shared.limits.max_queues, self.queues.len())?;
        self.last_queue += 1;
        let queue = self.add_queue(self.last_queue, spec, 0);
        if queue.spec.durable {
            self.changes
                .push(Change::PutQueue { id: queue.id, spec: QueueSpec::clone(&queue.spec) });
        }
        Ok(queue)
    }

    pub(super) fn add_queue(&mut self, id: QueueId, spec: &QueueSpec, next_seq: u64) -> Arc<Queue> {
        let spec = QueueSpec { durable: spec.is_durable(), ..spec.clone() };
        let queue = Queue::new(id, spec, next_seq, Arc::clone(&self.shared));
        let destination = Destination::new(self.queues.insert(Arc::clone(&queue)) as u32);
        self.queue_names.insert(queue.spec.name.as_bytes().into(), destination);
        queue
    }

    pub(super) fn delete_queue(&mut self, name: &str) -> Result<(), BrokerError> {
        let (destination, _) = self.queue(name)?;
        self.exchanges.unbind_all(destination, name);
        self.queue_names.remove(name.as_bytes());
        let queue = self.queues.remove(destination.index());
        if queue.spec.durable {
            self.changes.push(Change::DeleteQueue { id: queue.id });
        }
        queue.delete();
        Ok(())
    }

    /// Returns whether the binding is durable.
    pub(super) fn bind(&mut self, name: &str, binding: &BindingSpec) -> Result<bool, BrokerError> {
        let (destination, queue) = self.queue(name)?;
        let (queue, is_durable) = (queue.id, queue.spec.durable);
        if let Some(exchange) = self.exchanges.bind(binding, destination, name)?
            && is_durable
        {
            let (binding, exchange) = (binding.clone(), ExchangeSpec::clone(&exchange));
            self.changes.push(Change::Bind { queue, binding, exchange });
        }
        Ok(is_durable)
    }

    /// Returns whether the binding would be durable.
    pub(super) fn unbind(
        &mut self,
        name: &str,
        binding: &BindingSpec,
    ) -> Result<bool, BrokerError> {
        let (destination, queue) = self.queue(name)?;
        let (queue, is_durable) = (queue.id, queue.spec.durable);
        if self.exchanges.unbind(binding, destination, name)? && is_durable {
            self.changes.push(Change::Unbind { queue, binding: binding.clone() });
        }
        Ok(is_durable)
    }
}
