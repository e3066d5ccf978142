//! A socket between two buffers, which counts the replies that the server owes.

use std::fmt::Debug;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use memchr::memchr;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::{Address, ClientError, Security};

const MAX_LINE_BYTES: usize = 16 * 1024;
const READ_BYTES: usize = 64 * 1024;

/// What a client expects of a server.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ServerProfile {
    /// What errors call the server, such as "the broker".
    pub(crate) role: &'static str,
    /// Its first line.
    pub(crate) greeting: &'static str,
    /// How long it may take to accept a connection and greet.
    pub(crate) greeting_timeout: Duration,
    /// Whether such a server can have TLS.
    pub(crate) may_need_tls: bool,
    /// After this much silence the kernel starts to check that the server's host is still there.
    pub(crate) keepalive: Duration,
}

/// A TCP stream, with or without TLS.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Debug + Send + Sync + Unpin {}

impl<S: AsyncRead + AsyncWrite + Debug + Send + Sync + Unpin> Stream for S {}

/// A connection to a server. It reads while it writes, so no amount of pipelining deadlocks it.
///
/// Every method is cancel safe.
#[derive(Debug)]
pub struct Connection {
    server: String,
    socket: Box<dyn Stream>,
    received: BytesMut,
    unsent: BytesMut,
    replies_due: usize,
}

impl Connection {
    pub(crate) fn new(server: String, socket: Box<dyn Stream>) -> Self {
        Self {
            server,
            socket,
            received: BytesMut::new(),
            unsent: BytesMut::new(),
            replies_due: 0,
        }
    }

    /// Connects, and checks the greeting. It does not log in.
    pub(crate) async fn open(
        address: &Address,
        security: &Security,
        expected: ServerProfile,
    ) -> Result<Self, ClientError> {
        let server = format!("{} at {address}", expected.role);
        let mut is_connected = false;
        let greeted =
            async {
                let socket = connect(address, expected.keepalive)
                    .await
                    .map_err(|cause| ClientError::Unreachable {
                        server: server.clone(),
                        cause,
                    })?;
                is_connected = true;
                let socket = security.secure(address, socket).await.map_err(|cause| {
                    ClientError::Handshake {
                        server: server.clone(),
                        cause,
                    }
                })?;
                let mut connection = Self {
                    replies_due: 1,
                    ..Self::new(server.clone(), socket)
                };
                match connection.last_reply().await? {
                    greeting if greeting == expected.greeting => Ok(connection),
                    other => Err(connection.unexpected(&other)),
                }
            };
        let limit = expected.greeting_timeout;
        let outcome = timeout(limit, greeted).await;
        match outcome.unwrap_or(Err(ClientError::TimedOut {
            server,
            patience: limit,
        })) {
            // A TLS server waits for the client to speak first.
            Err(ClientError::TimedOut { server, .. } | ClientError::Disconnected { server })
                if is_connected && expected.may_need_tls && !security.has_tls() =>
            {
                Err(ClientError::NoGreeting { server })
            }
            outcome => outcome,
        }
    }

    /// Queues bytes for the server, which owes `replies` lines for them.
    #[inline]
    pub fn put(&mut self, parts: &[&[u8]], replies: usize) {
        for part in parts {
            self.unsent.extend_from_slice(part);
        }
        self.replies_due += replies;
    }

    /// Sends a command and returns its reply. An `error` line is [`ClientError::Refused`].
    pub async fn request(
        &mut self,
        words: &[&[u8]],
        limit: Duration,
    ) -> Result<Bytes, ClientError> {
        self.put(&[&words.join(&b' '), b"\n"], 1);
        let reply = timeout(limit, self.last_reply()).await;
        reply.map_err(|_| self.timed_out(limit))?
    }

    /// Like [`request`](Self::request), for a command whose reply is `ok`.
    pub async fn request_ok(
        &mut self,
        words: &[&[u8]],
        limit: Duration,
    ) -> Result<(), ClientError> {
        let reply = self.request(words, limit).await?;
        self.expect_ok(&reply)
    }

    /// Waits for every reply that is due, and returns the last. The others belong to calls that
    /// were cancelled.
    async fn last_reply(&mut self) -> Result<Bytes, ClientError> {
        loop {
            match self.take_reply()? {
                Some(reply) if self.replies_due > 0 => drop(reply),
                Some(reply) if reply.starts_with(b"error ") => return Err(self.unexpected(&reply)),
                Some(reply) => return Ok(reply),
                None => self.transfer().await?,
            }
        }
    }

