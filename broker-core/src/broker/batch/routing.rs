//! Which queues a message goes to.
//!
//! Publishers mostly repeat themselves, and no binding or permission changes during a batch. So a
//! message with the last one's exchange and key keeps its targets, if those are all that chose them.

use std::mem;

use super::Batch;
use super::permit::Reach;
use crate::broker::{BrokerError, PublishError};
use crate::exchange::{Destination, MAX_STEPS};
use crate::inspect::Event;
use crate::message::Message;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    Client,
    Broker,
}

impl Batch<'_> {
    /// Sets the staging's targets.
    #[inline(always)]
    pub(super) fn route(
        &mut self,
        message: &Message<'_>,
        sender: Sender,
    ) -> Result<(), PublishError> {
        self.begin(message);
        let is_like_last = self.is_route_reusable
            && self.key == message.key
            && self.exchange_named(message.exchange).is_some();
        if is_like_last { Ok(()) } else { self.route_anew(message, sender) }
    }

    fn route_anew(&mut self, message: &Message<'_>, sender: Sender) -> Result<(), PublishError> {
        self.forget_route();
        let is_from_client = sender == Sender::Client;
        let reach = match &mut self.permit {
            Some(permit) => permit.check(&self.topology, message)?,
            None => Reach::Bindings,
        };
        let at = self.find_exchange(message.exchange)?;
        let graph = &self.topology.graph;
        let exchange =
            graph.exchange(at).filter(|exchange| !(exchange.spec.internal && is_from_client));
        let exchange =
            exchange.ok_or_else(|| BrokerError::InternalExchange(message.exchange().into()))?;
        let targets = self.staging.targets_mut();
        let is_by_key = match reach {
            Reach::Bindings => graph.route(exchange, message, targets),
            Reach::Reply(address) => {
                address.queue().into_iter().for_each(|queue| targets.add(queue));
                false
            }
        };
        BrokerError::check_steps(targets.steps(), MAX_STEPS)?;
        // A dead letter's targets depend on its history too.
        if is_by_key && is_from_client && self.targets_have_no_limits() {
            message.key.clone_into(&mut self.key);
            self.is_route_reusable = true;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn forget_route(&mut self) {
        self.is_route_reusable = false;
        self.staging.targets_mut().clear();
    }

    /// The last message's exchange, if it has this name.
    #[inline]
    fn exchange_named(&self, name: &[u8]) -> Option<Destination> {
        self.exchange.filter(|last| self.topology.graph.name(*last).as_bytes() == name)
    }

    #[inline]
    fn find_exchange(&mut self, name: &[u8]) -> Result<Destination, BrokerError> {
        match self.exchange_named(name) {
            Some(last) => Ok(last),
            None => self.topology.graph.find_exchange(name).inspect(|at| self.turn_to(Some(*at))),
        }
    }

    /// Counts what went to the last exchange, and goes on with another.
    pub(super) fn turn_to(&mut self, next: Option<Destination>) {
        let last =
            mem::replace(&mut self.exchange, next).and_then(|at| self.topology.graph.exchange(at));
        let (published, unroutable) =
            (mem::take(&mut self.published), mem::take(&mut self.unroutable));
        for counters in
            last.map(|exchange| &exchange.counters).into_iter().chain([&self.shared.counters])
        {
            counters.add(Event::Published, published);
            counters.add(Event::Unroutable, unroutable);
        }
    }
}
