//! One `basic.consume`, and the hot path out.

use std::task::{Context, Poll};

use broker_core::consumer::Cancelled;
use broker_core::net::Output;
use postyard_amqp_kit::topology::consumer_arguments;

use super::unacked::{Role, Unacked};
use crate::client::{Client, Negotiated};
use crate::error::AmqpError;
use crate::names;
use crate::ready::SourceId;
use crate::topology::read_refusal;
use crate::translate::{self, Annotation};
use crate::wire::{Consume, DeliverySink, Envelope, put_content};

pub(super) struct Subscription {
    pub(super) tag: String,
    pub(super) source: SourceId,
    pub(super) no_ack: bool,
    /// The prefetch that was last given to the queue.
    prefetch: u64,
    max_prefetch: u64,
    annotation: Annotation,
}

/// Where a channel's deliveries go.
pub(super) struct ChannelOutput<'a> {
    pub(super) channel: u16,
    pub(super) negotiated: &'a Negotiated,
    pub(super) output: &'a mut Output,
}

impl Subscription {
    /// Subscribes to a queue. Nothing is delivered until the prefetch is set.
    pub(super) fn start(
        client: &Client,
        channel: u16,
        consume: &Consume<'_>,
        unacked: &mut Unacked,
    ) -> Result<Self, AmqpError> {
        let Consume { queue, tag, .. } = *consume;
        let broker = &client.broker;
        let found = broker.inspect_queue(queue);
        let spec = found
            .map_err(|error| read_refusal(broker, queue, error))?
            .effective;
        let (mut options, ignored) = consumer_arguments::to_options(&spec, consume.arguments)?;
        (options.tag, options.channel) = (tag.to_owned(), Some(channel));
        options.prefetch = 0;
        options.counts_deliveries = !consume.no_ack;
        // A stream's readers take nothing from each other, so RabbitMQ ignores the flag there.
        options.exclusive = consume.exclusive && !spec.is_stream();
        let consumer = broker.consume(queue, options)?;
        let source = unacked.add(consumer, Role::Subscribed, channel, &client.ready);
        ignored.log(queue);
        // A stream's readers hold no messages, so nothing else bounds the tags that they hold.
        let max_prefetch = if spec.is_stream() {
            u16::MAX.into()
        } else {
            u64::MAX
        };
        Ok(Self {
            tag: tag.to_owned(),
            source,
            no_ack: consume.no_ack,
            prefetch: 0,
            max_prefetch,
            annotation: Annotation::for_queue(&spec),
        })
    }

    pub(super) fn reads_stream(&self) -> bool {
        matches!(self.annotation, Annotation::StreamOffset)
    }

    pub(super) fn set_prefetch(&mut self, prefetch: u64, unacked: &mut Unacked) {
        let prefetch = prefetch.min(self.max_prefetch);
        if std::mem::replace(&mut self.prefetch, prefetch) != prefetch {
            unacked.consumer(self.source).set_prefetch(prefetch);
        }
    }

    pub(super) fn deliver(
        &self,
        cx: &mut Context<'_>,
        unacked: &mut Unacked,
        ChannelOutput {
            channel,
            negotiated,
            output,
        }: &mut ChannelOutput<'_>,
    ) -> Poll<Result<(), Cancelled>> {
        let limit = if output.is_full() { 0 } else { u64::MAX };
        unacked.receive(self.source, self.no_ack, |consumer, assigner| {
            consumer.poll_receive_up_to(cx, limit, |delivery| {
                let message = &delivery.message;
                let envelope = Envelope {
                    consumer: &self.tag,
                    tag: assigner.next(delivery.tag),
                    redelivered: delivery.redelivered,
                    exchange: names::exchange_of(message),
                    key: message.key(),
                };
                envelope.put(*channel, output);
                let properties = translate::properties(&delivery, self.annotation);
                let output = &mut DeliverySink(&delivery, output);
                put_content(
                    *channel,
                    negotiated.frame_max,
                    &properties,
                    message.body(),
                    output,
                );
            })
        })
    }
}
