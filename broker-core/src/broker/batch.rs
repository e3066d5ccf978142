//! Publishing: many messages routed under one read lock.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use parking_lot::RwLockReadGuard;

use super::Shared;
use super::staging::Staging;
use super::topology::Topology;
use crate::clock::Millis;
use crate::exchange::Destination;
use crate::message::{Death, Message};
use crate::queue::Size;
use crate::{MAX_NAME_BYTES, Receipt};

/// How long a batch may keep its thread, and the topology, from everyone else.
const TURN: Duration = Duration::from_millis(2);
/// The most that headers and an attachment may take together.
const MAX_PROPERTY_BYTES: usize = 1 << 20;

/// A message was not published, or not to every queue.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum PublishError {
    /// No queue has it. Finish the batch, await the [`Wait`], and publish it again.
    #[error("{0}")]
    Blocked(Wait),

    /// The other queues that it was routed to do have it.
    #[error("queue full: `{queue}` is at its limit and rejected the message")]
    Rejected { queue: String },

    #[error("no exchange `{}`", .0.escape_debug())]
    NoSuchExchange(String),

    #[error("{what} too long: {length} bytes, and the limit is {limit}")]
    TooLong { what: &'static str, length: usize, limit: usize },
}

/// Resolves when it is worth publishing again. It displays as the reason for waiting.
pub struct Wait {
    reason: String,
    is_brief: bool,
    over: BoxFuture<'static, ()>,
}

impl Wait {
    fn error(
        reason: impl ToString,
        is_brief: bool,
        over: impl Future<Output = ()> + Send + 'static,
    ) -> PublishError {
        PublishError::Blocked(Self { reason: reason.to_string(), is_brief, over: Box::pin(over) })
    }

    /// Whether the publisher is only being held to the disk's speed. Otherwise a queue is full or
    /// the disk is low, and the wait lasts until someone does something about it.
    pub fn is_brief(&self) -> bool {
        self.is_brief
    }
}

impl Future for Wait {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.over.as_mut().poll(cx)
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

impl fmt::Debug for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Wait").field(&self.reason).finish()
    }
}

/// Publishes messages, which have all reached their queues once it is finished or dropped.
///
/// It holds a read lock on the broker's topology. So finish it before any other call to the
/// broker, and when it [is spent](Self::is_spent). It cannot be held across an `await`.
pub struct Batch<'a> {
    shared: &'a Arc<Shared>,
    topology: RwLockReadGuard<'a, Topology>,
    staging: Staging,
    /// The exchange of the last message.
    exchange: Option<usize>,
    started: Instant,
    now: Millis,
    count: u32,
    /// Whether the disk and memory have been found to have room since the last flush.
    is_admitted: bool,
    receipt: Receipt,
}

