//! Moving messages from one queue to others, inside the broker.
//!
//! A [`Move`] fetches a chunk as a consumer would. It then publishes the copies and acknowledges the
//! originals in one commit, so between durable queues a crash leaves each message in exactly one. A
//! message that cannot be moved is held until the end, and then goes back to its place.

mod targets;

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use postyard_types::Receipt;
use postyard_types::message::{Message, MessageExt, encoding};
use postyard_types::table::OptionError;

use self::targets::{Obstacle, Targets};
use super::Broker;
use crate::error::BrokerError;
use crate::host::access::Action;
use crate::queue::consumer::{ConsumeOptions, Consumer, Outcome};
use crate::queue::{Queue, QueueStats};

const CHUNK_MESSAGES: u64 = 1000;
const CHUNK_BYTES: usize = 1 << 20;
const RETRY_AFTER: Duration = Duration::from_millis(10);

/// How far a [`Move`] has come.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct MoveProgress {
    /// How many messages it set out to move.
    pub total: u64,
    /// How many have gone to each queue.
    pub moved: BTreeMap<String, u64>,
    /// How many stay in the source, for each reason.
    pub left: BTreeMap<String, u64>,
}

/// Messages on their way to other queues. Call [`step`](Self::step) until it returns false. Dropping
/// it at any time loses nothing.
pub struct Move {
    broker: Broker,
    source: Arc<Queue>,
    /// With `None`, each message goes to the queue where it was last dead-lettered.
    to: Option<String>,
    consumer: Consumer,
    at_start: QueueStats,
    /// Messages from this sequence number on arrived after the start.
    end: u64,
    /// How many of the messages that were ready at the start may still be fetched.
    unseen: u64,
    /// How many more may be moved.
    wanted: u64,
    chunk: VecDeque<Fetched>,
    targets: Targets,
    progress: MoveProgress,
}

struct Fetched {
    tag: u64,
    target: String,
    /// The encoded message, as the target is to get it.
    copy: Vec<u8>,
}

impl Broker {
    /// Begins to move up to `count` of the messages that are ready in a queue now. It needs the
    /// permissions to read from the one and to write to the other.
    pub async fn move_messages(
        &self,
        from: &str,
        to: &str,
        count: Option<u64>,
    ) -> Result<Move, BrokerError> {
        OptionError::unless(from != to, "to", "it must be another queue")?;
        let target = targets::find(self, to)?;
        let moving = Move::begin(self, from, Some(to.into()), count).await?;
        if moving.source.is_durable && !target.is_durable {
            tracing::warn!(
                from,
                to,
                "moving messages to a queue that a restart will lose"
            );
        }
        Ok(moving)
    }

    /// Like [`move_messages`](Self::move_messages), but each message goes to the queue where it was
    /// last dead-lettered, with the exchange and key that it had there.
    pub async fn redrive(&self, from: &str, count: Option<u64>) -> Result<Move, BrokerError> {
        Move::begin(self, from, None, count).await
    }
}

impl Move {
    async fn begin(
        broker: &Broker,
        from: &str,
        to: Option<String>,
        count: Option<u64>,
    ) -> Result<Self, BrokerError> {
        let source = broker.find_queue(from, Some(Action::Read))?;
        if source.is_stream() {
            return Err(BrokerError::NotForStreams {
                queue: from.into(),
                what: "taking messages out",
            });
        }
        let options = ConsumeOptions {
            subscribes: false,
            counts_deliveries: false,
            ..ConsumeOptions::default()
        };
        let consumer = broker.consume(from, options)?;
        broker.barrier().await?;
        let (at_start, wanted) = (source.stats(), count.unwrap_or(u64::MAX));
        Ok(Self {
            broker: broker.clone(),
            end: source.next_seq(),
            source,
            to,
            consumer,
            at_start,
            unseen: at_start.ready,
            wanted,
            chunk: VecDeque::new(),
            targets: Targets::default(),
            progress: MoveProgress {
                total: at_start.ready.min(wanted),
                ..MoveProgress::default()
            },
        })
    }

    /// What has been done so far.
    pub fn progress(&self) -> &MoveProgress {
        &self.progress
    }

    /// Moves some messages, waits until they are stored, and returns whether there are more.
    /// After an error, those that were not moved are still in the source.
    pub async fn step(&mut self) -> anyhow::Result<bool> {
        if self.chunk.is_empty() {
            self.fetch().await?;
        }
        let (receipt, must_wait) = self.transfer()?;
        receipt.await?;
        if must_wait {
            tokio::time::sleep(RETRY_AFTER).await;
        } else {
            tokio::task::yield_now().await;
        }
        let has_more = self.wanted > 0 && (self.unseen > 0 || !self.chunk.is_empty());
        if !has_more && self.wanted > 0 {
            let at_start = std::mem::take(&mut self.at_start);
            self.leave("delayed", at_start.delayed);
            self.leave("held by a consumer", at_start.unacked);
        }
        Ok(has_more)
    }

