//! What the broker does with a message, beyond what a plugin may.

use super::{Death, History, Message, extra_keys};
use crate::spec::DeadLetter;

/// The properties that queues act on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Handling {
    /// How long it may wait in a queue.
    pub ttl_ms: Option<u64>,
    /// How long it waits before it can be delivered.
    pub delay_ms: u64,
    /// Higher is delivered first.
    pub priority: u8,
    /// Whether a durable queue may leave it out of the journal.
    pub transient: bool,
}

/// Methods of [`Message`] that only the broker uses.
pub trait MessageExt<'a> {
    /// The properties that queues act on.
    fn handling(&self) -> Handling;

    /// The encoded size of its headers and its attachment.
    fn property_bytes(&self) -> usize;

    /// The encoded size of its dead-letter history and its extra keys.
    fn history_bytes(&self) -> usize;

    /// Whether it is routed by more keys than its own.
    fn has_extra_keys(&self) -> bool;

    /// The copy that is published when it is dead-lettered. `buffer` holds the encoded history.
    fn into_dead_letter(
        self,
        route: &'a DeadLetter,
        history: &History,
        buffer: &'a mut Vec<u8>,
    ) -> Self;

    /// The same message, with the exchange and the key that it had before this death.
    fn before_death(self, death: &'a Death) -> Self;
}

impl<'a> MessageExt<'a> for Message<'a> {
    #[inline]
    fn handling(&self) -> Handling {
        self.handling
    }

    #[inline]
    fn property_bytes(&self) -> usize {
        self.headers.len() + self.attachment.len()
    }

    #[inline]
    fn history_bytes(&self) -> usize {
        self.deaths.len()
    }

    #[inline]
    fn has_extra_keys(&self) -> bool {
        extra_keys::are_in(self.deaths)
    }

    fn into_dead_letter(
        self,
        route: &'a DeadLetter,
        history: &History,
        buffer: &'a mut Vec<u8>,
    ) -> Self {
        // The queue's key replaces the extra keys too.
        let keys = Vec::from_iter(self.extra_keys().filter(|_| route.key.is_none()));
        buffer.clear();
        extra_keys::encode(&history.0, &keys, buffer);
        Self {
            exchange: route.exchange.as_bytes(),
            key: route.key.as_deref().unwrap_or(self.key),
            deaths: buffer,
            handling: Handling {
                ttl_ms: None,
                delay_ms: 0,
                ..self.handling
            },
            ..self
        }
    }

    fn before_death(self, death: &'a Death) -> Self {
        Self {
            exchange: death.exchange.as_bytes(),
            key: &death.key,
            ..self
        }
    }
}
