//! Which queues a message goes to.

use std::mem;

use super::Batch;
use super::permit::Reach;
use crate::broker::replies::ReplyAddress;
use crate::broker::{BrokerError, PublishError};
use crate::exchange::Destination;
use crate::inspect::Event;
use crate::message::Message;

impl Batch<'_> {
    /// Sets the staging's targets.
    #[inline]
    pub(super) fn route(
        &mut self,
        message: &Message<'_>,
        is_from_client: bool,
    ) -> Result<(), PublishError> {
        self.begin(message);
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
        let targets = &mut self.staging.targets;
        match reach {
            Reach::Bindings => graph.route(exchange, message, targets),
            Reach::Reply(ReplyAddress::Waiting(queue)) => targets.add(queue),
            Reach::Reply(ReplyAddress::Gone) => {}
        }
        Ok(())
    }

    #[inline]
    fn find_exchange(&mut self, name: &[u8]) -> Result<Destination, BrokerError> {
        match self.exchange {
            Some(last) if self.topology.graph.name(last).as_bytes() == name => Ok(last),
            _ => self.topology.graph.find_exchange(name).inspect(|at| self.turn_to(Some(*at))),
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
