//! Checks that there is room for a routed message: on disk, in memory, in the journal and in its
//! queues.

use std::sync::Arc;
use std::time::Duration;

use postyard_types::message::Message;

use super::{Batch, PublishError, Wait};
use crate::exchange::Destination;
use crate::host::counters::{Counters, Event};
use crate::queue::{Capacity, Queue, Size};
use crate::vhost::topology::Topology;

const DEAD_LETTER_WAIT: Duration = Duration::from_millis(5);

impl Batch<'_> {
    #[inline]
    pub(super) fn check_space(&mut self) -> Result<(), PublishError> {
        if self.has_space {
            Ok(())
        } else {
            self.check_space_now()
        }
    }

    #[cold]
    fn check_space_now(&mut self) -> Result<(), PublishError> {
        let host = self.host;
        if host.disk_space.is_low(self.now) {
            let blocked = self.topology.scope.counters.block_publisher();
            let host = Arc::clone(host);
            let over = async move {
                host.disk_space.recovered(host.clock).await;
                drop(blocked);
            };
            return Err(Wait::error("the broker is low on disk", false, over));
        }
        if host.memory.is_over() {
            let host = Arc::clone(host);
            let over = async move { host.memory.wait_for_paging().await };
            return Err(Wait::error("backlog is being moved to disk", true, over));
        }
        if !host.committer.is_behind() {
            self.has_space = true;
            return Ok(());
        }
        // A slow journal blocks only the messages that need it, so `has_space` stays false and each
        // message is checked.
        let mut queues = self
            .staging
            .targets()
            .iter()
            .filter_map(|at| self.topology.graph.queue(*at));
        if queues.any(|node| node.queue.is_durable) || self.transaction.needs_journal() {
            let host = Arc::clone(host);
            let over = async move { host.committer.caught_up().await };
            return Err(Wait::error("the journal is catching up", true, over));
        }
        Ok(())
    }

    /// Whether every target is a queue that never blocks or rejects.
    #[inline]
    pub(super) fn targets_have_no_limits(&self) -> bool {
        let graph = &self.topology.graph;
        let has_none =
            |at: &Destination| graph.queue(*at).is_some_and(|node| node.capacity.is_none());
        self.staging.targets().iter().all(has_none)
    }

    /// Fails if a target queue that blocks is full. It reserves nothing.
    pub(super) fn check_capacity(&self, size: Size) -> Result<(), PublishError> {
        let mut blockers = blockers(&self.topology, self.staging.targets());
        let full = blockers.find(|(_, capacity)| !capacity.has_space(size));
        full.map_or(Ok(()), |(queue, capacity)| {
            Err(wait_for_capacity(queue, capacity, size))
        })
    }

    /// Reserves room in each bounded queue, and removes the targets that reject the message.
    /// Returns the name of the first that does.
    pub(super) fn reserve(
        &mut self,
        message: &Message<'_>,
        is_forced: bool,
    ) -> Result<Option<String>, PublishError> {
        let size = Size::of_one(message.body().len());
        // Staged messages count as queued, though a consumer may be waiting for them. If they fill
        // a queue, flush them first.
        let is_filled_by_batch = self.staging.targets().iter().any(|target| {
            let bounded = self.topology.bounded(*target);
            self.staging.has_pieces_for(*target)
                && bounded.is_some_and(|(_, capacity)| !capacity.has_space(size))
        });
        if is_filled_by_batch {
            self.flush();
        }

        let (topology, targets) = (&*self.topology, self.staging.targets());
        if !is_forced {
            check_dead_letters(topology, targets)?;
        }
        let full = blockers(topology, targets)
            .enumerate()
            .find(|(_, (_, capacity))| !capacity.reserve(size, is_forced));
        if let Some((reserved, (queue, capacity))) = full {
            for (_, capacity) in blockers(topology, targets).take(reserved) {
                capacity.release(size);
            }
            return Err(wait_for_capacity(queue, capacity, size));
        }

        self.count_onward();
        let (topology, mut rejecter) = (&*self.topology, None);
        self.staging
            .targets_mut()
            .retain(|target| match topology.bounded(target) {
                Some((queue, capacity)) if !capacity.blocks && !capacity.reserve(size, false) => {
                    queue.count(Event::Rejected, 1);
                    if capacity.dead_letters && !self.is_all_or_none {
                        queue.dead_letter_rejected(message);
                    }
                    rejecter.get_or_insert_with(|| queue.name.clone());
                    false
                }
                _ => topology.graph.queue(target).is_some(),
            });
        Ok(rejecter)
    }
}

fn blockers<'a>(
    topology: &'a Topology,
    targets: &[Destination],
) -> impl Iterator<Item = (&'a Arc<Queue>, &'a Arc<Capacity>)> {
    targets
        .iter()
        .filter_map(|target| topology.bounded(*target))
        .filter(|(_, capacity)| capacity.blocks)
}

/// Makes a publisher wait if its overflow creates dead letters faster than they are forwarded.
fn check_dead_letters(topology: &Topology, targets: &[Destination]) -> Result<(), PublishError> {
    let mut bounded = targets
        .iter()
        .filter_map(|target| topology.bounded(*target));
    if bounded.any(|(queue, capacity)| capacity.dead_letters && queue.has_dead_letter_backlog()) {
        let over = async { tokio::time::sleep(DEAD_LETTER_WAIT).await };
        return Err(Wait::error("dead letters are being forwarded", true, over));
    }
    Ok(())
}

fn wait_for_capacity(queue: &Queue, capacity: &Arc<Capacity>, size: Size) -> PublishError {
    if queue.warnings.allows() {
        tracing::warn!(queue = queue.name, "the queue is full; its publishers wait");
    }
    let blocked = [&queue.counters, &queue.scope.counters].map(Counters::block_publisher);
    let has_room = Arc::clone(capacity).wait(size);
    Wait::error(
        format_args!("queue `{}` is full", queue.name),
        false,
        async move {
            has_room.await;
            drop(blocked);
        },
    )
}
