//! Sends a client the messages of its session's queue and of its shared subscriptions.

use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll};

use broker_core::consumer::{Cancelled, Consumer, Delivery, Outcome};
use broker_core::net::Output;
use broker_core::{Broker, PublishError, Receipt};

use super::Connected;
use super::encoder::{Encoder, Header};
use crate::message::{Directed, Envelope};
use crate::session::{
    Awaited, Inflight, Selection, Session, Source, Subscription, queue_name, store,
};
use crate::topic;
use crate::wire::{Qos, Reason, Refusal, kind};

/// Resolves once the messages that were last [moved](move_messages) are in the session's queue.
pub(super) type Move = Pin<Box<dyn Future<Output = ()> + Send>>;

/// One call's deliveries.
struct Sender<'a> {
    encoder: Encoder<'a>,
    inflight: &'a mut Inflight,
    selection: Selection,
    /// The tags of the deliveries that need no acknowledgement.
    finished: Vec<Range<u64>>,
    /// The ids of QoS 2 that must be [stored](store::Entries::put_sent) before they are sent.
    unstored: Vec<(u16, Option<u64>)>,
}

impl Connected {
    pub(super) fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        output: &mut Output,
    ) -> Result<(), Refusal> {
        let Session {
            id,
            registry,
            subscriptions,
            consumer: Some(own),
            shares,
            inflight,
            is_durable,
            ..
        } = &mut *self.session
        else {
            return Ok(());
        };
        let first = output.mark();
        let encoder = Encoder::new(
            self.peer,
            output,
            &mut self.outbound_aliases,
            self.max_outbound_aliases,
        );
        let mut sender = Sender {
            encoder,
            inflight,
            selection: Selection::default(),
            finished: Vec::new(),
            unstored: Vec::new(),
        };
        // The move is checked before the session's queue is polled. The moved messages then fill the
        // window first, so one member cannot drain a shared subscription.
        self.moving
            .take_if(|moving| moving.as_mut().poll(cx).is_ready());
        let is_moving = self.moving.is_some();

        let polled = own.poll_receive_up_to(cx, sender.room(), |delivery| {
            let envelope = Envelope::of(&delivery.message);
            sender.selection.clear();
            match envelope.directed {
                Some(id) => sender.selection.add(
                    Subscription {
                        qos: envelope.qos,
                        no_local: false,
                        retain_as_published: true,
                        id,
                    },
                    &envelope,
                ),
                None => {
                    let selection = &mut sender.selection;
                    subscriptions.select(delivery.message.key(), &envelope, id, selection);
                    if selection.qos.is_none() {
                        subscriptions.select_by_extra_keys(
                            &delivery.message,
                            &envelope,
                            id,
                            selection,
                        );
                    }
                }
            }
            // A delivery that has begun is completed, even if the client has unsubscribed since.
            if sender.selection.qos.is_none() && delivery.attempt > 1 && envelope.qos != Qos::Zero {
                sender.selection.qos = Some(Qos::One);
            }
            sender.send(&delivery, &envelope, Source::Own);
        });
        sender.settle_finished(own);
        let mut has_delivered = is_ready(polled)?;
        if *is_durable && !sender.unstored.is_empty() {
            let mut batch = registry.broker.batch();
            let stored = store::update(&mut batch, id, |entries| {
                sender
                    .unstored
                    .iter()
                    .for_each(|(id, sequence)| entries.put_sent(*id, *sequence))
            });
            // An id that is not stored must not be sent, so after a failure nothing more is.
            let receipt = stored.map_or_else(Receipt::failed, |()| batch.finish());
            sender.encoder.output.hold(first, receipt);
        }

        for share in shares.iter_mut().filter(|_| !is_moving) {
            let (Some(subscription), mut to_move) = (share.subscription, Vec::new()) else {
                continue;
            };
            let polled = share
                .consumer
                .poll_receive_up_to(cx, sender.room(), |delivery| {
                    let envelope = Envelope::of(&delivery.message);
                    sender.selection.clear();
                    let key = delivery.message.key();
                    if !topic::is_reserved(key) || topic::matches(&share.pattern, key) {
                        sender.selection.add(subscription, &envelope);
                    }
                    if sender.selection.qos == Some(Qos::Two) {
                        to_move.push((
                            delivery.tag,
                            Directed::new(
                                &delivery.message,
                                Qos::Two,
                                sender.selection.retain,
                                subscription.id,
                            ),
                        ));
                    } else {
                        sender.send(&delivery, &envelope, Source::Share(share.number));
                    }
                });
            sender.settle_finished(&mut share.consumer);
            has_delivered |= is_ready(polled)?;
            if !to_move.is_empty() {
                self.moving = Some(move_messages(
                    &to_move,
                    &mut share.consumer,
                    &registry.broker,
                    &queue_name(id),
                )?);
                // The moved messages will take up the room, so no other share may use it too.
                break;
            }
        }
        if has_delivered {
            // Each takes its turn at being first, or a busy one could fill the window for ever.
            let turns = shares.len().min(1);
            shares.rotate_left(turns);
            // Nothing else would have the connection poll again, unless it has output to write.
            if sender.encoder.output.mark() == first || self.moving.is_some() {
                cx.waker().wake_by_ref();
            }
        }
        Ok(())
    }
}

