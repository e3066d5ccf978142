//! Finds the queues that a message goes to.
//!
//! Consecutive messages mostly have the same exchange and key, and no binding or permission changes
//! during a batch. So such a message reuses the last one's targets, if routing read only the key.

use std::sync::atomic::Ordering::Relaxed;
use std::{iter, mem};

use postyard_types::MAX_NAME_BYTES;
use postyard_types::message::{Message, MessageExt};

use super::access::PublishScope;
use super::{Batch, MAX_PROPERTY_BYTES, PublishError};
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::counters::Event;
use crate::vhost::topology::graph::{Exchange, Graph};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Publisher {
    Client,
    Broker,
}

impl Publisher {
    /// Returns the exchange, unless it is internal and the publisher is a client.
    #[inline]
    fn exchange<Q>(self, graph: &Graph<Q>, at: Destination) -> Result<&Exchange, BrokerError> {
        let exchange = graph
            .exchange(at)
            .filter(|it| !(it.spec.internal && self == Self::Client));
        exchange.ok_or_else(|| BrokerError::InternalExchange(graph.name(at).into()))
    }
}

impl Batch<'_> {
    /// Checks the permission, and sets the staging's targets to the message's queues.
    #[inline(always)]
    pub(super) fn route(
        &mut self,
        message: &Message<'_>,
        publisher: Publisher,
    ) -> Result<(), PublishError> {
        self.begin(message);
        let is_like_last = self.is_route_reusable
            && self.key == message.key()
            && message.history_bytes() == 0
            && self.exchange_named(message.exchange_bytes()).is_some();
        if is_like_last {
            Ok(())
        } else {
            self.route_uncached(message, publisher)
        }
    }

    fn route_uncached(
        &mut self,
        message: &Message<'_>,
        publisher: Publisher,
    ) -> Result<(), PublishError> {
        self.forget_route();
        if message.has_extra_keys() {
            return self.route_by_all_keys(message, publisher);
        }
        let scope = self.check_access(message)?;
        let at = self.find_exchange(message.exchange_bytes())?;
        let graph = &self.topology.graph;
        let exchange = publisher.exchange(graph, at)?;
        let targets = self.staging.targets_mut();
        let is_by_key = match scope {
            PublishScope::Bindings => {
                graph.route(exchange, message, targets, &mut self.transaction)
            }
            PublishScope::Reply(address) => {
                if let Some(queue) = address.queue() {
                    targets.add(queue);
                }
                false
            }
        };
        self.check_routed()?;
        // A dead letter's targets depend on its history too.
        if is_by_key && publisher == Publisher::Client && self.targets_have_no_limits() {
            message.key().clone_into(&mut self.key);
            self.is_route_reusable = true;
        }
        Ok(())
    }

    /// Routes a message that has extra keys. Each key needs the permission that it would need
    /// alone, or no queue gets the message.
    #[cold]
    fn route_by_all_keys(
        &mut self,
        message: &Message<'_>,
        publisher: Publisher,
    ) -> Result<(), PublishError> {
        if publisher == Publisher::Client {
            PublishError::check_length("extra keys", message.history_bytes(), MAX_PROPERTY_BYTES)?;
        }
        let (mut keys, mut reply_queues) = (Vec::new(), Vec::new());
        for key in iter::once(message.key()).chain(message.extra_keys()) {
            PublishError::check_length("extra key", key.len(), MAX_NAME_BYTES)?;
            match self.check_access(&message.with_key(key))? {
                PublishScope::Bindings => keys.push(key),
                PublishScope::Reply(address) => reply_queues.extend(address.queue()),
            }
        }
        let at = self.find_exchange(message.exchange_bytes())?;
        let (graph, targets) = (&self.topology.graph, self.staging.targets_mut());
        let exchange = publisher.exchange(graph, at)?;
        if !keys.is_empty() {
            graph.route_by_keys(exchange, message, &keys, targets, &mut self.transaction);
        }
        for queue in reply_queues {
            targets.add(queue);
        }
        Ok(self.check_routed()?)
    }

    #[inline]
    fn check_routed(&mut self) -> Result<(), BrokerError> {
        self.transaction
            .check(self.staging.targets_mut())
            .inspect_err(|_| {
                let exchange = self
                    .exchange
                    .and_then(|at| self.topology.graph.exchange(at));
                self.topology
                    .scope
                    .count(exchange.map(|it| &it.counters), Event::Refused, 1);
            })
    }

    #[inline]
    fn check_access(&mut self, message: &Message<'_>) -> Result<PublishScope, BrokerError> {
        match &mut self.access {
            Some(access) => access.check(&self.topology, message),
            None => Ok(PublishScope::Bindings),
        }
    }

    #[inline]
    pub(super) fn forget_route(&mut self) {
        self.is_route_reusable = false;
        self.staging.targets_mut().clear();
        if self.transaction.uses_state() {
            self.transaction.edited = None;
            // An accepted message has committed its changes, so any that are left must be undone.
            if !self.is_dry_run {
                self.transaction.roll_back();
            }
        }
    }

    /// The last message's exchange, if it has this name.
    #[inline]
    fn exchange_named(&self, name: &[u8]) -> Option<Destination> {
        self.exchange
            .filter(|last| self.topology.graph.name(*last).as_bytes() == name)
    }

    #[inline]
    fn find_exchange(&mut self, name: &[u8]) -> Result<Destination, BrokerError> {
        match self.exchange_named(name) {
            Some(last) => Ok(last),
            None => {
                let at = self.topology.graph.find_exchange(name)?;
                self.switch_exchange(Some(at));
                Ok(at)
            }
        }
    }

    /// Adds to the pending count of each exchange that the message has passed through.
    pub(super) fn count_onward(&mut self) {
        for &at in self.staging.targets() {
            if self.topology.graph.exchange(at).is_some() && Some(at) != self.exchange {
                *self.onward.entry(at).or_default() += 1;
            }
        }
    }

    #[cold]
    pub(super) fn flush_onward(&mut self) {
        for (at, count) in mem::take(&mut self.onward) {
            if let Some(exchange) = self.topology.graph.exchange(at) {
                exchange.arrivals.from_exchanges.fetch_add(count, Relaxed);
            }
        }
    }

    /// Adds the pending counts to the last exchange's counters, and makes `next` the current one.
    pub(super) fn switch_exchange(&mut self, next: Option<Destination>) {
        let last =
            mem::replace(&mut self.exchange, next).and_then(|at| self.topology.graph.exchange(at));
        let (published, unroutable) = (
            mem::take(&mut self.published),
            mem::take(&mut self.unroutable),
        );
        let (scope, own) = (
            &self.topology.scope,
            last.map(|exchange| &exchange.counters),
        );
        scope.count(own, Event::Published, published);
        scope.count(own, Event::Unroutable, unroutable);
    }
}
