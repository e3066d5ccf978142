//! Publishing: a [`Batch`] takes many messages under one read lock on the topology.
//!
//! Start at [`Batch::publish`]. Each message takes four steps, which have a file each:
//!
//! 1. [`access`] checks the client's permission.
//! 2. [`routing`] finds its queues.
//! 3. [`space`] checks that there is room, or tells the publisher to wait.
//! 4. [`staging`] encodes it. A flush then gives all staged messages to the queues and the journal.

mod access;
mod atomic;
mod dead_letters;
mod error;
pub(super) mod on_bind;
mod routing;
mod space;
mod staging;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, mem};

use parking_lot::RwLockReadGuard;
use postyard_net::TURN;
use postyard_types::clock::Millis;
use postyard_types::message::{Message, MessageExt};
use postyard_types::{MAX_NAME_BYTES, Receipt};

use self::access::PublishCheck;
pub use self::error::{PublishError, Wait};
use self::routing::Publisher;
use self::staging::Staging;
use super::Vhost;
use super::states::Transaction;
use super::topology::Topology;
use super::topology::permissions::direct_resource;
use crate::error::BrokerError;
use crate::exchange::{Destination, State};
use crate::host::Host;
use crate::host::access::{Action, Grant};

/// The most that headers and an attachment may take together.
const MAX_PROPERTY_BYTES: usize = 1 << 20;
/// After a message with more routing steps than this, the batch always checks the clock.
const FEW_STEPS: usize = 4096;

