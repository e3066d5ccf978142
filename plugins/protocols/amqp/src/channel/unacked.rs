//! A channel's unacknowledged deliveries, and the core's consumers that they came from. A consumer
//! is kept for as long as it is subscribed or has unacknowledged deliveries.

use std::collections::BTreeMap;
use std::sync::Arc;

use broker_core::consumer::{Consumer, Outcome};
use slab::Slab;

use super::tags::{TagRange, Tags};

use crate::error::{AmqpError, ReplyCode};
use crate::ready::{ReadyList, Signal, SourceId};

struct Source {
    consumer: Consumer,
    role: Role,
    signal: Arc<Signal>,
    /// Whether the consumer was created for `basic.get`.
    is_fetcher: bool,
}

pub(super) enum Role {
    Subscribed,
    /// The consumer answers `basic.get` for this queue.
    Fetching(String),
    /// The consumer is kept only until its deliveries are settled.
    Unsubscribed,
}

#[derive(Default)]
pub(super) struct Unacked {
    pub(super) tags: Tags,
    sources: Slab<Source>,
    fetchers: BTreeMap<String, SourceId>,
    /// The consumers that may have settlements to flush, or may be finished.
    dirty: Vec<SourceId>,
    unsettled: u64,
    /// How many of the unsettled deliveries came by `basic.get`.
    fetched: u64,
    /// The prefetch that all of the channel's subscriptions share.
    pub(super) shared_prefetch: Option<u64>,
    /// The consumer that got the last delivery. It goes last when they share a prefetch.
    last_served: SourceId,
}

impl Unacked {
    pub(super) fn unsettled(&self) -> u64 {
        self.unsettled
    }

    /// The unsettled deliveries that count against the channel's prefetch.
    pub(super) fn prefetched(&self) -> u64 {
        self.unsettled - self.fetched
    }

    pub(super) fn add(
        &mut self,
        consumer: Consumer,
        role: Role,
        channel: u16,
        ready: &ReadyList,
    ) -> SourceId {
        if let Role::Fetching(queue) = &role {
            self.fetchers
                .insert(queue.clone(), self.sources.vacant_key());
        }
        let is_fetcher = matches!(role, Role::Fetching(_));
        let signal = ready.add(channel, self.sources.vacant_key());
        self.sources.insert(Source {
            consumer,
            role,
            signal,
            is_fetcher,
        })
    }

    pub(super) fn has(&self, signal: &Arc<Signal>) -> bool {
        self.sources
            .get(signal.source)
            .is_some_and(|source| Arc::ptr_eq(&source.signal, signal))
    }

    /// Has every consumer polled, in turn.
    pub(super) fn schedule_all(&self) {
        let later = self.sources.iter().filter(|(id, _)| *id > self.last_served);
        for (_, source) in later.chain(&self.sources) {
            source.signal.schedule();
        }
    }

    pub(super) fn fetcher(&self, queue: &str) -> Option<SourceId> {
        self.fetchers.get(queue).copied()
    }

    pub(super) fn consumer(&mut self, source: SourceId) -> &mut Consumer {
        &mut self.sources[source].consumer
    }

