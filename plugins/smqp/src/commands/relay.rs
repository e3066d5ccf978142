//! Copies a queue's messages to standard output, and acknowledges only what has been written.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use broker_core::net::Shutdown;

use crate::client::{Client, ClientError, Delivery, Start, SubscribeOptions, Subscription};
use broker_core::command::stdio::{self, Stdout};

const MAX_PREFETCH: u64 = 1000;
/// Once told to stop, how long a relay waits for its last write, and then for the broker.
pub(super) const GRACE: Duration = Duration::from_secs(2);

/// Appends a message's body to the output, without a line ending.
pub(super) type Render = fn(&[u8], &mut Vec<u8>);

pub(super) struct Relay {
    subscription: Subscription,
    render: Render,
    /// How many more messages to take.
    wanted: u64,
    prefetch: u64,
    /// Tags that have been written and not yet acknowledged.
    written: VecDeque<u64>,
}

impl Relay {
    /// Subscribes to the client's current queue, for `count` messages or for ever.
    pub(super) async fn subscribe(
        client: Client,
        count: Option<u64>,
        start: Option<Start>,
        render: Render,
    ) -> Result<Self, ClientError> {
        let wanted = count.unwrap_or(u64::MAX);
        let prefetch = wanted.min(MAX_PREFETCH);
        let options = SubscribeOptions::default().with_prefetch(prefetch as u32);
        let options = start.map_or(options, |start| options.with_start(start));
        let subscription = client.subscribe(options).await?;
        Ok(Self { subscription, render, wanted, prefetch, written: VecDeque::new() })
    }

    /// Goes on until it has its count, nobody reads the output, or `stop` begins.
    pub(super) async fn run(mut self, stop: &Shutdown) -> anyhow::Result<Client> {
        let copied = self.copy(stop).await;
        self.written.iter().for_each(|tag| self.subscription.ack(*tag));
        let stopped = within_grace(stop, self.subscription.stop()).await;
        copied?;
        Ok(stopped
            .context("the broker did not answer, so it may deliver the last messages again")??)
    }

    async fn copy(&mut self, stop: &Shutdown) -> anyhow::Result<()> {
        let mut stdout = Stdout::open();
        let mut reader_left = pin!(stdio::reader_left());
        let (mut text, mut tags) = (Vec::new(), Vec::new());
        while self.wanted > 0 {
            let first = tokio::select! {
                biased;
                () = stop.begun() => break,
                () = &mut reader_left => break,
                first = self.subscription.next() => first?,
            };
            self.gather(first, &mut text, &mut tags)?;
            match within_grace(stop, stdout.write(&mut text)).await {
                Some(Err(error)) if error.kind() == ErrorKind::BrokenPipe => break,
                Some(outcome) => outcome.context("cannot write to standard output")?,
                None => break,
            }
            self.written.extend(tags.drain(..));
            self.acknowledge();
        }
        Ok(())
    }

    /// Makes one write of all the deliveries that are at hand.
    fn gather(
        &mut self,
        first: Delivery,
        text: &mut Vec<u8>,
        tags: &mut Vec<u64>,
    ) -> Result<(), ClientError> {
        let mut next = Some(first);
        while let Some(delivery) = next {
            (self.render)(&delivery.body, text);
            text.push(b'\n');
            tags.push(delivery.tag);
            self.wanted -= 1;
            next = if self.wanted > 0 { self.subscription.try_next()? } else { None };
        }
        Ok(())
    }

    /// Each acknowledgement lets the broker send one more message, and one that is sent but not
    /// taken counts as a failed delivery. So the last ones are kept back, to go with `stop`.
    fn acknowledge(&mut self) {
        let kept_back = self.prefetch.saturating_sub(self.wanted) as usize;
        let due = self.written.len().saturating_sub(kept_back);
        self.written.drain(..due).for_each(|tag| self.subscription.ack(tag));
    }
}

/// `None` if the work is still unfinished when the grace period after `stop` is over.
async fn within_grace<T>(stop: &Shutdown, work: impl Future<Output = T>) -> Option<T> {
    let overdue = async {
        stop.begun().await;
        tokio::time::sleep(stop.grace()).await;
    };
    tokio::select! {
        biased;
        outcome = work => Some(outcome),
        () = overdue => None,
    }
}
