//! `basic.get`.

use std::task::{Context, Poll};

use broker_core::consumer::{Cancelled, ConsumeOptions};
use broker_core::net::Output;

use super::Channel;
use super::unacked::{Role, timed_out};
use crate::client::Client;
use crate::error::Interruption;
use crate::names;
use crate::topology::read_refusal;
use crate::translate::{self, Annotation};
use crate::wire::{DeliverySink, Writer, id, put_content};

impl Channel {
    pub(super) fn fetch(
        &mut self,
        cx: &mut Context<'_>,
        queue: &str,
        no_ack: bool,
        client: &Client,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        let (broker, channel) = (&client.broker, self.number);
        loop {
            broker
                .touch_queue(queue)
                .map_err(|error| read_refusal(broker, queue, error))?;
            let source = match self.unacked.fetcher(queue) {
                Some(source) => source,
                None => {
                    let mut options = ConsumeOptions::default();
                    options.subscribes = false;
                    let consumer = broker.consume(queue, options)?;
                    let role = Role::Fetching(queue.to_owned());
                    self.unacked.add(consumer, role, channel, &client.ready)
                }
            };
            let fetched = self.unacked.receive(source, no_ack, |consumer, assigner| {
                consumer.poll_fetch(cx, |delivery| {
                    let message = &delivery.message;
                    let method = Writer::method(id::BASIC_GET_OK)
                        .u64(assigner.next(delivery.tag))
                        .u8(delivery.redelivered.into())
                        .text(names::exchange_from_core(message.exchange()))
                        .short(message.key())
                        .count(broker.queue_stats(queue).map_or(0, |stats| stats.ready));
                    output.put(&method.frame(channel));
                    // Only a redelivery can have an annotation here.
                    let info = (delivery.attempt > 1).then(|| broker.inspect_queue(queue).ok());
                    let annotation = info.flatten().map_or(Annotation::None, |info| {
                        Annotation::for_queue(&info.effective)
                    });
                    let properties = translate::properties(&delivery, annotation);
                    let output = &mut DeliverySink(&delivery, output);
                    put_content(
                        channel,
                        client.negotiated.frame_max,
                        &properties,
                        message.body(),
                        output,
                    );
                })
            });
            match fetched {
                Poll::Pending => return Err(Interruption::Pending),
                Poll::Ready(Err(Cancelled::TimedOut)) => return Err(timed_out().into()),
                // Its queue was deleted, and there may be a new one of that name.
                Poll::Ready(Err(_)) => self.unacked.unsubscribe(source),
                Poll::Ready(Ok(is_found)) => {
                    if !is_found {
                        output.put(&Writer::method(id::BASIC_GET_EMPTY).text("").frame(channel));
                    }
                    self.unacked.mark_dirty(source);
                    self.unacked.flush_and_prune();
                    return Ok(());
                }
            }
        }
    }
}
