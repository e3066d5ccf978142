//! A queue's statistics.

use postyard_types::table::Table;

use super::Queue;
use crate::host::history::Depth;

/// A queue's figures at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueStats {
    /// Messages that wait for a consumer; in a stream, all that it keeps.
    pub ready: u64,
    /// Messages that wait out a delay or a backoff, or for a dead-letter exchange that has failed.
    pub delayed: u64,
    /// Messages that wait for the journal.
    pub storing: u64,
    /// The size of the bodies of all of those.
    pub bytes: u64,
    /// Messages that consumers hold.
    pub unacked: u64,
    /// Consumers, or a stream's readers.
    pub consumers: usize,
}

impl QueueStats {
    /// All of its messages, whether they wait or consumers hold them.
    pub fn depth(&self) -> u64 {
        self.ready + self.delayed + self.storing + self.unacked
    }
}

/// A consumer at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ConsumerInfo {
    /// The queue or stream that it reads.
    pub queue: String,
    /// The [number](crate::Broker::client_id) of its client, unless it is the broker's own.
    pub client: Option<u64>,
    /// What its client calls it.
    pub tag: String,
    /// The channel that it is on.
    pub channel: Option<u16>,
    /// The arguments that its client gave.
    pub arguments: Table,
    /// The most deliveries that it may hold.
    pub prefetch: u64,
    /// The deliveries of a queue that it holds.
    pub unacked: u64,
    /// Its priority.
    pub priority: i64,
    /// Whether it must be the only consumer.
    pub exclusive: bool,
    /// False while it waits to become the single active consumer.
    pub is_active: bool,
    /// Whether its client acknowledges deliveries.
    pub acknowledges: bool,
}

impl Queue {
    pub(crate) fn consumers(&self) -> Vec<ConsumerInfo> {
        let has_one_active = self.spec().single_active_consumer;
        let state = &self.locked.lock().state;
        let described = state.consumers.describe().enumerate();
        described
            .map(|(place, (options, prefetch, unacked))| ConsumerInfo {
                queue: self.name.clone(),
                client: options.client,
                tag: options.tag.clone(),
                channel: options.channel,
                arguments: options.arguments.clone(),
                prefetch,
                unacked,
                priority: options.priority,
                exclusive: options.exclusive,
                is_active: place == 0 || !has_one_active,
                acknowledges: options.counts_deliveries,
            })
            .collect()
    }

    pub(crate) fn depth(&self) -> Depth {
        let stats = self.stats();
        Depth {
            ready: stats.ready,
            unacked: stats.unacked,
            delayed: stats.delayed,
        }
    }

    pub(crate) fn stats(&self) -> QueueStats {
        if self.is_stream() {
            let consumers = self.locked.lock().state.consumers.subscribers();
            let store = &self.host.store;
            let ready =
                store.catalog(|catalog| catalog.queues.get(&self.id).map_or(0, |q| q.live.len()));
            return QueueStats {
                ready,
                bytes: store.stream_bytes(self.id),
                consumers,
                ..QueueStats::default()
            };
        }
        let state = &self.locked.lock().state;
        let (ready, delayed) = (state.ready_count(), state.delayed_count());
        QueueStats {
            ready,
            delayed: delayed + state.retrying.dead.len() as u64,
            storing: state.size().count - ready - delayed,
            bytes: state.size().body_bytes,
            unacked: state.consumers.held().count,
            consumers: state.consumers.subscribers(),
        }
    }
}