fn is_ready(polled: Poll<Result<(), Cancelled>>) -> Result<bool, Refusal> {
    Ok(polled
        .map_err(|why| Reason::AdministrativeAction.because(why))?
        .is_ready())
}

/// Moves messages of QoS 2 from a shared subscription to a member's own queue, in one commit. Once
/// such a message has been sent to one member, it must never go to another.
fn move_messages(
    copies: &[(u64, Directed)],
    from: &mut Consumer,
    broker: &Broker,
    queue: &str,
) -> Result<Move, Refusal> {
    let (mut batch, mut buffer, mut blocked) = (broker.batch(), Vec::new(), None);
    store::make_atomic(&mut batch)?;
    for (tag, copy) in copies {
        let outcome = match batch.publish_to(queue, &copy.message(&mut buffer)) {
            Ok(()) => Outcome::Ack,
            Err(PublishError::Blocked(wait)) => {
                blocked = Some(wait);
                Outcome::Release
            }
            Err(error) => return Err(error.into()),
        };
        let _ = from.settle(*tag, outcome);
    }
    from.flush();
    let receipt = batch.finish();
    Ok(Box::pin(async move {
        // If storage fails, the broker stops by itself.
        let _ = receipt.await;
        if let Some(wait) = blocked {
            wait.await;
        }
    }))
}

impl Sender<'_> {
    fn room(&self) -> u64 {
        if self.encoder.output.is_full() {
            0
        } else {
            self.inflight.room()
        }
    }

    /// Sends a message as the selection says.
    #[inline]
    fn send(&mut self, delivery: &Delivery<'_>, envelope: &Envelope<'_>, source: Source) {
        let Delivery { tag, sequence, .. } = *delivery;
        // An earlier connection's message of QoS 2 is sent again under its id, whatever has changed.
        while source == Source::Own
            && let Some((number, id)) = self.inflight.take_redelivery(sequence)
        {
            let header = Header {
                qos: Qos::Two,
                id,
                is_duplicate: true,
            };
            if number == sequence
                && self
                    .encoder
                    .publish(delivery, envelope, &self.selection, header)
            {
                return self.inflight.set(id, Awaited::PubRec { tag });
            }
            // Its message has expired or been dropped. The client must still let go of the id.
            self.inflight.set(id, Awaited::PubComp);
            self.unstored.push((id, None));
            self.encoder
                .peer
                .ack(kind::PUBREL, id, Reason::Success, self.encoder.output);
        }
        let Some(qos) = self.selection.qos else {
            return self.finish(tag);
        };
        let id = if qos == Qos::Zero {
            0
        } else {
            self.inflight.free_id(source, sequence)
        };
        let header = Header {
            qos,
            id,
            is_duplicate: qos == Qos::One && delivery.redelivered,
        };
        match (
            self.encoder
                .publish(delivery, envelope, &self.selection, header),
            qos,
        ) {
            (false, _) | (_, Qos::Zero) => self.finish(tag),
            (_, Qos::One) => self.inflight.set(id, Awaited::PubAck { source, tag }),
            (_, Qos::Two) => {
                self.inflight.set(id, Awaited::PubRec { tag });
                self.unstored.push((id, Some(sequence)));
            }
        }
    }

    #[inline]
    fn finish(&mut self, tag: u64) {
        match self.finished.last_mut() {
            Some(tags) if tags.end == tag => tags.end += 1,
            _ => self.finished.push(tag..tag + 1),
        }
    }

    fn settle_finished(&mut self, consumer: &mut Consumer) {
        for tags in self.finished.drain(..) {
            if consumer.unsettled() == tags.end - tags.start {
                consumer.settle_through(tags.end - 1, Outcome::Ack);
            } else {
                tags.for_each(|tag| _ = consumer.settle(tag, Outcome::Ack));
            }
        }
    }
}
