//! Follows a message from exchange to exchange, to its queues.

use super::{Exchange, Graph};
use crate::exchange::Targets;
use crate::message::Message;

/// What one exchange has added to a message's targets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Added {
    Queues,
    PerhapsExchanges,
    Alternate,
}

impl<Q> Graph<Q> {
    /// Fills `targets` with the queues that a message reaches, and the exchanges on the way.
    /// Returns whether they are known to depend on nothing but its key.
    #[inline]
    pub(crate) fn route(
        &self,
        from: &Exchange,
        message: &Message<'_>,
        targets: &mut Targets,
    ) -> bool {
        let goes_onward = self.route_one(from, message, targets) != Added::Queues;
        if goes_onward {
            self.route_onward(message, targets);
        }
        from.reads_only_key && !goes_onward
    }

    #[inline]
    pub(crate) fn route_one(
        &self,
        exchange: &Exchange,
        message: &Message<'_>,
        targets: &mut Targets,
    ) -> Added {
        let offers = targets.offers();
        exchange.router.route(message, targets);
        if exchange.routes_by_queue_name
            && let Some(named) = self.queues.get(message.key())
        {
            targets.add(*named);
        }
        if let Some(alternate) = &exchange.spec.alternate
            && targets.offers() == offers
        {
            self.exchanges.get(alternate.as_bytes()).into_iter().for_each(|at| targets.add(*at));
            return Added::Alternate;
        }
        if exchange.onward_bindings > 0 { Added::PerhapsExchanges } else { Added::Queues }
    }

    /// An exchange is a target at most once, so a loop of bindings ends.
    #[cold]
    fn route_onward(&self, message: &Message<'_>, targets: &mut Targets) {
        let mut next = 0;
        while let Some(&target) = targets.as_slice().get(next) {
            next += 1;
            if let Some(exchange) = self.exchange(target) {
                self.route_one(exchange, message, targets);
            }
        }
    }
}
