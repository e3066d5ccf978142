//! The part of a message that is hashed.

use broker_core::message::{HeaderValue, Message, Property};
use broker_core::table::{OptionError, Table};
use serde::Deserialize;

pub(crate) enum Input {
    Key,
    Header(String),
    Property(Property),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Options {
    hash_header: Option<String>,
    hash_property: Option<PropertyName>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum PropertyName {
    CorrelationId,
    MessageId,
    Timestamp,
}

impl Input {
    pub(crate) fn parse(options: &Table) -> Result<Self, OptionError> {
        let Options {
            hash_header,
            hash_property,
        } = options.parse()?;
        Ok(match (hash_header, hash_property) {
            (None, None) => Self::Key,
            (Some(name), None) => Self::Header(name),
            (None, Some(PropertyName::CorrelationId)) => Self::Property(Property::CorrelationId),
            (None, Some(PropertyName::MessageId)) => Self::Property(Property::Id),
            (None, Some(PropertyName::Timestamp)) => Self::Property(Property::Timestamp),
            (Some(_), Some(_)) => {
                return Err(OptionError::new(
                    "hash-property",
                    "cannot be used with `hash-header`",
                ));
            }
        })
    }

    /// What it may cost to find the value and hash it.
    pub(crate) fn steps(&self, message: &Message<'_>) -> usize {
        let header_steps = |(_, value)| match value {
            HeaderValue::Bytes(bytes) => 4 + bytes.len() / 32,
            _ => 4,
        };
        match self {
            Self::Key => 0,
            Self::Header(_) => message.headers().map(header_steps).sum(),
            Self::Property(_) => message.headers().count() * 4 + message.attachment().len() / 2,
        }
    }

    pub(crate) fn read<'a>(&self, message: &Message<'a>) -> Option<HeaderValue<'a>> {
        match self {
            Self::Key => Some(HeaderValue::Bytes(message.key())),
            Self::Header(name) => message.header(name),
            Self::Property(property) => message.property(*property),
        }
    }
}
