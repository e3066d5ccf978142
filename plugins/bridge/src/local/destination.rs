//! Publishing to this broker.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Result, ensure};
use broker_core::net::Flow;
use broker_core::{Batch, Broker, PublishError, Receipt, Wait};
use postyard_amqp_kit::translate::{Inbound, Sender};
use postyard_amqp_kit::wire::Content;

use crate::ends::{Destination, End, no_route};
use crate::options::DestinationOptions;
use crate::window::Window;

/// A `user_id` was checked where the message was first published.
const SENDER: Sender<'_> = Sender {
    user: None,
    reply_queue: None,
};

struct LocalDestination<'a> {
    broker: Broker,
    to: &'a DestinationOptions,
    inbound: Inbound,
    /// Each batch that is being stored, with the number of its last message.
    receipts: VecDeque<(u64, Receipt)>,
    wait: Option<Wait>,
    obstacle: Option<String>,
}

pub(crate) async fn open<'a>(
    broker: &Broker,
    vhost: Option<&str>,
    to: &'a DestinationOptions,
) -> Result<Box<dyn Destination + 'a>> {
    let broker = super::enter(broker, vhost)?;
    if let Some(queue) = &to.queue {
        super::ensure_queue(&broker, queue).await?;
    }
    Ok(Box::new(LocalDestination {
        broker,
        to,
        inbound: Inbound::default(),
        receipts: VecDeque::new(),
        wait: None,
        obstacle: None,
    }))
}

impl LocalDestination<'_> {
    /// Whether the broker still makes publishers wait.
    fn is_blocked(&mut self, cx: &mut Context<'_>) -> bool {
        if let Some(wait) = &mut self.wait
            && let Some(flow) = wait.holds_up(cx)
        {
            if flow == Flow::Stalled && self.obstacle.is_none() {
                self.obstacle = Some(format!("destination: blocked: {wait}"));
            }
            return true;
        }
        (self.wait, self.obstacle) = (None, None);
        false
    }

    fn publish_batch(&mut self, window: &mut Window) {
        let mut batch = self.broker.batch();
        // A rejected message is sent again.
        batch.set_all_or_none(true);
        while let Some(content) = window.next_unsent() {
            match publish(content, self.to, &mut self.inbound, &mut batch) {
                Ok(()) => _ = window.mark_sent(),
                Err(error) => match error.downcast() {
                    Ok(PublishError::Blocked(wait)) => {
                        self.wait = Some(wait);
                        break;
                    }
                    other => {
                        let number = window.mark_sent();
                        let error = other.map_or_else(|it| it, Into::into);
                        window.refuse(number, false, error);
                    }
                },
            }
            if batch.is_spent() {
                break;
            }
        }
        let receipt = batch.finish();
        self.receipts.push_back((window.last_number(), receipt));
    }
}

fn publish(
    content: Content<'_>,
    to: &DestinationOptions,
    inbound: &mut Inbound,
    batch: &mut Batch<'_>,
) -> Result<()> {
    // A message that goes straight into a queue keeps its exchange and its key.
    let content = match to.queue {
        Some(_) => content,
        None => to.address(content),
    };
    // It has come out of a queue, so it has already waited out its `x-delay`.
    let message = inbound.message(&content, &SENDER)?;
    let message = message.with_delay(Duration::ZERO);
    match &to.queue {
        Some(queue) => batch.publish_to(&queue.name, &message)?,
        None => ensure!(
            batch.publish(&message)? > 0 || batch.was_discarded() || to.drop_unroutable,
            no_route(&content.publish)
        ),
    }
    Ok(())
}

impl End for LocalDestination<'_> {
    fn obstacle(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }
}

impl Destination for LocalDestination<'_> {
    fn poll_publish(&mut self, cx: &mut Context<'_>, window: &mut Window) -> Poll<Result<()>> {
        let mut progress = Poll::Pending;
        if !self.is_blocked(cx) && window.next_unsent().is_some() {
            self.publish_batch(window);
            progress = Poll::Ready(Ok(()));
        }
        while let Some((number, receipt)) = self.receipts.front_mut()
            && Pin::new(receipt).poll(cx)?.is_ready()
        {
            window.confirm(*number, true);
            self.receipts.pop_front();
            progress = Poll::Ready(Ok(()));
        }
        progress
    }
}
