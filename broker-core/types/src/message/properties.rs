//! The standard properties that protocols have in common, in one neutral form.
//!
//! A protocol that must forward its own encoding keeps them in a message's attachment, and
//! registers a reader, so a message that nobody asks costs nothing. Any other protocol sets them
//! with [`Headers::set_property`].

use super::{HeaderValue, Headers, Message, Property};
use crate::headers;

type Read = fn(&[u8], Property) -> Option<HeaderValue<'_>>;

/// Reads properties from one protocol's attachments. See
/// [`register_property_reader!`](crate::register_property_reader).
#[derive(Debug)]
pub struct PropertyReader {
    origin: &'static str,
    read: Read,
}

impl PropertyReader {
    /// `read` is given the attachments of the messages that have this origin.
    pub const fn new(origin: &'static str, read: Read) -> Self {
        Self { origin, read }
    }
}

inventory::collect!(PropertyReader);

/// Lets [`Message::property`](crate::message::Message::property) read a protocol's attachments. It
/// takes the arguments of [`PropertyReader::new`](crate::message::PropertyReader::new).
#[macro_export]
macro_rules! register_property_reader {
    ($origin:expr, $read:expr) => {
        $crate::inventory::submit! { $crate::message::PropertyReader::new($origin, $read) }
    };
}

impl<'a> Message<'a> {
    /// A standard property, if its publisher set it. The time that this takes grows with the
    /// headers and the [attachment](Self::attachment).
    pub fn property(&self, property: Property) -> Option<HeaderValue<'a>> {
        headers::find_property(self.headers, property).or_else(|| {
            let reader = inventory::iter::<PropertyReader>().find(|it| self.came_by(it.origin))?;
            (reader.read)(self.attachment, property)
        })
    }

    /// Every standard property that its publisher set.
    pub fn properties(&self) -> impl Iterator<Item = (Property, HeaderValue<'a>)> + use<'a> {
        let message = *self;
        let is_bare = self.headers.is_empty() && self.attachment.is_empty();
        let candidates = if is_bare { &[] } else { Property::ALL };
        candidates
            .iter()
            .filter_map(move |property| Some((*property, message.property(*property)?)))
    }
}

impl Headers {
    /// Copies the properties that were set with a message's headers. Call this when these headers
    /// are to replace the message's own.
    pub(super) fn keep_properties_of(&mut self, message: &Message<'_>) {
        for (name, value) in headers::decode_properties(message.headers) {
            self.push_property(name, value);
        }
    }
}
