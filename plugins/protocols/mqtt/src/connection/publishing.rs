//! One batch of a client's messages and acknowledgements. Its replies wait for its receipt.
//!
//! For QoS 2, a durable session's packet ids change in the same commit as the messages do. So after
//! a crash, an id is there exactly if its message was published, or is still to be delivered.

use broker_core::consumer::Outcome;
use broker_core::message::{HeaderValue, Message, Property};
use broker_core::net::Output;
use broker_core::{Batch, Broker, PublishError, Receipt, Wait};

use super::{Connected, MAX_ALIASES, RECEIVE_MAXIMUM};
use crate::message::{Envelope, Inbound};
use crate::session::store::{self, Entries};
use crate::session::{Awaited, Session, Source};
use crate::topic;
use crate::wire::{Ack, Publish, Qos, Reason, Refusal, kind, property};

/// A batch ends after this many packets, even if none is a message that counts against its time.
const MAX_PACKETS: u32 = 8192;

/// Why a batch ends before a packet.
pub(super) enum Interruption {
    Incomplete,
    Wait(Wait),
    /// The session must first [accept replies](Session::accept_replies) under this key.
    AcceptReplies(Box<[u8]>),
    Fatal(Refusal),
}

impl From<Refusal> for Interruption {
    fn from(refusal: Refusal) -> Self {
        Self::Fatal(refusal)
    }
}

pub(super) struct Publisher<'a> {
    batch: LazyBatch<'a>,
    inbound: Inbound,
    /// The last topic and its key. The next topic is usually the same.
    topic: Vec<u8>,
    key: Vec<u8>,
    has_retained: bool,
}

/// A batch that is opened when it is first needed, since PUBACK needs none.
struct LazyBatch<'a> {
    client: &'a Broker,
    opened: Option<Batch<'a>>,
}

impl<'a> LazyBatch<'a> {
    #[inline]
    fn get(&mut self) -> &mut Batch<'a> {
        self.opened.get_or_insert_with(|| self.client.batch())
    }

    /// Changes a session's entries, if it has any, in one commit with the rest of the batch.
    fn store(
        &mut self,
        session: &Session,
        change: impl FnOnce(&mut Entries<'_>),
    ) -> Result<(), Refusal> {
        if session.is_durable {
            store::make_atomic(self.get())?;
            store::update(self.get(), &session.id, change)?;
        }
        Ok(())
    }
}

impl<'a> Publisher<'a> {
    pub(super) fn new(client: &'a Broker) -> Self {
        let batch = LazyBatch {
            client,
            opened: None,
        };
        Self {
            batch,
            inbound: Inbound::default(),
            topic: Vec::new(),
            key: Vec::new(),
            has_retained: false,
        }
    }

    #[inline]
    pub(super) fn is_spent(&self, packets: u32) -> bool {
        packets >= MAX_PACKETS || self.batch.opened.as_ref().is_some_and(Batch::is_spent)
    }

    pub(super) fn finish(self, connected: &mut Connected) -> Receipt {
        connected.session.flush();
        let receipt = self.batch.opened.map(Batch::finish).unwrap_or_default();
        if self.has_retained {
            connected.retaining = self.batch.client.barrier();
        }
        receipt
    }

    /// Handles PUBLISH.
    #[inline]
    pub(super) fn publish(
        &mut self,
        connected: &mut Connected,
        publish: &Publish<'_>,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        self.find_key(connected, publish)?;
        let (session, peer) = (&mut *connected.session, &connected.peer);
        let (reply, outcome) = match publish.qos {
            Qos::Zero => {
                return match self.route(session, publish) {
                    // At QoS 0, a message for which there is no room is lost like any other.
                    Err(Interruption::Fatal(Refusal {
                        reason: Reason::QuotaExceeded,
                        ..
                    })) => Ok(()),
                    outcome => outcome,
                };
            }
            Qos::One => (kind::PUBACK, self.route(session, publish)),
            Qos::Two if session.received.contains(&publish.id) => (kind::PUBREC, Ok(())),
            Qos::Two if peer.is_v5() && session.received.len() >= RECEIVE_MAXIMUM.into() => {
                return Err(Reason::ReceiveMaximumExceeded
                    .because(format_args!(
                        "more than {RECEIVE_MAXIMUM} messages are unreleased"
                    ))
                    .into());
            }
            Qos::Two => (kind::PUBREC, self.route_once(session, publish)),
        };
        match outcome {
            Ok(()) => peer.ack(reply, publish.id, Reason::Success, output),
            Err(Interruption::Fatal(refusal))
                if peer.is_v5()
                    && !matches!(
                        refusal.reason,
                        Reason::ProtocolError | Reason::PacketTooLarge
                    ) =>
            {
                peer.refuse_message(reply, publish.id, &refusal, output);
            }
            Err(interruption) => return Err(interruption),
        }
        Ok(())
    }

    /// Sets `key` from the packet's topic or its alias.
    #[inline]
    fn find_key(
        &mut self,
        connected: &mut Connected,
        publish: &Publish<'_>,
    ) -> Result<(), Refusal> {
        if !publish.topic.is_empty() && publish.topic != self.topic {
            topic::to_key(publish.topic, &mut self.key)?;
            publish.topic.clone_into(&mut self.topic);
        }
        let aliases = &mut connected.inbound_aliases;
        match (
            publish
                .properties
                .number(property::TOPIC_ALIAS)
                .map(|alias| alias as usize),
            publish.topic,
        ) {
            (None, []) => {
                return Err(Reason::ProtocolError.because("a message needs a topic or an alias"));
            }
            (None, _) => {}
            (Some(alias), _) if alias == 0 || alias > MAX_ALIASES.into() => {
                return Err(Reason::TopicAliasInvalid
                    .because(format_args!("a topic alias is from 1 to {MAX_ALIASES}")));
            }
            (Some(alias), []) => {
                let key = aliases.get(alias - 1).and_then(Option::as_deref);
                key.ok_or_else(|| Reason::ProtocolError.because("unknown topic alias"))?
                    .clone_into(&mut self.key);
                self.topic.clear();
            }
            (Some(alias), _) => {
                aliases.resize(aliases.len().max(alias), None);
                aliases[alias - 1] = Some(self.key[..].into());
            }
        }
        Ok(())
    }