impl<'a> Batch<'a> {
    pub(super) fn new(shared: &'a Arc<Shared>, topology: RwLockReadGuard<'a, Topology>) -> Self {
        let started = Instant::now();
        Self {
            shared,
            topology,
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
        check_length("key", message.key.len(), MAX_NAME_BYTES)?;
        check_length("message", message.body.len(), self.shared.limits.max_message_size as usize)?;
        check_length(
            "headers",
            message.headers.len() + message.attachment.len(),
            MAX_PROPERTY_BYTES,
        )?;
        self.route(message)?;
        if !self.is_admitted {
            self.admit()?;
        }
        self.stage(message, false)
    }

    /// Publishes a dead letter, which never waits and never goes round a loop.
    pub(super) fn forward(
        &mut self,
        message: &Message<'_>,
        history: &[Death],
    ) -> Result<usize, PublishError> {
        self.route(message)?;
        let (queues, staging) = (&self.topology.queues, &mut self.staging);
        staging.targets.retain(|target| {
            queues
                .get(target.index())
                .is_some_and(|queue| !Death::closes_loop(history, &queue.spec.name))
        });
        self.stage(message, true)
    }

    /// Whether it has had its turn, and should be finished before more is published.
    #[inline]
    pub fn is_spent(&self) -> bool {
        // Often at first, in case routing is very slow, and then seldom, because it usually is not.
        let is_time_to_look = self.count.is_power_of_two() || self.count.is_multiple_of(256);
        is_time_to_look && self.started.elapsed() > TURN
    }

    /// The receipt resolves once every durable queue has its messages on disk.
    pub fn finish(mut self) -> Receipt {
        self.flush();
        std::mem::take(&mut self.receipt)
    }

    #[inline]
    fn route(&mut self, message: &Message<'_>) -> Result<(), PublishError> {
        self.count = self.count.wrapping_add(1);
        let exchanges = &self.topology.exchanges;
        let same = self
            .exchange
            .filter(|last| exchanges.all[*last].spec.name.as_bytes() == message.exchange);
        self.exchange = same.or_else(|| exchanges.find(message.exchange));
        let exchange =
            self.exchange.ok_or_else(|| PublishError::NoSuchExchange(message.exchange().into()))?;
        if !self.staging.has_room(message) {
            self.flush();
        }
        let targets = &mut self.staging.targets;
        targets.clear();
        self.topology.route(exchange, message, targets);
        Ok(())
    }

    #[cold]
    fn admit(&mut self) -> Result<(), PublishError> {
        let shared = Arc::clone(self.shared);
        if shared.disk_space.is_low(self.now) {
            let over = async move { shared.disk_space.recovered(shared.clock).await };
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
        let (queues, targets) = (&self.topology.queues, &self.staging.targets);
        if targets
            .as_slice()
            .iter()
            .any(|target| queues.get(target.index()).is_some_and(|q| q.spec.durable))
        {
            let over = async move { shared.committer.caught_up().await };
            return Err(Wait::error("the journal is catching up", true, over));
        }
        Ok(())
    }

    #[inline]
    fn stage(&mut self, message: &Message<'_>, is_forced: bool) -> Result<usize, PublishError> {
        let (queues, targets) = (&self.topology.queues, &self.staging.targets);
        let is_plain = |target: &Destination| {
            queues.get(target.index()).is_some_and(|queue| queue.room.is_none())
        };
        let rejecter = match targets.as_slice().iter().all(is_plain) {
            true => None,
            false => self.reserve(Size::of_one(message.body.len()), is_forced)?,
        };
        let staging = &mut self.staging;
        let routed = staging.targets.as_slice().len();
        if routed > 0 {
            staging.add(message);
        }
        rejecter.map_or(Ok(routed), |queue| Err(PublishError::Rejected { queue }))
    }

    /// Takes room in each bounded queue. One that rejects is no longer a target, and is named.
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
        let blockers = targets.as_slice().iter().filter_map(|target| topology.bounded(*target));
        let blockers = blockers.filter(|(_, room)| room.blocks);
        let full =
            blockers.clone().enumerate().find(|(_, (_, room))| !room.reserve(size, is_forced));
        if let Some((reserved, (queue, _))) = full {
            blockers.take(reserved).for_each(|(_, room)| room.release(size));
            if queue.warnings.allows() {
                tracing::warn!(queue = queue.spec.name, "the queue is full; its publishers wait");
            }
            let reason = format!("queue `{}` is full", queue.spec.name);
            return Err(Wait::error(reason, false, Arc::clone(queue).wait_for_room(size)));
        }

        let mut rejecter = None;
        targets.retain(|target| match topology.bounded(target) {
            Some((queue, room)) if !room.blocks && !room.reserve(size, false) => {
                rejecter.get_or_insert_with(|| queue.spec.name.clone());
                false
            }
            // A faulty router may name a queue that is gone.
            _ => topology.queues.contains(target.index()),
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
        std::mem::take(&mut self.staging).give_back();
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("count", &self.count).finish_non_exhaustive()
    }
}

#[inline]
fn check_length(what: &'static str, length: usize, limit: usize) -> Result<(), PublishError> {
    if length <= limit { Ok(()) } else { Err(PublishError::TooLong { what, length, limit }) }
}
