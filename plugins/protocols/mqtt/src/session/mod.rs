//! Sessions: what the broker knows of a client id, which can outlive a connection.
//!
//! A session's messages wait in a queue, and its subscriptions are that queue's bindings. The
//! plugin makes both through its own handle, once the client's handle has passed the checks. A
//! durable session keeps the rest in the core's keyed state, through [`store`].

mod inflight;
mod offline;
mod registry;
pub(crate) mod store;
mod subscribing;
mod subscriptions;
mod will;

use std::collections::BTreeSet;
use std::sync::Arc;

use broker_core::Broker;
use broker_core::consumer::{ConsumeOptions, Consumer};
use thin_vec::ThinVec;

pub(crate) use self::inflight::{Awaited, Inflight, Source};
pub(crate) use self::registry::{Opened, Registry, Request, TAKEN_OVER};
use self::store::Record;
pub(crate) use self::subscriptions::{Selection, Subscription, Subscriptions};
pub(crate) use self::will::Will;
use crate::listener::Shared;
use crate::wire::Refusal;

const QUEUE_PREFIX: &str = "mqtt.session.";
const SHARE_PREFIX: &str = "mqtt.share.";
/// How many messages the queue may set aside for a session, beyond those in flight.
const READ_AHEAD: u64 = 8192;

/// A session whose client is connected.
pub(crate) struct Session {
    pub(crate) id: Arc<str>,
    pub(crate) listener: Arc<Shared>,
    pub(crate) registry: Arc<Registry>,
    /// The handle that has the client's permissions.
    pub(crate) client: Broker,
    /// Whether it is stored, because it is to outlive a connection.
    pub(crate) is_durable: bool,
    pub(crate) expiry_seconds: u32,
    pub(crate) will: Option<Box<Will>>,
    pub(crate) subscriptions: Subscriptions,
    /// The consumer of its own queue. A transient session has no queue until it subscribes.
    pub(crate) consumer: Option<Consumer>,
    pub(crate) shares: ThinVec<Share>,
    /// The ids of the messages of QoS 2 that the client has sent and not yet released.
    pub(crate) received: BTreeSet<u16>,
    pub(crate) inflight: Inflight,
    /// The response topics for which replies by queue name are taken, oldest first, and whether
    /// each was permitted.
    reply_keys: ThinVec<(Box<[u8]>, bool)>,
}

/// A session's part in a shared subscription.
pub(crate) struct Share {
    queue: String,
    pub(crate) pattern: Vec<u8>,
    /// `None` once it has unsubscribed, and only settles what it holds.
    pub(crate) subscription: Option<Subscription>,
    pub(crate) consumer: Consumer,
    /// No other share of the session has this number.
    pub(crate) number: u32,
}

pub(crate) fn queue_name(id: &str) -> String {
    format!("{QUEUE_PREFIX}{id}")
}

fn share_queue_name(exchange: &str, filter: &str) -> String {
    format!(
        "{SHARE_PREFIX}{exchange}{}",
        filter.trim_start_matches("$share")
    )
}

impl Session {
    /// Creates the session's queue if it is missing, and begins to consume from it.
    fn open_queue(&mut self) -> Result<(), Refusal> {
        if self.consumer.is_none() {
            let (broker, options, name) = (
                &self.registry.broker,
                &self.listener.options,
                queue_name(&self.id),
            );
            broker.declare_queue(&options.queue(&name, self.is_durable))?;
            self.consumer =
                Some(self.consume(&name, u64::from(options.max_inflight) + READ_AHEAD)?);
        }
        Ok(())
    }

    fn consume(&self, queue: &str, prefetch: u64) -> Result<Consumer, Refusal> {
        let mut options = ConsumeOptions::default();
        options.prefetch = prefetch;
        let broker = self.registry.broker.on_behalf_of(&self.client);
        Ok(broker.consume(queue, options)?)
    }

    /// Whether its queue is short enough for more retained messages not to push others out.
    pub(crate) fn has_room_for_retained(&self) -> bool {
        let options = &self.listener.options;
        self.registry
            .broker
            .queue_stats(&queue_name(&self.id))
            .is_ok_and(|queue| {
                queue.ready + queue.storing <= READ_AHEAD.min(options.max_backlog / 2)
                    && queue.bytes <= options.max_backlog_bytes / 2
            })
    }

    /// The consumer that a delivery came from.
    #[inline]
    pub(crate) fn consumer_of(&mut self, source: Source) -> Option<&mut Consumer> {
        match source {
            Source::Own => self.consumer.as_mut(),
            Source::Share(number) => self
                .shares
                .iter_mut()
                .find(|share| share.number == number)
                .map(|share| &mut share.consumer),
        }
    }

    /// Tells the queues of all that has been settled.
    pub(crate) fn flush(&mut self) {
        let shared = self.shares.iter_mut().map(|share| &mut share.consumer);
        self.consumer
            .iter_mut()
            .chain(shared)
            .for_each(Consumer::flush);
    }

    fn record(&self, left_at_ms: Option<u64>) -> Record {
        Record {
            user: self.client.user().map(Into::into),
            exchange: self.listener.options.exchange.as_str().into(),
            expiry_seconds: self.expiry_seconds,
            left_at_ms,
        }
    }
}
