//! Publishing: many messages routed under one read lock.

use std::sync::Arc;
use std::time::Instant;
use std::{fmt, mem};

use parking_lot::RwLockReadGuard;

use super::permissions::PublishPermit;
use super::replies::ReplyAddress;
use super::staging::Staging;
use super::topology::Topology;
use super::{BrokerError, PublishError, Shared, Wait};
use crate::access::{Action, Grant};
use crate::clock::Millis;
use crate::exchange::{Destination, MAX_STEPS};
use crate::inspect::{Counters, Event};
use crate::message::Message;
use crate::queue::{Queue, Room, Size};
use crate::{MAX_NAME_BYTES, Receipt, TURN};

/// The most that headers and an attachment may take together.
const MAX_PROPERTY_BYTES: usize = 1 << 20;
/// For messages that are published together, and so cannot take turns with other clients'.
const MAX_STEPS_TOGETHER: usize = 10 * MAX_STEPS;
/// A message that takes more may have used up a turn by itself.
const FEW_STEPS: usize = 4096;

/// Publishes messages, which have all reached their queues once it is finished or dropped.
///
/// It holds a read lock on the broker's topology. So finish it before any other call to the
/// broker, before cancelling or dropping a consumer, and when it [is spent](Self::is_spent). It
/// cannot be held across an `await`.
pub struct Batch<'a> {
    shared: &'a Arc<Shared>,
    topology: RwLockReadGuard<'a, Topology>,
    together: Option<RwLockReadGuard<'a, ()>>,
    permit: Option<PublishPermit>,
    staging: Staging,
    /// The exchange of the last message.
    exchange: Option<Destination>,
    /// What has been published to it, and not yet counted.
    published: u64,
    unroutable: u64,
    started: Instant,
    now: Millis,
    count: u32,
    /// Whether the disk and memory have been found to have room since the last flush.
    is_admitted: bool,
    receipt: Receipt,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        shared: &'a Arc<Shared>,
        topology: RwLockReadGuard<'a, Topology>,
        grant: Grant,
    ) -> Self {
        let started = Instant::now();
        Self {
            shared,
            topology,
            together: None,
            permit: PublishPermit::new(grant),
            published: 0,
            unroutable: 0,
            staging: Staging::borrow(),
            exchange: None,
            started,
            now: shared.clock.at(started),
            count: 0,
            is_admitted: false,
            receipt: Receipt::default(),
        }
    }

    /// Routes a message, and returns how many queues take it.
    #[inline]
    pub fn publish(&mut self, message: &Message<'_>) -> Result<usize, PublishError> {
        self.check(message)?;
        self.route(message, true)?;
        self.admit()?;
        self.stage_and_count(message, false)
    }

    /// Puts a message straight into one queue, through no exchange.
    pub fn publish_to(&mut self, queue: &str, message: &Message<'_>) -> Result<(), PublishError> {
        self.check(message)?;
        self.begin(message);
        let found = self.topology.graph.find_queue(queue);
        if let Some(permit) = &self.permit {
            let queue = self.topology.queue_resource(queue, found.as_ref().ok().copied());
            permit.grant.check(Action::Write, queue)?;
        }
        self.staging.targets.add(found?);
        self.turn_to(None);
        self.admit()?;
        self.stage_and_count(message, false).map(drop)
    }

    /// Publishes all of these messages or, with an error, none. A queue that blocks takes them all
    /// as soon as it has room for one. Returns what [`publish`](Self::publish) would for each,
    /// which can fail only by a queue's rejecting it.
    ///
    /// They survive a crash together or not at all, and so does whatever a consumer
    /// [flushes](crate::consumer::Consumer::flush) from now until this batch is finished.
    pub fn publish_all(
        &mut self,
        messages: &[Message<'_>],
    ) -> Result<Vec<Result<usize, PublishError>>, PublishError> {
        let mut steps = 0;
        for message in messages {
            self.check(message)?;
            self.route(message, true)?;
            steps += self.staging.targets.steps();
            BrokerError::check_steps(steps, MAX_STEPS_TOGETHER)?;
            self.admit()?;
            let size = Size::of_one(message.body.len());
            let mut blockers = blockers(&self.topology, self.staging.targets.as_slice());
            if let Some((queue, room)) = blockers.find(|(_, room)| !room.has_space(size)) {
                return Err(wait_for_room(queue, room, size));
            }
        }
        self.together.get_or_insert_with(|| self.shared.committer.keep_together());
        let publish =
            |message| self.route(message, true).and_then(|()| self.stage_and_count(message, true));
        Ok(messages.iter().map(publish).collect())
    }

    /// Routes a dead letter, and returns how many of its queues `is_open` accepts.
    pub(super) fn route_letter(
        &mut self,
        message: &Message<'_>,
        is_open: impl Fn(&Queue) -> bool,
    ) -> Result<usize, PublishError> {
        self.route(message, false)?;
        let graph = &self.topology.graph;
        self.staging.targets.retain(|at| graph.queue(at).is_some_and(|node| is_open(&node.queue)));
        Ok(self.staging.targets.as_slice().len())
    }

    /// Publishes a dead letter to those queues. It never waits.
    pub(super) fn forward(
        &mut self,
        message: &Message<'_>,
        is_open: impl Fn(&Queue) -> bool,
    ) -> Result<usize, PublishError> {
        self.route_letter(message, is_open)?;
        self.stage(message, true)
    }

    /// The queues that took the last message, if it was published or only rejected by others.
    pub fn routed_to(&self) -> impl Iterator<Item = &str> {
        let queues =
            self.staging.targets.as_slice().iter().filter_map(|at| self.topology.graph.queue(*at));
        queues.map(|node| node.queue.name.as_str())
    }

    /// Whether it has had its turn, and should be finished before more is published.
    #[inline]
    pub fn is_spent(&self) -> bool {
        // Often at first, in case routing is very slow, and then seldom, because it usually is not.
        let is_time_to_look = self.count.is_power_of_two()
            || self.count.is_multiple_of(256)
            || self.staging.targets.steps() > FEW_STEPS;
        is_time_to_look && self.started.elapsed() > TURN
    }

    /// The receipt resolves once every durable queue has its messages on disk.
    pub fn finish(mut self) -> Receipt {
        self.flush();
        match self.together {
            Some(_) => self.shared.committer.lock().receipt(),
            None => mem::take(&mut self.receipt),
        }
    }

    #[inline]
    fn check(&self, message: &Message<'_>) -> Result<(), PublishError> {
        check_length("key", message.key.len(), MAX_NAME_BYTES)?;
        check_length("exchange name", message.exchange.len(), MAX_NAME_BYTES)?;
        check_length("message", message.body.len(), self.shared.limits.max_message_size as usize)?;
        check_length(
            "headers",
            message.headers.len() + message.attachment.len(),
            MAX_PROPERTY_BYTES,
        )
    }

    #[inline]
    fn begin(&mut self, message: &Message<'_>) {
        self.count = self.count.wrapping_add(1);
        if !self.staging.has_room(message) {
            self.flush();
        }
        self.staging.targets.clear();
    }

    #[inline]
    fn route(&mut self, message: &Message<'_>, is_from_client: bool) -> Result<(), PublishError> {
        self.begin(message);
        if let Some(permit) = &mut self.permit
            && let Err(refusal) = permit.check(&self.topology, message)
        {
            return self.route_reply(message).ok_or(refusal.into());
        }
        let at = match self.exchange {
            Some(last) if self.topology.graph.name(last).as_bytes() == message.exchange => last,
            _ => {
                let at = self.topology.graph.find_exchange(message.exchange)?;
                self.turn_to(Some(at));
                at
            }
        };
        let graph = &self.topology.graph;
        let exchange =
            graph.exchange(at).filter(|exchange| !(exchange.spec.internal && is_from_client));
        let exchange =
            exchange.ok_or_else(|| BrokerError::InternalExchange(message.exchange().into()))?;
        graph.route(exchange, message, &mut self.staging.targets);
        Ok(BrokerError::check_steps(self.staging.targets.steps(), MAX_STEPS)?)
    }

    /// A reply needs no permission, so it reaches its queue and nothing that is bound beside it.
    fn route_reply(&mut self, message: &Message<'_>) -> Option<()> {
        let at = self.topology.graph.find_exchange(message.exchange).ok()?;
        self.topology
            .graph
            .exchange(at)
            .filter(|it| it.routes_by_queue_name && !it.spec.internal)?;
        let address =
            ReplyAddress::find(&self.topology, &self.permit.as_ref()?.grant, message.key)?;
        if self.exchange != Some(at) {
            self.turn_to(Some(at));
        }
        if let ReplyAddress::Waiting(queue) = address {
            self.staging.targets.add(queue);
        }
        Some(())
    }

    /// Counts what went to the last exchange, and goes on with another.
    fn turn_to(&mut self, next: Option<Destination>) {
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

    #[inline]
    fn stage_and_count(
        &mut self,
        message: &Message<'_>,
        is_forced: bool,
    ) -> Result<usize, PublishError> {
        let outcome = self.stage(message, is_forced);
        match outcome {
            Ok(1..) | Err(PublishError::Rejected { .. }) => self.published += 1,
            Ok(0) => (self.published, self.unroutable) = (self.published + 1, self.unroutable + 1),
            Err(_) => {}
        }
        outcome
    }

    #[inline]
    fn admit(&mut self) -> Result<(), PublishError> {
        if self.is_admitted { Ok(()) } else { self.look_for_space() }
    }

    #[cold]
    fn look_for_space(&mut self) -> Result<(), PublishError> {
        let shared = Arc::clone(self.shared);
        if shared.disk_space.is_low(self.now) {
            let blocked = shared.counters.block_publisher();
            let over = async move {
                shared.disk_space.recovered(shared.clock).await;
                drop(blocked);
            };
            return Err(Wait::error("the broker is low on disk", false, over));
        }
        if shared.memory.is_over() {
            let over = async move { shared.memory.relief().await };
            return Err(Wait::error("backlog is being moved to disk", true, over));
        }
        if !shared.committer.is_behind() {
            self.is_admitted = true;
            return Ok(());
        }
        // This holds up only messages that need the journal, so each one is looked at.
        let mut queues =
            self.staging.targets.as_slice().iter().filter_map(|at| self.topology.graph.queue(*at));
        if queues.any(|node| node.queue.is_durable) {
            let over = async move { shared.committer.caught_up().await };
            return Err(Wait::error("the journal is catching up", true, over));
        }
        Ok(())
    }

    #[inline]
    fn stage(&mut self, message: &Message<'_>, is_forced: bool) -> Result<usize, PublishError> {
        let is_plain = |at: &Destination| {
            self.topology.graph.queue(*at).is_some_and(|node| node.room.is_none())
        };
        let rejecter = match self.staging.targets.as_slice().iter().all(is_plain) {
            true => None,
            false => self.reserve(Size::of_one(message.body.len()), is_forced)?,
        };
        let routed = self.staging.targets.as_slice().len();
        if routed > 0 {
            self.staging.add(message);
        }
        rejecter.map_or(Ok(routed), |queue| Err(PublishError::Rejected { queue }))
    }

    /// Takes room in each bounded queue, and leaves only the targets that take the message. Returns
    /// the name of one that rejects it.
    fn reserve(&mut self, size: Size, is_forced: bool) -> Result<Option<String>, PublishError> {
        // What this batch has staged counts as queued, though a consumer may be waiting for it.
        let is_in_own_way = self.staging.targets.as_slice().iter().any(|target| {
            let bounded = self.topology.bounded(*target);
            self.staging.has_pieces_for(*target)
                && bounded.is_some_and(|(_, room)| !room.has_space(size))
        });
        if is_in_own_way {
            self.flush();
        }

        let (topology, targets) = (&*self.topology, &mut self.staging.targets);
        let full = blockers(topology, targets.as_slice())
            .enumerate()
            .find(|(_, (_, room))| !room.reserve(size, is_forced));
        if let Some((reserved, (queue, room))) = full {
            blockers(topology, targets.as_slice())
                .take(reserved)
                .for_each(|(_, room)| room.release(size));
            return Err(wait_for_room(queue, room, size));
        }

        let mut rejecter = None;
        targets.retain(|target| match topology.bounded(target) {
            Some((queue, room)) if !room.blocks && !room.reserve(size, false) => {
                queue.count(Event::Rejected, 1);
                rejecter.get_or_insert_with(|| queue.name.clone());
                false
            }
            _ => topology.graph.queue(target).is_some(),
        });
        Ok(rejecter)
    }

    fn flush(&mut self) {
        if let Some(receipt) = self.staging.flush(&self.topology, self.shared, self.now) {
            self.receipt = receipt;
        }
        self.is_admitted = false;
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.flush();
        self.turn_to(None);
        mem::take(&mut self.staging).give_back();
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("count", &self.count).finish_non_exhaustive()
    }
}

fn blockers<'a>(
    topology: &'a Topology,
    targets: &[Destination],
) -> impl Iterator<Item = (&'a Arc<Queue>, &'a Arc<Room>)> {
    targets.iter().filter_map(|target| topology.bounded(*target)).filter(|(_, room)| room.blocks)
}

fn wait_for_room(queue: &Queue, room: &Arc<Room>, size: Size) -> PublishError {
    if queue.warnings.allows() {
        tracing::warn!(queue = queue.name, "the queue is full; its publishers wait");
    }
    let blocked = [&queue.counters, &queue.shared.counters].map(Counters::block_publisher);
    let has_room = Arc::clone(room).wait(size);
    Wait::error(format_args!("queue `{}` is full", queue.name), false, async move {
        has_room.await;
        drop(blocked);
    })
}

#[inline]
fn check_length(what: &'static str, length: usize, limit: usize) -> Result<(), PublishError> {
    if length <= limit { Ok(()) } else { Err(PublishError::TooLong { what, length, limit }) }
}