    /// Takes the next line if it has arrived, and counts it as a reply.
    #[inline]
    pub fn take_reply(&mut self) -> Result<Option<Bytes>, ClientError> {
        let Some(line) = self.take_line()? else {
            return Ok(None);
        };
        self.replies_due = self
            .replies_due
            .checked_sub(1)
            .ok_or_else(|| self.unexpected(&line))?;
        Ok(Some(line))
    }

    /// Takes the next line if it has arrived, without its LF.
    #[inline]
    pub fn take_line(&mut self) -> Result<Option<Bytes>, ClientError> {
        self.take_line_within(MAX_LINE_BYTES)
    }

    #[inline]
    pub(crate) fn take_line_within(
        &mut self,
        max_bytes: usize,
    ) -> Result<Option<Bytes>, ClientError> {
        match memchr(b'\n', &self.received[..self.received.len().min(max_bytes)]) {
            Some(length) => Ok(self.take_bytes(length + 1).map(|mut line| {
                line.truncate(length);
                line
            })),
            None if self.received.len() < max_bytes => Ok(None),
            None => Err(self.unexpected(&self.received)),
        }
    }

    /// Takes the next `count` bytes if they have all arrived.
    #[inline]
    pub fn take_bytes(&mut self, count: usize) -> Option<Bytes> {
        (self.received.len() >= count).then(|| self.received.split_to(count).freeze())
    }

    /// What has arrived and has not been taken.
    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.received
    }

    /// Waits until some bytes have been sent or received.
    pub async fn transfer(&mut self) -> Result<(), ClientError> {
        poll_fn(|cx| {
            let wrote = self.write_some(cx);
            match self.poll_read(cx) {
                Poll::Pending if wrote => Poll::Ready(Ok(())),
                read => read,
            }
        })
        .await
    }

    /// Sends all that is queued, and reads nothing meanwhile.
    pub async fn flush(&mut self) -> Result<(), ClientError> {
        self.socket
            .write_all_buf(&mut self.unsent)
            .await
            .map_err(|_| self.disconnected())?;
        self.socket.flush().await.map_err(|_| self.disconnected())
    }

    fn write_some(&mut self, cx: &mut Context<'_>) -> bool {
        let (mut socket, before) = (Pin::new(&mut self.socket), self.unsent.len());
        if before > 0
            && let Poll::Ready(written) = socket.as_mut().poll_write(cx, &self.unsent)
        {
            // A failed write is not reported here. The read fails too, after any `error` line that says why.
            self.unsent.advance(written.unwrap_or(before));
        }
        // TLS buffers what the socket had no room for, and sends it only when flushed.
        let _ = socket.poll_flush(cx);
        self.unsent.len() < before
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        if self.received.capacity() - self.received.len() < READ_BYTES / 4 {
            self.received.reserve(READ_BYTES);
        }
        let read = ready!(pin!(self.socket.read_buf(&mut self.received)).poll(cx));
        Poll::Ready(if let Ok(1..) = read {
            Ok(())
        } else {
            Err(self.disconnected())
        })
    }

    /// How many queued bytes the socket has not taken.
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.unsent.len()
    }

    /// How many replies the server owes.
    #[inline]
    pub fn replies_due(&self) -> usize {
        self.replies_due
    }

    /// Fails unless the line is `ok`.
    #[inline]
    pub fn expect_ok(&self, line: &[u8]) -> Result<(), ClientError> {
        if line == b"ok" {
            Ok(())
        } else {
            Err(self.unexpected(line))
        }
    }

    /// The error for a line that was not expected: a refusal if it is an `error` line.
    pub fn unexpected(&self, line: &[u8]) -> ClientError {
        ClientError::from_line(self.server.clone(), line)
    }

    /// The error for an answer that did not come within `limit`.
    pub(crate) fn timed_out(&self, limit: Duration) -> ClientError {
        ClientError::TimedOut {
            server: self.server.clone(),
            patience: limit,
        }
    }

    /// Takes the bytes as if they had been read from the socket.
    #[cfg(fuzzing)]
    pub(crate) fn receive(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }

    fn disconnected(&self) -> ClientError {
        ClientError::Disconnected {
            server: self.server.clone(),
        }
    }
}

async fn connect(address: &Address, keepalive: Duration) -> io::Result<TcpStream> {
    let socket = TcpStream::connect(address.as_str()).await?;
    socket.set_nodelay(true)?;
    let probes = TcpKeepalive::new()
        .with_time(keepalive)
        .with_interval(keepalive)
        .with_retries(3);
    SockRef::from(&socket).set_tcp_keepalive(&probes)?;
    Ok(socket)
}
