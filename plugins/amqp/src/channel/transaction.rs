//! Publishes and acknowledgements that take effect together, or not at all.

use std::mem;

use broker_core::consumer::Outcome;
use broker_core::net::Output;

use super::incoming::out_of_room;
use super::publisher::give_back;
use super::tags::Span;
use super::{Channel, Mode, Reply};
use crate::connection::Peer;
use crate::fault::{Code, Fault, Halt};
use crate::stash::Stash;
use crate::translate::{Inbound, Sender};
use crate::wire::{Content, Publish, Writer, id};

const MAX_MESSAGES: usize = 100_000;

pub(super) struct Transaction {
    /// Each message's exchange, key, properties and body.
    stash: Stash,
    /// The lengths of those, and whether it is mandatory.
    messages: Vec<([u32; 4], bool)>,
    settled: Vec<(Span, Outcome)>,
}

impl Transaction {
    fn new(peer: &Peer) -> Self {
        Self { stash: peer.allowance.stash(), messages: Vec::new(), settled: Vec::new() }
    }

    pub(super) fn settle(&mut self, span: Span, outcome: Outcome) {
        self.settled.push((span, outcome));
    }

    pub(super) fn publish(&mut self, content: &Content<'_>) -> Result<(), Fault> {
        if self.messages.len() == MAX_MESSAGES {
            let cause = format!("a transaction may publish at most {MAX_MESSAGES} messages");
            return Err(Code::PreconditionFailed.because(cause));
        }
        let Content { publish, properties, body } = *content;
        let parts = [publish.exchange.as_bytes(), publish.key, properties, body];
        self.messages.push((parts.map(|part| part.len() as u32), publish.mandatory));
        // Padding has the allowance pay for the entry above as well.
        let mut stored = parts.into_iter().chain([&PADDING[..]]);
        stored.all(|part| self.stash.push(part, usize::MAX)).then_some(()).ok_or_else(out_of_room)
    }

    fn contents(&self) -> impl Iterator<Item = Content<'_>> {
        let mut rest = self.stash.bytes();
        self.messages.iter().map(move |&(lengths, mandatory)| {
            let mut next = |length| rest.split_off(..length).unwrap_or_default();
            let [exchange, key, properties, body] = lengths.map(|length| next(length as usize));
            next(PADDING.len());
            let exchange = str::from_utf8(exchange).unwrap_or_default();
            let publish = Publish { exchange, key, mandatory, immediate: false };
            Content { publish, properties, body }
        })
    }
}

const PADDING: [u8; size_of::<([u32; 4], bool)>()] = [0; _];

impl Channel {
    pub(super) fn select_transactions(&mut self, peer: &Peer) -> Result<Reply, Fault> {
        match self.mode {
            Mode::Plain => self.mode = Mode::Transactional(Box::new(Transaction::new(peer))),
            Mode::Transactional(_) => {}
            Mode::Confirming(_) => {
                return Err(
                    Code::PreconditionFailed.because("cannot switch from confirm to tx mode")
                );
            }
        }
        Ok(Reply::bare(id::TX_SELECT_OK))
    }

    pub(super) fn commit(&mut self, peer: &Peer, output: &mut Output) -> Result<Reply, Halt> {
        let transaction = self.mode.transaction()?;
        let sender = Sender { user: &peer.user, reply_queue: self.consumers.reply_queue() };
        let mut buffers: Vec<_> = transaction.messages.iter().map(|_| Inbound::default()).collect();
        let messages: Result<Vec<_>, _> = (transaction.contents().zip(&mut buffers))
            .map(|(content, inbound)| inbound.message(&content, &sender))
            .collect();

        let mut batch = peer.broker.batch();
        let outcomes = batch.publish_all(&messages?).map_err(Halt::unpublished)?;
        let rejection = outcomes.iter().find_map(|outcome| outcome.as_ref().err());
        if let Some(cause) = rejection {
            // What was acknowledged goes back to its queue with the channel, so nothing is lost.
            let cause = format!("partial tx completion: {cause}");
            return Err(Code::PreconditionFailed.because(cause).into());
        }
        transaction
            .settled
            .iter()
            .for_each(|(span, outcome)| self.holdings.settle(*span, *outcome));
        self.holdings.flush();
        let receipt = batch.finish();
        self.holdings.tidy();

        for (content, outcome) in transaction.contents().zip(outcomes) {
            if matches!(outcome, Ok(0)) {
                give_back(&content, self.number, peer, output);
            }
        }
        *transaction = Transaction::new(peer);
        Ok(Reply(Writer::method(id::TX_COMMIT_OK), receipt))
    }

    pub(super) fn roll_back(&mut self, peer: &Peer) -> Result<Reply, Fault> {
        let undone = mem::replace(self.mode.transaction()?, Transaction::new(peer));
        undone.settled.into_iter().for_each(|(span, _)| self.holdings.tags.put(span));
        Ok(Reply::bare(id::TX_ROLLBACK_OK))
    }
}

impl Mode {
    fn transaction(&mut self) -> Result<&mut Transaction, Fault> {
        match self {
            Self::Transactional(transaction) => Ok(transaction),
            _ => Err(Code::PreconditionFailed.because("channel is not transactional")),
        }
    }
}
