//! The publishes and acknowledgements that wait for `tx.commit`.

use broker_core::consumer::Outcome;

use super::incoming::out_of_memory;
use super::tags::TagRange;
use crate::buffer::Buffer;
use crate::client::Client;
use crate::error::{AmqpError, ReplyCode};
use crate::wire::{Content, Publish};

const MAX_MESSAGES: usize = 100_000;

pub(super) struct Transaction {
    /// Each message's flag `mandatory`, exchange, key, properties and body, each after its length.
    buffer: Buffer,
    pub(super) messages: usize,
    pub(super) settled: Vec<(TagRange, Outcome)>,
}

impl Transaction {
    pub(super) fn new(client: &Client) -> Self {
        Self {
            buffer: client.buffer_budget.buffer(),
            messages: 0,
            settled: Vec::new(),
        }
    }

    pub(super) fn settle(&mut self, range: TagRange, outcome: Outcome) {
        self.settled.push((range, outcome));
    }

    pub(super) fn publish(&mut self, content: &Content<'_>) -> Result<(), AmqpError> {
        if self.messages == MAX_MESSAGES {
            let cause = format!("a transaction may publish at most {MAX_MESSAGES} messages");
            return Err(ReplyCode::PreconditionFailed.because(cause));
        }
        self.messages += 1;
        let Content {
            publish,
            properties,
            body,
        } = *content;
        let mandatory = [publish.mandatory.into()];
        for part in [
            &mandatory,
            publish.exchange.as_bytes(),
            publish.key,
            properties,
            body,
        ] {
            let length = (part.len() as u32).to_le_bytes();
            if !self.buffer.push(&length, usize::MAX) || !self.buffer.push(part, usize::MAX) {
                return Err(out_of_memory());
            }
        }
        Ok(())
    }

    pub(super) fn contents(&self) -> impl Iterator<Item = Content<'_>> {
        let mut rest = self.buffer.bytes();
        let mut part = move || {
            let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            rest.split_off(..length as usize)
        };
        std::iter::from_fn(move || {
            let (mandatory, exchange, key) =
                (part()? == [1], str::from_utf8(part()?).ok()?, part()?);
            let publish = Publish {
                exchange,
                key,
                mandatory,
                immediate: false,
            };
            Some(Content {
                publish,
                properties: part()?,
                body: part()?,
            })
        })
    }
}
