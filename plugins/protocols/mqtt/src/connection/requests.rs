//! Handles the packets that a connected client sends.

use std::pin::Pin;
use std::task::Context;

use broker_core::net::{Flow, Input, Link, Output};
use broker_core::{PublishError, Receipt, Turn};

use super::publishing::{Interruption, Publisher};
use super::{Connected, max_packet_bytes};
use crate::session::{Subscription, queue_name};
use crate::topic::Filter;
use crate::wire::{Frame, Packet, Reason, Refusal, Subscribe, kind};

/// Deliveries can keep the output full. Requests are still answered then, up to this many bytes.
const MAX_EXCESS_REPLY_BYTES: usize = 4096;

impl Connected {
    pub(super) fn handle_requests(
        &mut self,
        cx: &mut Context<'_>,
        Link { input, output, .. }: &mut Link,
    ) -> Result<Flow, Refusal> {
        let mut turn = Turn::default();
        loop {
            if let Some(flow) = self.wait.as_mut().and_then(|wait| wait.holds_up(cx)) {
                return Ok(flow);
            }
            self.wait = None;
            if !output.is_full() {
                self.excess_reply_bytes = 0;
            }
            // While the queue is long, only the client's acknowledgements can make room.
            let sends_retained = !self.searches.is_empty() && self.session.has_room_for_retained();
            if !sends_retained && input.bytes().is_empty() {
                return Ok(Flow::NeedsInput);
            }
            if self.excess_reply_bytes > MAX_EXCESS_REPLY_BYTES
                || Pin::new(&mut self.retaining).poll(cx).is_pending()
            {
                return Ok(Flow::Paused);
            }
            self.retaining = Receipt::default();
            let before = output.unsent_bytes();
            let flow = if sends_retained {
                self.send_retained().map(|()| None)?
            } else {
                self.handle_some(input, output)?
            };
            self.excess_reply_bytes += output.unsent_bytes() - before;
            if let Some(flow) = flow.or_else(|| turn.is_spent().then_some(Flow::Busy)) {
                return Ok(flow);
            }
        }
    }

    /// Handles a run of messages and acknowledgements as one batch, and the packet that ends it.
    /// Returns `None` if more can be done at once.
    fn handle_some(
        &mut self,
        input: &mut Input,
        output: &mut Output,
    ) -> Result<Option<Flow>, Refusal> {
        let (client, version, first_reply) = (
            self.session.client.clone(),
            self.peer.version,
            output.mark(),
        );
        let (mut publisher, mut rest, limit) = (
            Publisher::new(&client),
            input.bytes(),
            max_packet_bytes(&client),
        );
        let (mut other, mut count) = (None, 0_u32);
        let interruption = loop {
            let (length, packet) = match Frame::first(rest, limit) {
                Ok(Some(frame)) => (frame.length, frame.parse(version)),
                Ok(None) => break Some(Interruption::Incomplete),
                Err(refusal) => break Some(refusal.into()),
            };
            let handled = match packet {
                Ok(Packet::Publish(publish)) => publisher.publish(self, &publish, output),
                Ok(Packet::PubAck(ack)) => {
                    self.acknowledged(ack);
                    Ok(())
                }
                Ok(Packet::PubRec(ack)) => publisher.received(self, ack, output),
                Ok(Packet::PubRel(ack)) => publisher.released(self, ack, output),
                Ok(Packet::PubComp(ack)) => publisher.completed(self, ack),
                Ok(packet) => {
                    other = Some(packet);
                    Ok(())
                }
                Err(refusal) => Err(refusal.into()),
            };
            if let Err(interruption) = handled {
                break Some(interruption);
            }
            (rest, count) = (&rest[length..], count + 1);
            if other.is_some() || publisher.is_spent(count) {
                break None;
            }
        };
        let receipt = publisher.finish(self);
        if output.mark() > first_reply {
            output.hold(first_reply, receipt);
        }
        let used = input.bytes().len() - rest.len();
        let flow = other
            .map(|packet| self.handle_other(packet, output))
            .transpose()?
            .flatten();
        input.consume(used);
        match interruption {
            None => return Ok(flow),
            Some(Interruption::Incomplete) if input.want_more() => {
                return Ok(Some(Flow::NeedsInput));
            }
            Some(Interruption::Incomplete) => {
                return Err(
                    Reason::QuotaExceeded.because("too many large messages are arriving at once")
                );
            }
            Some(Interruption::Fatal(refusal)) => return Err(refusal),
            Some(Interruption::Wait(wait)) => self.wait = Some(Box::new(wait)),
            Some(Interruption::AcceptReplies(key)) => self.session.accept_replies(key),
        }
        Ok(None)
    }

