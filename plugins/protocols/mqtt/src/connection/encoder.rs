//! Writes deliveries as PUBLISH packets.

use broker_core::consumer::Delivery;
use broker_core::net::Output;
use thin_vec::ThinVec;

use crate::message::{self, Envelope};
use crate::session::Selection;
use crate::topic;
use crate::wire::property::{self, Value};
use crate::wire::{Peer, Qos, Varint, kind, put_binary};

/// What a PUBLISH says about its delivery.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) qos: Qos,
    pub(super) id: u16,
    pub(super) is_duplicate: bool,
}

pub(super) struct Encoder<'a> {
    pub(super) peer: Peer,
    pub(super) output: &'a mut Output,
    aliases: &'a mut ThinVec<Box<[u8]>>,
    max_aliases: usize,
    /// The last key, and its topic after its length. The next key is usually the same.
    key: Vec<u8>,
    topic: Vec<u8>,
    scratch: Vec<u8>,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(
        peer: Peer,
        output: &'a mut Output,
        aliases: &'a mut ThinVec<Box<[u8]>>,
        max_aliases: u16,
    ) -> Self {
        Self {
            peer,
            output,
            aliases,
            max_aliases: max_aliases.into(),
            key: Vec::new(),
            topic: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Returns false, and writes nothing, if the packet is longer than the client takes.
    #[inline]
    pub(super) fn publish(
        &mut self,
        delivery: &Delivery<'_>,
        envelope: &Envelope<'_>,
        selection: &Selection,
        header: Header,
    ) -> bool {
        let (key, body) = (delivery.message.key(), delivery.message.body());
        if self.topic.is_empty() || self.key != key {
            key.clone_into(&mut self.key);
            topic::from_key(key, &mut self.scratch);
            self.topic.clear();
            put_binary(&mut self.topic, &self.scratch);
        }
        let (properties, mut topic, mut is_new_alias) = (&mut self.scratch, &self.topic[..], false);
        let mut length = body.len() + if header.qos == Qos::Zero { 0 } else { 2 };
        if self.peer.is_v5() {
            properties.clear();
            message::put_properties(&delivery.message, envelope, properties);
            for id in &selection.ids {
                property::put(properties, property::SUBSCRIPTION_ID, Value::Number(*id));
            }
            let known = self.aliases.iter().position(|known| **known == *key);
            is_new_alias = known.is_none() && self.aliases.len() < self.max_aliases;
            if let Some(index) = known.or(is_new_alias.then_some(self.aliases.len())) {
                property::put(
                    properties,
                    property::TOPIC_ALIAS,
                    Value::Number(index as u32 + 1),
                );
            }
            if known.is_some() {
                topic = &[0, 0];
            }
            length += Varint::new(properties.len()).len() + properties.len();
        }
        length += topic.len();
        if !self.peer.takes(length) {
            return false;
        }
        if is_new_alias {
            self.aliases.push(key.into());
        }

        let first_byte = kind::PUBLISH
            | u8::from(header.is_duplicate) << 3
            | (header.qos as u8) << 1
            | u8::from(selection.retain);
        let output = &mut *self.output;
        if length < 0x80 {
            output.put(&[first_byte, length as u8]);
        } else {
            output.put(&[first_byte]);
            output.put(&Varint::new(length));
        }
        output.put(topic);
        if header.qos != Qos::Zero {
            output.put(&header.id.to_be_bytes());
        }
        if self.peer.is_v5() {
            output.put(&Varint::new(properties.len()));
            output.put(properties);
        }
        output.put_body(delivery, body);
        true
    }
}
