//! A message's properties: a word of flags, then a value for each flag that is set.

use super::reader::Reader;
use super::{FieldTable, Malformed, Writer};

pub(crate) const NO_PROPERTIES: &[u8] = &[0, 0];

// The values of `delivery_mode`.
pub const TRANSIENT: &[u8] = &[1];
pub const PERSISTENT: &[u8] = &[2];

const COUNT: usize = 14;

/// The properties, numbered by their position in the list.
#[derive(Debug, Clone, Copy)]
pub enum Property {
    ContentType = 0,
    ContentEncoding = 1,
    Headers = 2,
    DeliveryMode = 3,
    Priority = 4,
    CorrelationId = 5,
    ReplyTo = 6,
    Expiration = 7,
    MessageId = 8,
    Timestamp = 9,
    Type = 10,
    UserId = 11,
    AppId = 12,
    ClusterId = 13,
}

enum Shape {
    Short,
    Table,
    Fixed(usize),
}

#[inline]
fn shape(index: usize) -> Shape {
    match index {
        2 => Shape::Table,
        3 | 4 => Shape::Fixed(1),
        9 => Shape::Fixed(8),
        _ => Shape::Short,
    }
}

#[inline]
fn flag(index: usize) -> u16 {
    0x8000 >> index
}

/// A message's properties. Each value is held without its length prefix.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Properties<'a>([Option<&'a [u8]>; COUNT]);

impl<'a> Properties<'a> {
    #[inline]
    pub fn parse(encoded: &'a [u8]) -> Result<Self, Malformed> {
        let (mut reader, mut properties) = (Reader(encoded), Self::default());
        let mut flags = reader.u16()?;
        while flags != 0 {
            let index = flags.leading_zeros() as usize;
            flags ^= flag(index);
            let value = properties
                .0
                .get_mut(index)
                .ok_or(Malformed::PropertyFlags)?;
            *value = Some(match shape(index) {
                Shape::Short => reader.short()?,
                Shape::Table => reader.table()?.0,
                Shape::Fixed(length) => reader.bytes(length)?,
            });
        }
        reader.finish(properties)
    }

    #[inline]
    pub fn get(&self, property: Property) -> Option<&'a [u8]> {
        self.0[property as usize]
    }

    #[inline]
    pub fn set(&mut self, property: Property, value: Option<&'a [u8]>) {
        self.0[property as usize] = value;
    }

    #[inline]
    pub fn headers(&self) -> FieldTable<'a> {
        FieldTable(self.get(Property::Headers).unwrap_or_default())
    }

    pub fn encode(&self) -> Vec<u8> {
        let present = || {
            self.0
                .iter()
                .enumerate()
                .filter_map(|(at, value)| Some((at, (*value)?)))
        };
        let flags = Writer::default().u16(present().map(|(index, _)| flag(index)).sum());
        let all = present().fold(flags, |writer, (index, value)| match shape(index) {
            Shape::Short => writer.short(value),
            Shape::Table => writer.long(value),
            Shape::Fixed(_) => writer.raw(value),
        });
        all.into_bytes()
    }
}