    /// Handles a packet that cannot be a part of a batch.
    fn handle_other(
        &mut self,
        packet: Packet<'_>,
        output: &mut Output,
    ) -> Result<Option<Flow>, Refusal> {
        match packet {
            Packet::Subscribe(subscribe) => self.subscribe(&subscribe, output)?,
            Packet::Unsubscribe { id, filters } => {
                let unsubscribe = |text| {
                    let filter = Filter::parse(text)?;
                    let existed = self.session.unsubscribe(&filter)?;
                    if existed && !filter.is_shared {
                        self.searches.cancel(&filter.pattern);
                    }
                    Ok(if existed {
                        Reason::Success
                    } else {
                        Reason::NoSubscriptionExisted
                    } as u8)
                };
                let outcomes = Vec::from_iter(filters.into_iter().map(unsubscribe));
                self.ack_filters(kind::UNSUBACK, id, &outcomes, output);
            }
            Packet::Disconnect {
                keeps_will,
                session_expiry,
            } => {
                let session = &mut self.session;
                if let Some(asked) = session_expiry {
                    if session.expiry_seconds == 0 && asked > 0 {
                        return Err(Reason::ProtocolError
                            .because("the session expiry interval was 0 in CONNECT"));
                    }
                    session.expiry_seconds = session.listener.options.session_expiry(asked);
                }
                session.will.take_if(|_| !keeps_will);
                return Ok(Some(Flow::Done));
            }
            _ => output.put(&[kind::PINGRESP, 0]),
        }
        Ok(None)
    }

    fn subscribe(&mut self, request: &Subscribe<'_>, output: &mut Output) -> Result<(), Refusal> {
        const ALWAYS_SEND_RETAINED: u8 = 0;
        const SEND_RETAINED_IF_NEW: u8 = 1;
        let mut outcomes = Vec::new();
        for &(text, options) in &request.filters {
            let subscription = Subscription::new(options, request.subscription_id.unwrap_or(0))?;
            let filter = Filter::parse(text);
            if subscription.no_local && filter.as_ref().is_ok_and(|filter| filter.is_shared) {
                return Err(
                    Reason::ProtocolError.because("a shared subscription cannot have No Local")
                );
            }
            outcomes.push(filter.and_then(|filter| {
                let is_new = self.session.subscribe(&filter, subscription)?;
                if !filter.is_shared
                    && matches!(
                        (options >> 4, is_new),
                        (ALWAYS_SEND_RETAINED, _) | (SEND_RETAINED_IF_NEW, true)
                    )
                {
                    if !is_new {
                        self.searches.cancel(&filter.pattern);
                    }
                    self.searches.push(filter.pattern, subscription);
                }
                Ok(subscription.qos as u8)
            }));
        }
        self.ack_filters(kind::SUBACK, request.id, &outcomes, output);
        Ok(())
    }

    fn ack_filters(
        &self,
        kind: u8,
        id: u16,
        outcomes: &[Result<u8, Refusal>],
        output: &mut Output,
    ) {
        if self.session.is_durable {
            output.hold(output.mark(), self.session.client.barrier());
        }
        self.peer.ack_filters(kind, id, outcomes, output);
    }

    /// Puts a page of retained messages into the session's queue. The batch keeps the state locked
    /// until they are there, so none of them comes after a newer message of its topic.
    fn send_retained(&mut self) -> Result<(), Refusal> {
        let (session, mut buffer) = (&self.session, Vec::new());
        let (mut batch, queue) = (session.registry.broker.batch(), queue_name(&session.id));
        let Some(search) = self.searches.oldest() else {
            return Ok(());
        };
        // This fails only in a cluster that cannot store state yet, and so has no retained messages.
        let page = session.listener.retained.page(&mut batch, search);
        let Ok(page) = page else {
            self.searches.finish_oldest();
            return Ok(());
        };
        for copy in page {
            match batch.publish_to(&queue, &copy.message(&mut buffer)) {
                Ok(()) | Err(PublishError::Rejected { .. }) => {}
                Err(PublishError::Blocked(wait)) => {
                    (self.wait, search.next) = (Some(Box::new(wait)), Some(copy.key));
                    break;
                }
                Err(error) => return Err(error.into()),
            }
        }
        if search.next.is_none() {
            self.searches.finish_oldest();
        }
        Ok(())
    }
}