/// Publishes messages, which have all reached their queues once it is finished or dropped.
///
/// It holds a read lock on the broker's topology. So finish it before any other call to the
/// broker, before cancelling or dropping a consumer, and when it [is spent](Self::is_spent). It
/// cannot be held across an `await`.
pub struct Batch<'a> {
    host: &'a Arc<Host>,
    topology: RwLockReadGuard<'a, Topology>,
    commit_delay: Option<RwLockReadGuard<'a, ()>>,
    access: Option<PublishCheck>,
    transaction: Transaction<'a>,
    /// Set while an atomic publish tries its messages. Each then sees the state that the last left.
    is_dry_run: bool,
    is_all_or_none: bool,
    staging: Staging,
    /// The exchange of the last message.
    exchange: Option<Destination>,
    /// The key of the last message, if `is_route_reusable`.
    key: Vec<u8>,
    /// Whether any message with that exchange and key has the same targets, all without limits.
    is_route_reusable: bool,
    /// Messages that were published to `exchange`, and are not yet in its counters.
    published: u64,
    unroutable: u64,
    /// The same, for the messages that each exchange got from other exchanges.
    onward: BTreeMap<Destination, u64>,
    started: Instant,
    now: Millis,
    count: u32,
    /// Whether the disk and memory have been found to have room since the last flush.
    has_space: bool,
    receipt: Receipt,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(
        vhost: &'a Vhost,
        topology: RwLockReadGuard<'a, Topology>,
        grant: Grant,
    ) -> Self {
        let (host, started) = (&vhost.host, Instant::now());
        let now = host.clock.at(started);
        Self {
            host,
            transaction: Transaction::new(&vhost.states, now),
            is_dry_run: false,
            is_all_or_none: false,
            topology,
            commit_delay: None,
            access: PublishCheck::new(grant),
            published: 0,
            unroutable: 0,
            onward: BTreeMap::new(),
            staging: Staging::borrow(),
            exchange: None,
            key: Vec::new(),
            is_route_reusable: false,
            started,
            now,
            count: 0,
            has_space: false,
            receipt: Receipt::default(),
        }
    }

    /// Routes a message, and returns how many queues take it.
    pub fn publish(&mut self, message: &Message<'_>) -> Result<usize, PublishError> {
        self.check(message)?;
        self.route(message, Publisher::Client)?;
        self.check_space()?;
        self.stage_and_count(message, false)
    }

    /// Puts a message straight into one queue, through no exchange.
    pub fn publish_to(&mut self, queue: &str, message: &Message<'_>) -> Result<(), PublishError> {
        self.check(message)?;
        self.begin(message);
        self.forget_route();
        let found = self.topology.graph.find_queue(queue);
        if let Some(access) = &self.access {
            let queue = self
                .topology
                .queue_resource(queue, found.as_ref().ok().copied());
            access
                .grant
                .check(Action::Write, direct_resource(&access.grant, queue))?;
        }
        self.staging.targets_mut().add(found?);
        self.switch_exchange(None);
        self.check_space()?;
        self.stage_and_count(message, false).map(drop)
    }

    /// Reads or changes the durable state that is kept under a plugin's name. It is stored in the same
    /// journal batch as the last message that was published, and [`finish`](Self::finish) waits for it.
    ///
    /// `change` runs under a lock that publishers wait for. After an error nothing has changed.
    pub fn update_state<T>(
        &mut self,
        plugin: &str,
        change: impl FnOnce(&mut State) -> T,
    ) -> Result<T, BrokerError> {
        self.transaction.roll_back();
        let outcome = self.transaction.update_plugin_state(plugin, change);
        match outcome {
            Ok(_) => self.transaction.commit(),
            Err(_) => self.transaction.roll_back(),
        }
        outcome
    }

    /// The queues that took the last message, if it was published or only rejected by others.
    pub fn routed_to(&self) -> impl Iterator<Item = &str> {
        let queues = self
            .staging
            .targets()
            .iter()
            .filter_map(|at| self.topology.graph.queue(*at));
        queues.map(|node| node.queue.name.as_str())
    }

    /// Whether an exchange dropped the last message on purpose, such as for being a duplicate.
    pub fn was_discarded(&self) -> bool {
        self.staging.is_discarded()
    }

    /// Whether the batch has used up its time slice, and should be finished before more is
    /// published.
    #[inline]
    pub fn is_spent(&self) -> bool {
        // Read the clock often at first, in case routing is very slow, and seldom after that.
        let should_read_clock = self.count.is_power_of_two()
            || self.count.is_multiple_of(256)
            || self.staging.steps() > FEW_STEPS;
        should_read_clock && self.started.elapsed() > TURN
    }

    /// Gives the messages to their queues. The receipt resolves once the durable ones are on disk.
    pub fn finish(mut self) -> Receipt {
        self.flush();
        match self.commit_delay {
            Some(_) => self.host.committer.barrier(),
            None => mem::take(&mut self.receipt),
        }
    }

    #[inline]
    fn check(&self, message: &Message<'_>) -> Result<(), PublishError> {
        let max_body_bytes = self.host.limits.max_message_size as usize;
        let property_bytes = message.property_bytes();
        PublishError::check_size(message.key(), message.body().len(), max_body_bytes)?;
        PublishError::check_length(
            "exchange name",
            message.exchange_bytes().len(),
            MAX_NAME_BYTES,
        )?;
        PublishError::check_length("headers", property_bytes, MAX_PROPERTY_BYTES)
    }

    #[inline]
    fn begin(&mut self, message: &Message<'_>) {
        self.count = self.count.wrapping_add(1);
        if !self.staging.has_room(message) {
            self.flush();
        }
    }

    #[inline(always)]
    fn stage_and_count(
        &mut self,
        message: &Message<'_>,
        is_forced: bool,
    ) -> Result<usize, PublishError> {
        let outcome = self.stage(message, is_forced);
        match outcome {
            Ok(1..) | Err(PublishError::Rejected { .. }) => self.published += 1,
            Ok(0) if self.was_discarded() => self.published += 1,
            Ok(0) => (self.published, self.unroutable) = (self.published + 1, self.unroutable + 1),
            Err(_) => {}
        }
        outcome
    }

    #[inline(always)]
    fn stage(&mut self, message: &Message<'_>, is_forced: bool) -> Result<usize, PublishError> {
        if self.transaction.uses_state() {
            self.stage_with_state(message, is_forced)
        } else {
            self.reserve_and_stage(message, is_forced)
        }
    }

    /// Stages a message that used state. One that any queue rejects will be sent again, so its
    /// changes to the state are not committed.
    #[inline(never)]
    fn stage_with_state(
        &mut self,
        message: &Message<'_>,
        is_forced: bool,
    ) -> Result<usize, PublishError> {
        let edited = self.transaction.edited.take();
        let message = edited
            .as_ref()
            .map_or(*message, |edited| edited.apply(message));
        if edited.is_some() {
            PublishError::check_length("headers", message.property_bytes(), MAX_PROPERTY_BYTES)?;
        }
        let routed = self.reserve_and_stage(&message, is_forced)?;
        self.transaction.commit();
        Ok(routed)
    }

    #[inline(always)]
    fn reserve_and_stage(
        &mut self,
        message: &Message<'_>,
        is_forced: bool,
    ) -> Result<usize, PublishError> {
        let rejecter = if self.is_route_reusable || self.targets_have_no_limits() {
            None
        } else {
            let rejecter = self.reserve(message, is_forced)?;
            if rejecter.is_some() && self.is_all_or_none {
                self.release_targets(message);
            }
            rejecter
        };
        let routed = self.staging.targets().len();
        if routed > 0 {
            self.staging.add(message);
        }
        rejecter.map_or(Ok(routed), |queue| Err(PublishError::Rejected { queue }))
    }

    fn flush(&mut self) {
        let with_messages =
            self.staging
                .flush(&self.topology, self.host, self.now, &mut self.transaction);
        if let Some(receipt) = self.transaction.flush().or(with_messages) {
            self.receipt = receipt;
        }
        self.has_space = false;
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.flush();
        self.switch_exchange(None);
        if !self.onward.is_empty() {
            self.flush_onward();
        }
        mem::take(&mut self.staging).give_back();
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch")
            .field("count", &self.count)
            .finish_non_exhaustive()
    }
}
