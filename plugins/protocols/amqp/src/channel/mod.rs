//! A channel: what it publishes, what it consumes, and the methods that it answers.

mod commit;
mod confirms;
mod consumers;
mod fetch;
mod incoming;
mod methods;
pub(crate) mod publisher;
mod subscription;
mod tags;
mod transaction;
mod unacked;

use std::sync::Arc;

use broker_core::consumer::Outcome;
use broker_core::net::Output;

use self::confirms::Confirms;
use self::consumers::Consumers;
use self::incoming::Incoming;
use self::transaction::Transaction;
use self::unacked::Unacked;
use crate::client::Client;
use crate::error::{AmqpError, ReplyCode};
use crate::ready::Signal;
use crate::wire::Settle;

pub(crate) struct Channel {
    number: u16,
    mode: Mode,
    incoming: Option<Box<Incoming>>,
    consumers: Consumers,
    unacked: Unacked,
    /// The queue that was declared last, which an empty queue name refers to.
    last_queue: Option<String>,
    /// Whether the channel has published since the last
    /// [`await_own_publishes`](Self::await_own_publishes).
    has_published: bool,
}

enum Mode {
    Plain,
    Confirming(Confirms),
    Transactional(Box<Transaction>),
}

impl Channel {
    pub(crate) fn new(number: u16) -> Self {
        Self {
            number,
            mode: Mode::Plain,
            incoming: None,
            consumers: Consumers::default(),
            unacked: Unacked::default(),
            last_queue: None,
            has_published: false,
        }
    }

    pub(crate) fn consumer_count(&self) -> usize {
        self.consumers.count()
    }

    pub(crate) fn holds_deliveries(&self) -> bool {
        self.unacked.unsettled() > 0
    }

    #[inline]
    pub(crate) fn expect_method(&self) -> Result<(), AmqpError> {
        match self.incoming {
            None => Ok(()),
            Some(_) => Err(ReplyCode::UnexpectedFrame.because("expected content, got a method")),
        }
    }

    /// Settles deliveries. Their queues learn of it at the next [flush](Self::flush).
    #[inline]
    pub(crate) fn settle(&mut self, settle: Settle) -> Result<(), AmqpError> {
        let Settle {
            tag,
            multiple,
            is_ack,
            requeue,
        } = settle;
        let outcome = match (is_ack, requeue) {
            (true, _) => Outcome::Ack,
            (false, true) => Outcome::Nack,
            (false, false) => Outcome::Reject,
        };
        let is_all = multiple && tag == 0;
        if !is_all && !self.unacked.tags.contains(tag) {
            return Err(
                ReplyCode::PreconditionFailed.because(format_args!("unknown delivery tag {tag}"))
            );
        }
        let last = if is_all { u64::MAX } else { tag };
        while let Some(range) = self.unacked.tags.take(if multiple { 0 } else { tag }, last) {
            match &mut self.mode {
                Mode::Transactional(transaction) => transaction.settle(range, outcome),
                _ => self.unacked.settle(range, outcome),
            }
            if range.last == last {
                break;
            }
        }
        Ok(())
    }

    /// Passes settlements on to the queues, and appends the pending confirms. This may drop
    /// consumers, so no batch may be open.
    pub(crate) fn flush(&mut self, confirms: &mut Vec<u8>) {
        self.unacked.flush_and_prune();
        if let Mode::Confirming(pending) = &mut self.mode {
            pending.put_acks(self.number, confirms);
        }
    }

    /// Has every consumer polled.
    pub(crate) fn schedule_consumers(&self) {
        self.unacked.schedule_all();
    }

    /// Whether the signal's consumer still exists.
    pub(crate) fn has_consumer(&self, signal: &Arc<Signal>) -> bool {
        self.unacked.has(signal)
    }

    pub(crate) fn reads_stream(&self, signal: &Signal) -> bool {
        self.consumers.reads_stream(signal.source)
    }

    /// Polls one consumer. Fails if a delivery has not been settled in time.
    pub(crate) fn deliver(
        &mut self,
        signal: &Arc<Signal>,
        client: &Client,
        is_closing: bool,
        output: &mut Output,
    ) -> Result<(), AmqpError> {
        let mut channel_output = subscription::ChannelOutput {
            channel: self.number,
            negotiated: &client.negotiated,
            output,
        };
        self.consumers
            .deliver(signal, is_closing, &mut self.unacked, &mut channel_output)
    }

    /// An empty name stands for the queue that was declared last.
    fn queue<'a>(&'a self, name: &'a str) -> Result<&'a str, AmqpError> {
        let known = if name.is_empty() {
            self.last_queue.as_deref()
        } else {
            Some(name)
        };
        known.ok_or_else(|| ReplyCode::NotFound.because("no previously declared queue"))
    }
}
