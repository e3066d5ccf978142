//! Copies a queue's messages to standard output, and acknowledges only what has been written.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::ErrorKind;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use broker_core::net::Shutdown;
use postyard_cli::{Stdout, stdout_closed};
use postyard_client::reconnecting::{Client, Error, Subscription};
use postyard_client::{Delivery, SubscribeOptions};

const MAX_PREFETCH: u64 = 1000;
/// A broker that is short of memory stops sending to a consumer that has many bytes unacknowledged.
/// So a relay with this many acknowledges them once it has been idle for `IDLE_TIMEOUT`.
const MAX_UNACKED_BYTES: usize = 64 * 1024;
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// Once told to stop, how long a relay waits for its last write, and then for the broker.
pub(super) const GRACE: Duration = Duration::from_secs(2);

/// Appends a message to the output, without a line ending.
pub(super) type Render = fn(&Delivery, &mut Vec<u8>);

pub(super) struct Relay {
    subscription: Subscription,
    render: Render,
    /// How many more messages to take.
    wanted: u64,
    prefetch: u64,
    /// What has been written and not yet acknowledged.
    written: VecDeque<Taken>,
    /// How many reconnections have been handled.
    reconnections: u64,
    /// The digests of messages that were counted, and then went back with a lost connection.
    returned: VecDeque<u64>,
}

struct Taken {
    tag: u64,
    bytes: usize,
    /// A hash of the message. It is set only near the end of the count, where acknowledgements are
    /// delayed.
    digest: Option<u64>,
}

impl Relay {
    /// Subscribes to the client's current queue, for `count` messages or for ever.
    pub(super) async fn subscribe(
        client: Client,
        count: Option<u64>,
        options: SubscribeOptions,
        render: Render,
    ) -> Result<Self, Error> {
        let wanted = count.unwrap_or(u64::MAX);
        let prefetch = wanted.min(MAX_PREFETCH);
        let options = options.with_prefetch(prefetch as u32);
        let subscription = client.subscribe(options).await?;
        let (written, returned) = Default::default();
        let reconnections = subscription.reconnections();
        Ok(Self {
            subscription,
            render,
            wanted,
            prefetch,
            written,
            reconnections,
            returned,
        })
    }

    /// Runs until the count is reached, standard output is closed, or `stop` begins.
    pub(super) async fn run(mut self, stop: &Shutdown) -> anyhow::Result<Client> {
        let copied = self.copy(stop).await;
        self.ack_oldest(self.written.len());
        let stopped = within_grace(stop, self.subscription.stop()).await;
        copied?;
        Ok(stopped
            .context("the broker did not answer, so it may deliver the last messages again")??)
    }

    async fn copy(&mut self, stop: &Shutdown) -> anyhow::Result<()> {
        let mut stdout = Stdout::open();
        let mut stdout_closed = pin!(stdout_closed());
        let (mut text, mut taken) = (Vec::new(), Vec::new());
        while self.wanted > 0 {
            self.subscription
                .resume_with_prefetch(self.wanted.min(MAX_PREFETCH) as u32);
            let is_over_limit =
                self.written.iter().map(|taken| taken.bytes).sum::<usize>() >= MAX_UNACKED_BYTES;
            let first = tokio::select! {
                biased;
                () = stop.begun() => break,
                () = &mut stdout_closed => break,
                first = self.subscription.next() => first?,
                () = tokio::time::sleep(IDLE_TIMEOUT), if is_over_limit => {
                    self.ack_oldest(self.written.len());
                    continue;
                }
            };
            self.handle_reconnection();
            self.gather(first, &mut text, &mut taken)?;
            match within_grace(stop, stdout.write(&mut text)).await {
                Some(Err(error)) if error.kind() == ErrorKind::BrokenPipe => break,
                Some(outcome) => outcome.context("cannot write to standard output")?,
                None => break,
            }
            self.written.extend(taken.drain(..));
            self.acknowledge();
        }
        Ok(())
    }

    /// After a reconnection the delayed acknowledgements cannot be sent, so a queue delivers those
    /// messages again. They are written again, but are not counted twice.
    fn handle_reconnection(&mut self) {
        if self.reconnections == self.subscription.reconnections() {
            return;
        }
        self.reconnections = self.subscription.reconnections();
        self.prefetch = self.wanted.min(MAX_PREFETCH);
        let digests = self.written.drain(..).filter_map(|taken| taken.digest);
        if self.subscription.may_repeat() {
            self.returned.extend(digests);
        }
    }

    /// Renders all the deliveries that have arrived into one write.
    fn gather(
        &mut self,
        first: Delivery,
        text: &mut Vec<u8>,
        taken: &mut Vec<Taken>,
    ) -> Result<(), Error> {
        let mut next = Some(first);
        while let Some(delivery) = next {
            (self.render)(&delivery, text);
            text.push(b'\n');
            let digest = (self.wanted <= MAX_PREFETCH).then(|| digest(&delivery));
            match self
                .returned
                .iter()
                .position(|returned| Some(*returned) == digest)
            {
                Some(place) => _ = self.returned.remove(place),
                None => self.wanted -= 1,
            }
            taken.push(Taken {
                tag: delivery.tag,
                bytes: delivery.key.len() + delivery.body.len(),
                digest,
            });
            next = if self.wanted > 0 {
                self.subscription.try_next()?
            } else {
                None
            };
        }
        Ok(())
    }

    /// Each acknowledgement lets the broker send one more message, and one that is sent but not
    /// wanted counts as a failed delivery. So the last acknowledgements are delayed until `stop`.
    fn acknowledge(&mut self) {
        let delayed = self.prefetch.saturating_sub(self.wanted) as usize;
        self.ack_oldest(self.written.len().saturating_sub(delayed));
    }

    fn ack_oldest(&mut self, count: usize) {
        for taken in self.written.drain(..count) {
            self.subscription.ack(taken.tag);
        }
    }
}

fn digest(delivery: &Delivery) -> u64 {
    let mut hasher = DefaultHasher::new();
    (&delivery.key, &delivery.body).hash(&mut hasher);
    hasher.finish()
}

/// `None` if the work is still unfinished when the grace period after `stop` is over.
async fn within_grace<T>(stop: &Shutdown, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        outcome = work => Some(outcome),
        () = stop.overdue() => None,
    }
}
