//! Dead letters, which the broker publishes itself.

use super::Batch;
use super::routing::Sender;
use crate::broker::PublishError;
use crate::message::Message;
use crate::queue::Queue;

impl Batch<'_> {
    /// Routes a dead letter, and returns how many of its queues `is_open` accepts.
    pub(in crate::broker) fn route_letter(
        &mut self,
        message: &Message<'_>,
        is_open: impl Fn(&Queue) -> bool,
    ) -> Result<usize, PublishError> {
        self.route(message, Sender::Broker)?;
        let graph = &self.topology.graph;
        self.staging
            .targets_mut()
            .retain(|at| graph.queue(at).is_some_and(|node| is_open(&node.queue)));
        Ok(self.staging.targets().len())
    }

    /// Publishes a dead letter to those queues. It never waits.
    pub(in crate::broker) fn forward(
        &mut self,
        message: &Message<'_>,
        is_open: impl Fn(&Queue) -> bool,
    ) -> Result<usize, PublishError> {
        self.route_letter(message, is_open)?;
        self.stage(message, true)
    }
}
