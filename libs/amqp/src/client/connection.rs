//! A socket between two buffers of frames.

use std::future::{pending, ready};

use broker_core::net::{Address, Socket};
use bytes::{Buf, BytesMut};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};

use super::heartbeat::Heartbeat;
use super::{CHANNEL, Error, MAX_FRAME};
use crate::wire::{
    Content, Frame, FrameKind, HEARTBEAT, Header, MethodId, PROTOCOL_HEADER, ServerMethod, Settle,
    Writer, id, put_content, put_publish, put_settle,
};

const READ_BYTES: usize = 64 * 1024;
/// A message's properties cannot be split, so a broker may send them in a frame above `frame_max`.
const MAX_RECEIVED_FRAME: u32 = 2 << 20;

/// A frame from the broker, other than a heartbeat.
#[derive(Debug)]
pub enum Event<'a> {
    /// A method.
    Method(ServerMethod<'a>),
    /// The properties of a message, and the length of its body.
    Header(Header<'a>),
    /// A part of its body.
    Body(&'a [u8]),
}

/// A client's connection, with one channel.
pub struct Connection {
    broker: Address,
    reader: ReadHalf<Socket>,
    writer: WriteHalf<Socket>,
    received: BytesMut,
    /// How much of `received` has been handed out.
    taken: usize,
    unsent: BytesMut,
    pub(super) frame_max: u32,
    pub(super) heartbeat: Heartbeat,
}

impl Connection {
    pub(super) fn new(broker: Address, socket: Socket) -> Self {
        let (reader, writer) = io::split(socket);
        Self {
            broker,
            reader,
            writer,
            received: BytesMut::new(),
            taken: 0,
            unsent: PROTOCOL_HEADER.into(),
            frame_max: MAX_FRAME,
            heartbeat: Heartbeat::default(),
        }
    }

    /// Sends a method, and skips all that comes before its reply.
    pub async fn call(&mut self, method: Writer, reply: MethodId) -> Result<(), Error> {
        self.put(method);
        self.expect(reply).await
    }

    /// Adds a method to what is to be sent.
    pub fn put(&mut self, method: Writer) {
        self.put_on(CHANNEL, method);
    }

    pub(super) fn put_on(&mut self, channel: u16, method: Writer) {
        self.unsent.extend_from_slice(&method.frame(channel));
    }

    /// Adds a message to what is to be sent. Neither its exchange's name nor its key is longer than
    /// 255 bytes.
    #[inline]
    pub fn put_message(&mut self, content: &Content<'_>) {
        let Content {
            publish,
            properties,
            body,
        } = content;
        put_publish(CHANNEL, publish, &mut self.unsent);
        put_content(CHANNEL, self.frame_max, properties, body, &mut self.unsent);
    }

    /// Adds a `basic.ack` or a `basic.nack` to what is to be sent.
    #[inline]
    pub fn put_settle(&mut self, settle: Settle) {
        put_settle(CHANNEL, settle, &mut self.unsent);
    }

    /// How many bytes the socket has not taken.
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.unsent.len()
    }

    /// Skips all that comes before a reply whose fields [`ServerMethod`] does not read.
    pub async fn expect(&mut self, reply: MethodId) -> Result<(), Error> {
        self.wait_for(|method| {
            matches!(method, ServerMethod::Other(id) if id == reply).then_some(())
        })
        .await
    }

    pub(super) async fn wait_for<T>(
        &mut self,
        pick: impl Fn(ServerMethod<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        loop {
            while let Some(event) = self.next_event()? {
                if let Event::Method(method) = event
                    && let Some(picked) = pick(method)
                {
                    return Ok(picked);
                }
            }
            self.transfer().await?;
        }
    }

    /// The next frame, if it has arrived. One that closes the channel or the connection is an error.
    #[inline]
    pub fn next_event(&mut self) -> Result<Option<Event<'_>>, Error> {
        let broker = &self.broker;
        let malformed = |cause| Error::Malformed(broker.clone(), cause);
        while let Some(frame) =
            Frame::first(&self.received[self.taken..], MAX_RECEIVED_FRAME).map_err(malformed)?
        {
            self.taken += frame.length();
            return Ok(Some(match frame.kind {
                FrameKind::Heartbeat => continue,
                FrameKind::Body => Event::Body(frame.payload),
                FrameKind::Header => {
                    Event::Header(Header::parse(frame.payload).map_err(malformed)?)
                }
                FrameKind::Method => match ServerMethod::parse(frame.payload).map_err(malformed)? {
                    ServerMethod::Close { code, text } => {
                        let close_ok = match frame.channel {
                            0 => id::CONNECTION_CLOSE_OK,
                            _ => id::CHANNEL_CLOSE_OK,
                        };
                        self.unsent
                            .extend(Writer::method(close_ok).frame(frame.channel));
                        return Err(Error::Refused {
                            broker: broker.clone(),
                            code,
                            text: String::from_utf8_lossy(text).replace(char::is_control, " "),
                        });
                    }
                    method => Event::Method(method),
                },
            }));
        }
        Ok(None)
    }

    /// Waits until some bytes have been sent or received, or a heartbeat is due. It is cancel safe.
    /// Read every event between calls, or the input piles up.
    pub async fn transfer(&mut self) -> Result<(), Error> {
        self.received.advance(std::mem::take(&mut self.taken));
        self.received.reserve(READ_BYTES);
        let is_overdue = self.heartbeat.is_overdue();
        // If writing fails, reading will too, but only after the broker has said why.
        tokio::select! {
            biased;
            () = self.heartbeat.tick() => self.put_heartbeat(),
            Ok(()) = write(&mut self.writer, &mut self.unsent) => {}
            read = self.reader.read_buf(&mut self.received) => match read {
                Ok(1..) => self.heartbeat.note_input(),
                _ => return Err(Error::Lost(self.broker.clone())),
            },
            () = ready(()), if is_overdue => return Err(Error::Silent(self.broker.clone())),
        }
        Ok(())
    }

    /// Like [`transfer`](Self::transfer), for a caller that has no room for more input. It reads
    /// nothing, so it does not miss the broker's heartbeats.
    pub async fn send(&mut self) -> Result<(), Error> {
        self.heartbeat.note_input();
        tokio::select! {
            biased;
            () = self.heartbeat.tick() => self.put_heartbeat(),
            written = write(&mut self.writer, &mut self.unsent) => {
                written.map_err(|_| Error::Lost(self.broker.clone()))?;
            }
        }
        Ok(())
    }

    fn put_heartbeat(&mut self) {
        if self.unsent.is_empty() {
            self.unsent.extend_from_slice(HEARTBEAT);
        }
    }
}

/// Resolves once some bytes have been written.
async fn write(writer: &mut WriteHalf<Socket>, unsent: &mut BytesMut) -> io::Result<()> {
    // TLS keeps what the socket has no room for, until it is asked again.
    writer.flush().await?;
    match writer.write_buf(unsent).await? {
        0 => pending().await,
        _ => Ok(()),
    }
}
