//! Carries a protocol's bytes in WebSocket messages (RFC 6455).
//!
//! [`handshake`] answers the client's HTTP request. From then on a [`WebSocket`] is a plain byte
//! stream: messages have no meaning of their own, and none is ever held whole. That is why
//! [`frame`] is written here: the usual crates buffer a frame until all of it has arrived.

mod frame;
#[cfg(any(test, fuzzing))]
#[cfg_attr(test, allow(unreachable_pub, reason = "only the fuzzer needs it"))]
pub(crate) mod fuzz;
mod handshake;
#[cfg(test)]
mod tests;

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use self::frame::{Decoder, Header, Opcode};
pub use self::handshake::WebSocketOptions;
use crate::{Layer, Socket};

/// The largest frame that is sent, which bounds what is kept for a client that stops reading.
const MAX_SENT_BYTES: usize = 64 * 1024;

/// The server's end of a connection whose handshake is done.
#[derive(Debug)]
struct WebSocket {
    socket: Socket,
    decoder: Decoder,
    /// The rest of a frame that the socket had no room for.
    unsent: Bytes,
    has_sent_close: bool,
}

impl WebSocket {
    fn new(socket: Socket, refuses_text: bool) -> Self {
        Self {
            socket,
            decoder: Decoder::new(refuses_text),
            unsent: Bytes::new(),
            has_sent_close: false,
        }
    }

    /// Finishes the frame that is under way, and answers the latest ping.
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            while !self.unsent.is_empty() {
                match ready!(Pin::new(&mut self.socket).poll_write(cx, &self.unsent))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    count => self.unsent.advance(count),
                }
            }
            match self.decoder.ping.take() {
                Some(ping) if !self.has_sent_close => self.unsent = control(Opcode::Pong, &ping),
                _ => {
                    // This frees the last frame, so that an idle connection holds no buffer.
                    self.unsent = Bytes::new();
                    return Poll::Ready(Ok(()));
                }
            }
        }
    }
}

fn control(opcode: Opcode, payload: &[u8]) -> Bytes {
    let header = Header::new(opcode, payload.len());
    [header.bytes(), payload].concat().into()
}

impl Layer for WebSocket {
    fn socket(&self) -> &Socket {
        &self.socket
    }
}

impl AsyncRead for WebSocket {
    /// A close frame or a broken rule is the end of the input. What came before it is still read.
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // Once both sides have closed, the rest is read and dropped. Unread input would reset the
        // connection, and could destroy our close frame.
        if self.decoder.end.is_some() && !self.has_sent_close {
            return Poll::Ready(Ok(()));
        }
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        if buffer.filled().len() == start {
            return Poll::Ready(Ok(()));
        }
        let count = self.decoder.decode(&mut buffer.filled_mut()[start..]);
        buffer.set_filled(start + count);
        if self.decoder.ping.is_some() {
            // If this fails, so does the next read or write.
            let _ = self.as_mut().poll_flush(cx);
        }
        if count > 0 {
            return Poll::Ready(Ok(()));
        }
        // Yielding here keeps a flood of empty frames from holding the thread.
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.has_sent_close {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        ready!(self.poll_send(cx))?;
        let payload = &bytes[..bytes.len().min(MAX_SENT_BYTES)];
        let header = Header::new(Opcode::Binary, payload.len());
        let parts = [header.bytes(), payload].map(IoSlice::new);
        let written = ready!(Pin::new(&mut self.socket).poll_write_vectored(cx, &parts))?;
        let mut rest = header.bytes().chain(payload);
        rest.advance(written);
        self.unsent = rest.copy_to_bytes(rest.remaining());
        Poll::Ready(Ok(payload.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        if !self.has_sent_close {
            let payload = self.decoder.end.unwrap_or_default().payload();
            (self.unsent, self.has_sent_close) = (control(Opcode::Close, &payload), true);
            ready!(self.poll_send(cx))?;
        }
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
