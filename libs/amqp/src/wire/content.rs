//! The hot frames: messages on their way in and out, and confirms.

use broker_core::consumer::Delivery;
use broker_core::net::Output;
use bytes::BytesMut;

use super::frame::{END, OVERHEAD, head};
use super::reader::Reader;
use super::{Frame, FrameKind, Malformed, Settle, id};

/// The class `basic`, and a weight of 0.
const HEADER_START: [u8; 4] = [0, 60, 0, 0];

/// The method `basic.publish`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Publish<'a> {
    pub exchange: &'a str,
    pub key: &'a [u8],
    pub mandatory: bool,
    pub immediate: bool,
}

impl<'a> Publish<'a> {
    #[inline]
    pub fn parse(payload: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(payload);
        reader.u32()?;
        let (exchange, key, [mandatory, immediate]) =
            (reader.ticket_and_name()?, reader.short()?, reader.flags()?);
        reader.finish(Self {
            exchange,
            key,
            mandatory,
            immediate,
        })
    }
}

/// A content header.
#[derive(Debug, Clone, Copy)]
pub struct Header<'a> {
    pub body_size: u64,
    pub properties: &'a [u8],
}

impl<'a> Header<'a> {
    #[inline]
    pub fn parse(payload: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(payload);
        if reader.array()? != HEADER_START {
            return Err(Malformed::ContentClass);
        }
        Ok(Self {
            body_size: reader.u64()?,
            properties: reader.0,
        })
    }
}

/// A whole message, as it was published.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Content<'a> {
    pub publish: Publish<'a>,
    pub properties: &'a [u8],
    pub body: &'a [u8],
}

/// What follows a `basic.publish`.
#[derive(Debug, PartialEq, Eq)]
pub enum Gathered<'a> {
    /// The rest of its message, in this many bytes.
    Whole(Content<'a>, usize),
    /// More input is needed to tell.
    Unfinished,
    /// Something else, or a body in several frames.
    Scattered,
}

impl<'a> Content<'a> {
    /// Looks for a message that can be published from where it lies.
    #[inline]
    pub fn gather(
        publish: Publish<'a>,
        channel: u16,
        following: &'a [u8],
        frame_max: u32,
    ) -> Result<Gathered<'a>, Malformed> {
        let Some(first) = Frame::first(following, frame_max)? else {
            return Ok(Gathered::Unfinished);
        };
        if (first.kind, first.channel) != (FrameKind::Header, channel) {
            return Ok(Gathered::Scattered);
        }
        let Header {
            body_size,
            properties,
        } = Header::parse(first.payload)?;
        let whole = |body, length| {
            Gathered::Whole(
                Self {
                    publish,
                    properties,
                    body,
                },
                length,
            )
        };
        if body_size == 0 {
            return Ok(whole(&[], first.length()));
        }
        if body_size > frame_max.into() {
            return Ok(Gathered::Scattered);
        }
        Ok(
            match Frame::first(&following[first.length()..], frame_max)? {
                None => Gathered::Unfinished,
                Some(
                    body @ Frame {
                        kind: FrameKind::Body,
                        payload,
                        ..
                    },
                ) if body.channel == channel && payload.len() as u64 == body_size => {
                    whole(payload, first.length() + body.length())
                }
                Some(_) => Gathered::Scattered,
            },
        )
    }
}

/// The method `basic.deliver`.
pub struct Envelope<'a> {
    pub consumer: &'a str,
    pub tag: u64,
    pub redelivered: bool,
    pub exchange: &'a [u8],
    pub key: &'a [u8],
}

impl Envelope<'_> {
    /// No name or key is longer than 255 bytes.
    #[inline]
    pub fn put(&self, channel: u16, output: &mut Output) {
        let Self {
            consumer,
            tag,
            redelivered,
            exchange,
            key,
        } = *self;
        let size = 16 + consumer.len() + exchange.len() + key.len();
        let head = head(FrameKind::Method, channel, size);
        let method = id::BASIC_DELIVER.to_be_bytes();
        output.put(&joined::<12>(&[&head, &method, &[consumer.len() as u8]]));
        output.put(consumer.as_bytes());
        output.put(&joined::<10>(&[
            &tag.to_be_bytes(),
            &[redelivered.into(), exchange.len() as u8],
        ]));
        output.put(exchange);
        output.put(&[key.len() as u8]);
        output.put(key);
        output.put(&[END]);
    }
}

/// Where frames are written: the broker's output, or a client's.
pub trait Sink {
    fn put(&mut self, bytes: &[u8]);

    #[inline]
    fn put_body(&mut self, part: &[u8]) {
        self.put(part);
    }
}

/// The broker's output for one delivery, whose body it need not copy.
pub struct DeliverySink<'a>(pub &'a Delivery<'a>, pub &'a mut Output);

impl Sink for DeliverySink<'_> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.1.put(bytes);
    }

    #[inline]
    fn put_body(&mut self, part: &[u8]) {
        self.1.put_body(self.0, part);
    }
}

impl Sink for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

impl Sink for BytesMut {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// Writes a client's `basic.publish`. Neither the name nor the key is longer than 255 bytes.
#[inline]
pub(crate) fn put_publish(channel: u16, publish: &Publish<'_>, output: &mut impl Sink) {
    let Publish {
        exchange,
        key,
        mandatory,
        immediate,
    } = *publish;
    let head = head(FrameKind::Method, channel, 9 + exchange.len() + key.len());
    let method = id::BASIC_PUBLISH.to_be_bytes();
    output.put(&joined::<14>(&[
        &head,
        &method,
        &[0, 0, exchange.len() as u8],
    ]));
    output.put(exchange.as_bytes());
    output.put(&[key.len() as u8]);
    output.put(key);
    output.put(&[u8::from(mandatory) | u8::from(immediate) << 1, END]);
}

/// Writes the header and the body that follow a method.
#[inline]
pub fn put_content(
    channel: u16,
    frame_max: u32,
    properties: &[u8],
    mut body: &[u8],
    output: &mut impl Sink,
) {
    let header = head(FrameKind::Header, channel, 12 + properties.len());
    output.put(&joined::<19>(&[
        &header,
        &HEADER_START,
        &(body.len() as u64).to_be_bytes(),
    ]));
    output.put(properties);
    while !body.is_empty() {
        let (piece, rest) = body.split_at(body.len().min(frame_max as usize - OVERHEAD));
        output.put(&joined::<8>(&[
            &[END],
            &head(FrameKind::Body, channel, piece.len()),
        ]));
        output.put_body(piece);
        body = rest;
    }
    output.put(&[END]);
}

/// Writes a `basic.ack` or a `basic.nack`.
#[inline]
pub fn put_settle(channel: u16, settle: Settle, output: &mut impl Sink) {
    let Settle {
        tag,
        multiple,
        is_ack,
        requeue,
    } = settle;
    let method = if is_ack {
        id::BASIC_ACK
    } else {
        id::BASIC_NACK
    };
    output.put(&joined::<21>(&[
        &head(FrameKind::Method, channel, 13),
        &method.to_be_bytes(),
        &tag.to_be_bytes(),
        &[u8::from(multiple) | u8::from(requeue) << 1, END],
    ]));
}

/// Fixed fields are written together, which saves a check of the buffer for each.
#[inline(always)]
fn joined<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    let (mut all, mut start) = ([0; N], 0);
    for part in parts {
        all[start..start + part.len()].copy_from_slice(part);
        start += part.len();
    }
    all
}