    /// Calls `receive` to take deliveries and assign their tags. They then count as unacknowledged
    /// or, with `no_ack`, are acknowledged at once.
    #[inline]
    pub(super) fn receive<T>(
        &mut self,
        source: SourceId,
        no_ack: bool,
        receive: impl FnOnce(&mut Consumer, &mut TagAssigner<'_>) -> T,
    ) -> T {
        let Source {
            consumer,
            is_fetcher,
            ..
        } = &mut self.sources[source];
        let before = consumer.unsettled();
        let mut assigner = TagAssigner {
            tags: &mut self.tags,
            source,
            no_ack,
            open: None,
        };
        let outcome = receive(consumer, &mut assigner);
        match assigner.open {
            Some(range) if no_ack => {
                // A consumer for `basic.get` may also have older deliveries, which the client must
                // settle.
                match before {
                    0 => consumer.settle_through(u64::MAX, Outcome::Ack),
                    _ => settle_each(consumer, range, Outcome::Ack),
                }
                consumer.flush();
            }
            Some(range) => self.tags.put(range),
            None => {}
        }
        // A consumer that has timed out has fewer deliveries than before. Its channel is about to
        // close.
        let held = consumer.unsettled().saturating_sub(before);
        self.unsettled += held;
        if held > 0 {
            self.last_served = source;
        }
        if *is_fetcher {
            self.fetched += held;
        }
        outcome
    }

    /// Settles a range. If it has several tags, they must be the oldest of their consumer.
    #[inline]
    pub(super) fn settle(&mut self, range: TagRange, outcome: Outcome) {
        let consumer = self.note_settled(range);
        match range.count() {
            1 => settle_each(consumer, range, outcome),
            _ => consumer.settle_through(range.core_last(), outcome),
        }
    }

    /// Requeues every delivery that the client has not settled.
    pub(super) fn release_all(&mut self) {
        while let Some(range) = self.tags.take(0, u64::MAX) {
            // Tags are settled one by one, to skip those that an open transaction has settled.
            settle_each(self.note_settled(range), range, Outcome::Release);
        }
        self.flush_and_prune();
    }

    /// Counts a range as settled, and returns the consumer that must be told.
    fn note_settled(&mut self, range: TagRange) -> &mut Consumer {
        self.unsettled -= range.count();
        if self.sources[range.source].is_fetcher {
            self.fetched -= range.count();
        }
        self.mark_dirty(range.source);
        self.consumer(range.source)
    }

    pub(super) fn mark_dirty(&mut self, source: SourceId) {
        if self.dirty.last() != Some(&source) {
            self.dirty.push(source);
        }
    }

    /// Stops deliveries to a consumer, and requeues the messages that were reserved for it.
    pub(super) fn unsubscribe(&mut self, source: SourceId) {
        let Source { consumer, role, .. } = &mut self.sources[source];
        if let Role::Fetching(queue) = std::mem::replace(role, Role::Unsubscribed) {
            self.fetchers.remove(&queue);
        }
        consumer.set_prefetch(0);
        consumer.unsubscribe();
        self.mark_dirty(source);
        self.flush_and_prune();
    }

    /// Tells the queues what has been settled, and schedules the consumers that may now take more.
    pub(super) fn flush(&mut self) {
        if self.shared_prefetch.is_some() && !self.dirty.is_empty() {
            self.schedule_all();
        }
        for source in &self.dirty {
            let Source {
                consumer, signal, ..
            } = &mut self.sources[*source];
            signal.schedule();
            consumer.flush();
        }
    }

    /// Flushes, and drops the consumers that are finished. No batch may be open.
    pub(super) fn flush_and_prune(&mut self) {
        self.flush();
        let is_finished = |source: &Source| {
            !matches!(source.role, Role::Subscribed) && source.consumer.unsettled() == 0
        };
        for source in self.dirty.drain(..) {
            if self.sources.get(source).is_some_and(is_finished)
                && let Role::Fetching(queue) = self.sources.remove(source).role
            {
                self.fetchers.remove(&queue);
            }
        }
    }
}

/// Gives deliveries their channel's tags.
pub(super) struct TagAssigner<'a> {
    tags: &'a mut Tags,
    source: SourceId,
    no_ack: bool,
    open: Option<TagRange>,
}

impl TagAssigner<'_> {
    #[inline]
    pub(super) fn next(&mut self, core_tag: u64) -> u64 {
        let tag = self.tags.issue();
        match &mut self.open {
            Some(range) if range.core_last() + 1 == core_tag => range.last = tag,
            open => {
                // A stream's offsets can have gaps.
                let closed = open.replace(TagRange::one(tag, self.source, core_tag));
                if let Some(range) = closed
                    && !self.no_ack
                {
                    self.tags.put(range);
                }
            }
        }
        tag
    }
}

fn settle_each(consumer: &mut Consumer, range: TagRange, outcome: Outcome) {
    for tag in range.core_first..=range.core_last() {
        let settled = consumer.settle(tag, outcome);
        debug_assert!(settled.is_ok(), "a range holds only unsettled tags");
    }
}

/// After a consumer timeout the core has requeued the deliveries. They can no longer be settled, so
/// the channel must close.
pub(super) fn timed_out() -> AmqpError {
    ReplyCode::PreconditionFailed
        .because("delivery acknowledgement timed out; see x-consumer-timeout")
}
