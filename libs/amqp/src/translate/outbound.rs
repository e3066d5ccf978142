//! The properties that a delivery goes out with.

use std::borrow::Cow;

use broker_core::consumer::Delivery;
use broker_core::message::{Death, Message};
use broker_core::spec::QueueSpec;

use super::deaths::DeathHeaders;
use super::standard;
use crate::wire::{NO_PROPERTIES, PERSISTENT, Properties, Property, TRANSIENT, Writer};

/// The header that a queue adds to its deliveries.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Annotation {
    /// It adds none.
    None,
    /// `x-stream-offset`.
    StreamOffset,
    /// `x-delivery-count`, on a redelivery.
    DeliveryCount,
}

impl Annotation {
    /// The annotation of a queue with these settings.
    pub fn for_queue(spec: &QueueSpec) -> Self {
        match spec.delivery_limit {
            _ if spec.is_stream() => Self::StreamOffset,
            Some(_) => Self::DeliveryCount,
            None => Self::None,
        }
    }
}

/// A delivery's encoded properties. They are the publisher's own bytes, unless the broker has
/// something to add.
#[inline]
pub fn properties<'a>(delivery: &Delivery<'a>, annotation: Annotation) -> Cow<'a, [u8]> {
    let Delivery {
        message,
        tag,
        attempt,
        ..
    } = delivery;
    let note = match annotation {
        Annotation::StreamOffset => Some(("x-stream-offset", *tag)),
        Annotation::DeliveryCount if *attempt > 1 => {
            Some(("x-delivery-count", (attempt - 1).into()))
        }
        _ => None,
    };

    let own = match message.attachment() {
        _ if !message.came_by(crate::PROTOCOL) => None,
        [] => Some(NO_PROPERTIES),
        attachment => Some(attachment),
    };
    match (own, note, &message.deaths()[..]) {
        (Some(own), None, []) => Cow::Borrowed(own),
        (own, note, history) => Cow::Owned(compose(message, own, note, history)),
    }
}

fn compose(
    message: &Message<'_>,
    own: Option<&[u8]>,
    note: Option<(&str, u64)>,
    history: &[Death],
) -> Vec<u8> {
    let (priority, mut timestamp) = ([message.priority()], [0; 8]);
    let (mut properties, mut headers) = (Properties::default(), Writer::default());
    let own = own.and_then(|encoded| Properties::parse(encoded).ok());
    let deaths = DeathHeaders::new(message, history, own.unwrap_or_default());
    match own {
        Some(own) => {
            let is_replaced = |name: &[u8]| {
                note.is_some_and(|(noted, _)| noted.as_bytes() == name)
                    || deaths.as_ref().is_some_and(|deaths| deaths.replaces(name))
            };
            let kept = own
                .headers()
                .entries()
                .filter(|entry| !is_replaced(entry.name));
            headers = kept.fold(headers, |headers, entry| headers.raw(entry.encoded));
            properties = own;
        }
        None => {
            let mode = if message.is_transient() {
                TRANSIENT
            } else {
                PERSISTENT
            };
            properties.set(Property::DeliveryMode, Some(mode));
            properties.set(Property::Priority, (priority != [0]).then_some(&priority));
            standard::write(message, &mut properties, &mut timestamp);
            headers = message
                .headers()
                .fold(headers, |headers, (name, value)| headers.entry(name, value));
        }
    }
    if let Some(deaths) = deaths {
        headers = deaths.write(headers);
        properties.set(Property::Expiration, None);
    }
    if let Some((name, number)) = note {
        headers = headers.entry(name, number);
    }
    properties.set(
        Property::Headers,
        Some(headers.bytes()).filter(|bytes| !bytes.is_empty()),
    );
    properties.encode()
}