    fn leave(&mut self, reason: &str, count: u64) {
        if count > 0 {
            *self.progress.left.entry(reason.into()).or_default() += count;
        }
    }

    async fn fetch(&mut self) -> anyhow::Result<()> {
        let had_ready = self.source.stats().ready > 0;
        let (max_priority, mut bytes) = (self.source.effective().max_priority, 0);
        for index in 0..CHUNK_MESSAGES {
            if self.unseen == 0 || self.chunk.len() as u64 == self.wanted || bytes >= CHUNK_BYTES {
                break;
            }
            let mut found = None;
            poll_fn(|cx| {
                self.consumer.poll_fetch(cx, |delivery| {
                    let message = delivery.message;
                    let copy = copy(&self.source, self.to.as_deref(), delivery.tag, message);
                    found = Some((delivery.sequence, message.priority(), copy));
                })
            })
            .await?;
            match found {
                Some((sequence, _, copy)) if sequence < self.end => {
                    self.unseen -= 1;
                    match copy {
                        Ok(fetched) => {
                            bytes += fetched.copy.len();
                            self.chunk.push_back(fetched);
                        }
                        Err(reason) => self.leave(reason, 1),
                    }
                }
                // Older messages of a lower priority may wait behind this new one.
                Some((_, priority, _)) if priority.min(max_priority) > 0 => {}
                // The chunk counts against the limit on unacknowledged bytes, until it is moved.
                None if index > 0 => break,
                None if had_ready && self.source.stats().ready > 0 => anyhow::bail!(
                    "the messages that cannot be moved fill the memory for unacknowledged ones"
                ),
                _ => self.unseen = 0,
            }
        }
        Ok(())
    }

    /// Moves from the front of the chunk for one time slice. Also returns whether a target has no
    /// room just now.
    fn transfer(&mut self) -> anyhow::Result<(Receipt, bool)> {
        let (broker, mut must_wait) = (self.broker.clone(), false);
        // Two moves must not both count on the same room.
        let _only_move = broker.vhost.moving.lock();
        let names = self.chunk.iter().map(|fetched| fetched.target.as_str());
        self.targets.measure(&broker, names);
        let mut batch = broker.batch();
        batch.delay_commit();
        batch.set_all_or_none(true);
        while let Some(fetched) = self.chunk.pop_front() {
            match self.targets.publish(&mut batch, &fetched) {
                Ok(()) => {
                    self.consumer.settle(fetched.tag, Outcome::Ack)?;
                    *self.progress.moved.entry(fetched.target).or_default() += 1;
                    self.wanted -= 1;
                }
                Err(Obstacle::Busy) => {
                    self.chunk.push_front(fetched);
                    must_wait = true;
                }
                Err(Obstacle::Message(reason)) => self.leave(&reason, 1),
                Err(Obstacle::Queue(reason)) if self.to.is_none() => self.leave(&reason, 1),
                Err(Obstacle::Queue(reason)) => {
                    let rest = 1 + self.chunk.len() as u64 + self.unseen;
                    self.leave(&reason, rest.min(self.wanted));
                    self.chunk.clear();
                    self.unseen = 0;
                }
            }
            if must_wait || batch.is_spent() {
                break;
            }
        }
        self.consumer.flush();
        Ok((batch.finish(), must_wait))
    }
}

/// The copy of a message for its target, or why it has no target.
fn copy(
    source: &Queue,
    to: Option<&str>,
    tag: u64,
    message: Message<'_>,
) -> Result<Fetched, &'static str> {
    let deaths = message.deaths();
    let (target, message) = match (to, deaths.first()) {
        (Some(to), _) => (to, message),
        (None, None) => return Err("not a dead letter"),
        (None, Some(death)) if death.queue == source.name => {
            return Err("dead-lettered from this same queue");
        }
        (None, Some(death)) => (death.queue.as_str(), message.before_death(death)),
    };
    // It has had its delay. If the source kept it on disk, a durable target must too.
    let is_transient = message.is_transient() && !source.stores(&message.handling());
    let message = message
        .with_delay(Duration::ZERO)
        .with_transient(is_transient);
    let mut copy = Vec::with_capacity(encoding::max_length(&message));
    encoding::encode(&message, &mut copy);
    Ok(Fetched {
        tag,
        target: target.into(),
        copy,
    })
}

impl std::fmt::Debug for Move {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Move")
            .field("progress", &self.progress)
            .finish_non_exhaustive()
    }
}