    /// Publishes a message of QoS 2. Its id is stored first, since only that step can be undone.
    fn route_once(
        &mut self,
        session: &mut Session,
        publish: &Publish<'_>,
    ) -> Result<(), Interruption> {
        self.batch
            .store(session, |entries| entries.set_received(publish.id, true))?;
        let outcome = self.route(session, publish);
        match outcome {
            Ok(()) => _ = session.received.insert(publish.id),
            Err(_) => self
                .batch
                .store(session, |entries| entries.set_received(publish.id, false))?,
        }
        outcome
    }

    #[inline]
    fn route(&mut self, session: &Session, publish: &Publish<'_>) -> Result<(), Interruption> {
        let sender = if session.subscriptions.needs_sender() {
            session.id.as_bytes()
        } else {
            &[]
        };
        let envelope = Envelope {
            qos: publish.qos,
            retain: publish.retain,
            sender,
            ..Envelope::default()
        };
        let message = Message::new(
            &session.listener.options.exchange,
            &self.key,
            publish.payload,
        );
        let message = self
            .inbound
            .complete(message, envelope, publish.properties)?;
        if publish.properties.has(property::RESPONSE_TOPIC)
            && let Some(HeaderValue::Bytes(key)) = message.property(Property::ReplyTo)
            && session.lacks_reply_route(key)
        {
            return Err(Interruption::AcceptReplies(key.into()));
        }
        let (batch, retained) = (self.batch.get(), &session.listener.retained);
        if publish.retain {
            retained.check_room(batch, &message)?;
        }
        if publish.retain && publish.qos == Qos::Two {
            retained
                .check_memory(batch, &message)
                .map_err(Refusal::from)?;
        }
        // A refused message may be sent again, so at QoS 2 it must have reached no queue.
        batch.set_all_or_none(publish.qos == Qos::Two);
        match batch.publish(&message) {
            Ok(_) => {}
            Err(PublishError::Blocked(wait)) => return Err(Interruption::Wait(wait)),
            Err(error) => return Err(Refusal::from(error).into()),
        }
        if publish.retain {
            self.has_retained = true;
            retained.keep(batch, &message).map_err(Refusal::from)?;
        }
        Ok(())
    }

    /// Handles PUBREL. The client may use the id again after PUBCOMP, so that waits for the disk.
    pub(super) fn released(
        &mut self,
        connected: &mut Connected,
        Ack { id, .. }: Ack,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        let mut reason = Reason::PacketIdNotFound;
        if connected.session.received.remove(&id) {
            self.batch.store(&connected.session, |entries| {
                entries.set_received(id, false)
            })?;
            reason = Reason::Success;
        }
        connected.peer.ack(kind::PUBCOMP, id, reason, output);
        Ok(())
    }

    /// Handles PUBREC: the message leaves the queue, and only its id stays.
    pub(super) fn received(
        &mut self,
        connected: &mut Connected,
        Ack { id, is_failure }: Ack,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        let session = &mut *connected.session;
        let reason = match session.inflight.get(id) {
            Some(Awaited::PubRec { tag }) if is_failure => {
                self.batch
                    .store(session, |entries| entries.remove_sent(id))?;
                session.inflight.remove(id);
                settle(session, Source::Own, tag);
                return Ok(());
            }
            Some(Awaited::PubRec { tag }) => {
                self.batch
                    .store(session, |entries| entries.put_sent(id, None))?;
                session.inflight.set(id, Awaited::PubComp);
                settle(session, Source::Own, tag);
                Reason::Success
            }
            Some(Awaited::PubComp) => Reason::Success,
            // The message is about to be sent again, and the client will answer that too.
            Some(Awaited::Redelivery) => return Ok(()),
            Some(Awaited::PubAck { .. }) => {
                return Err(Reason::ProtocolError
                    .because("PUBREC for a message of QoS 1")
                    .into());
            }
            None => Reason::PacketIdNotFound,
        };
        connected.peer.ack(kind::PUBREL, id, reason, output);
        Ok(())
    }

    /// Handles PUBCOMP.
    pub(super) fn completed(
        &mut self,
        connected: &mut Connected,
        Ack { id, .. }: Ack,
    ) -> Result<(), Interruption> {
        if connected.session.inflight.get(id) == Some(Awaited::PubComp) {
            connected.session.inflight.remove(id);
            self.batch
                .store(&connected.session, |entries| entries.remove_sent(id))?;
        }
        Ok(())
    }
}

impl Connected {
    /// Handles PUBACK. One for an unknown id may be left over from an earlier connection.
    #[inline]
    pub(super) fn acknowledged(&mut self, Ack { id, .. }: Ack) {
        if let Some(Awaited::PubAck { source, tag }) = self.session.inflight.get(id) {
            self.session.inflight.remove(id);
            settle(&mut self.session, source, tag);
        }
    }
}

#[inline]
fn settle(session: &mut Session, source: Source, tag: u64) {
    if let Some(consumer) = session.consumer_of(source) {
        // The tag is unknown only after a consumer timeout, which also ends the connection.
        let _ = consumer.settle(tag, Outcome::Ack);
    }
}
