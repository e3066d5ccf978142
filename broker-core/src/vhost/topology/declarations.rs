//! Creates exchanges and queues, and changes their settings.

use std::sync::Arc;

use postyard_store::{Change, QueueId};
use postyard_types::spec::{ExchangeSpec, QueueSpec};
use postyard_types::table::OptionError;

use super::{Draining, QueueNode, Topology};
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::clients::ClientId;
use crate::host::quotas::Quota;
use crate::queue::Queue;
use crate::settings::{self, Footprint, Validate};

impl Topology {
    pub(crate) fn declare_exchange(
        &mut self,
        spec: &ExchangeSpec,
    ) -> Result<Destination, BrokerError> {
        if self.graph.find_exchange(spec.name.as_bytes()).is_err() {
            self.scope.check_exists()?;
            self.check_feature_level(spec)?;
        }
        let (at, is_new) = self.graph.declare_exchange(spec)?;
        if is_new {
            self.apply_policy(at);
        }
        if is_new && spec.durable {
            self.changes.push(Change::PutExchange(ExchangeSpec::clone(
                &self.exchange_spec(at),
            )));
        }
        Ok(at)
    }

    /// Fails if a node of the cluster could not restore this exchange.
    pub(crate) fn check_feature_level(&self, spec: &ExchangeSpec) -> Result<(), BrokerError> {
        let needed = self
            .graph
            .find_type(&spec.kind)
            .map_or(1, |it| it.feature_level(&spec.options));
        let reason = "every node of the cluster must be upgraded first";
        Ok(OptionError::unless(
            needed <= self.host.journal.feature_level(),
            "type or options",
            reason,
        )?)
    }

    pub(crate) fn declare_queue(
        &mut self,
        spec: &QueueSpec,
        owner: Option<ClientId>,
    ) -> Result<Destination, BrokerError> {
        spec.check()?;
        if let Ok(existing) = self.graph.find_queue(&spec.name) {
            return Ok(existing);
        }
        self.scope.check_exists()?;
        if let Some(limit) = self
            .settings
            .limits
            .max_queues
            .filter(|_| self.graph.is_limited)
        {
            BrokerError::check_limit(
                "the virtual host's max_queues",
                self.graph.queue_count() + 1,
                limit,
            )?;
        }
        self.graph.check_quota(Quota::Queues, 1)?;
        self.graph.check_quota(Quota::Size, spec.size())?;
        if spec.is_durable() {
            self.free_stored_name(&spec.name);
        }
        let at = self.add_queue(self.host.next_queue_id(), spec, 0, owner);
        self.record_settings(at);
        Ok(at)
    }

    /// Two stored queues cannot have one name, so a draining one is renamed. After a crash it is back
    /// under the new name, with its dead letters.
    fn free_stored_name(&mut self, name: &str) {
        for Draining { queue, .. } in self.draining.values() {
            if queue.is_durable && queue.name == name {
                let mut spec = QueueSpec::new(format!("recovered-{}", queue.id));
                spec.durable = true;
                self.changes.push(Change::PutQueue { id: queue.id, spec });
            }
        }
    }

    pub(crate) fn add_queue(
        &mut self,
        id: QueueId,
        spec: &QueueSpec,
        next_seq: u64,
        owner: Option<ClientId>,
    ) -> Destination {
        let declared = settings::normalized(spec);
        let queue = Queue::new(
            id,
            &spec.name,
            self.templates
                .get(&declared, self.policies.for_queue(&declared)),
            next_seq,
            Arc::clone(&self.host),
            Arc::clone(&self.scope),
            self.vhost.clone(),
        );
        let node = QueueNode {
            capacity: queue.capacity(),
            queue,
            owner,
            takes_replies: false,
        };
        let at = self.graph.add_queue(&spec.name, node);
        self.graph.resize(at, spec.size());
        at
    }

    pub(crate) fn reconfigure_queue(
        &mut self,
        at: Destination,
        spec: QueueSpec,
    ) -> Result<(), BrokerError> {
        spec.check()?;
        let (old, new) = (self.queue(at).spec(), settings::normalized(&spec));
        let fixed = [
            ("kind", old.kind == new.kind),
            ("exclusive", old.exclusive == new.exclusive),
            ("durable", old.durable == new.durable),
        ];
        if let Some((setting, _)) = fixed.into_iter().find(|(_, is_same)| !is_same) {
            return Err(OptionError::new(setting, "cannot change while the queue exists").into());
        }
        if let Some(node) = self.graph.queue_mut(at)
            && *old != new
        {
            node.queue
                .reconfigure(self.templates.get(&new, self.policies.for_queue(&new)));
            node.capacity = node.queue.capacity();
            self.graph.resize(at, spec.size());
            self.record_settings(at);
        }
        Ok(())
    }

    /// Changes an exchange's settings. Its type and options must stay, since its router does.
    pub(crate) fn reconfigure_exchange(&mut self, at: Destination, spec: ExchangeSpec) {
        if *self.exchange_spec(at) != spec {
            // Record even a transient exchange, which the journal keeps if a durable binding uses
            // it.
            self.changes.push(Change::PutExchange(spec.clone()));
            self.graph.resize(at, spec.size());
            self.graph.exchange_mut(at).spec = Arc::new(spec);
            self.apply_policy(at);
        }
    }

    fn record_settings(&mut self, at: Destination) {
        let queue = self.queue(at);
        if queue.is_durable {
            self.changes.push(Change::PutQueue {
                id: queue.id,
                spec: QueueSpec::clone(&queue.spec()),
            });
        }
    }
}
