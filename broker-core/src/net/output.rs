//! What a session has said and its client has not yet been sent.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::{io, mem};

use tokio::io::AsyncWrite;

use super::pool::{self, BUFFER_BYTES};
use crate::receipt::{Receipt, StorageFailure};

const MAX_HOLDS: usize = 1024;

/// A place in a connection's output.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(u64);

/// A connection's unsent output.
#[derive(Debug, Default)]
pub struct Output {
    buffer: Vec<u8>,
    start: usize,
    /// How many bytes the socket has taken since the connection began.
    sent: u64,
    holds: VecDeque<(Mark, Receipt)>,
}

impl Output {
    /// Appends bytes.
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) {
        if bytes.len() <= self.buffer.capacity() - self.buffer.len() {
            self.buffer.extend_from_slice(bytes);
        } else {
            self.grow_and_put(bytes);
        }
    }

    #[cold]
    fn grow_and_put(&mut self, bytes: &[u8]) {
        if self.buffer.capacity() < BUFFER_BYTES {
            self.move_into(pool::take());
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// Appends one line. Control characters become spaces, so no text can forge a second line.
    pub fn put_line(&mut self, line: impl std::fmt::Display) {
        self.put(line.to_string().replace(char::is_control, " ").as_bytes());
        self.put(b"\n");
    }

    /// Appends text that must stay on one line: CR and LF are written as `\r` and `\n`.
    #[inline]
    pub fn put_escaped(&mut self, mut text: &[u8]) {
        while let Some(found) = memchr::memchr2(b'\r', b'\n', text) {
            self.put(&text[..found]);
            self.put(if text[found] == b'\r' { br"\r" } else { br"\n" });
            text = &text[found + 1..];
        }
        self.put(text);
    }

    /// The place where the next byte will go.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.sent + self.unsent().len() as u64)
    }

    /// The place up to which the socket has taken the output.
    #[inline]
    pub fn sent(&self) -> Mark {
        Mark(self.sent)
    }

    /// Sends nothing from `mark` on until the receipt resolves. If it fails, the client gets the
    /// service's [refusal](super::Service::refusal) instead, and the connection closes.
    ///
    /// The mark must be from the current [`Session::work`](super::Session::work) call, and no
    /// earlier than the last one held.
    pub fn hold(&mut self, mark: Mark, receipt: Receipt) {
        if !receipt.is_immediate() {
            self.holds.push_back((mark, receipt));
        }
    }

    /// The bytes that the socket has not taken.
    #[inline]
    pub fn unsent(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Whether the client is so far behind that the session must stop adding to this.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.unsent().len() >= BUFFER_BYTES / 2 || self.holds.len() >= MAX_HOLDS
    }

    /// Lifts the holds that have resolved, and says whether there were any. On a failure,
    /// forgets all that was held.
    pub(super) fn release(&mut self, cx: &mut Context<'_>) -> Result<bool, StorageFailure> {
        let before = self.holds.len();
        while let Some((_, receipt)) = self.holds.front_mut()
            && let Poll::Ready(outcome) = Pin::new(receipt).poll(cx)
        {
            if outcome.is_err() {
                self.buffer.truncate(self.start + self.sendable().len());
                self.holds.clear();
            }
            outcome?;
            self.holds.pop_front();
        }
        Ok(self.holds.len() < before)
    }

    fn sendable(&self) -> &[u8] {
        match self.holds.front() {
            Some((Mark(held), _)) => &self.unsent()[..(held - self.sent) as usize],
            None => self.unsent(),
        }
    }

    /// Writes what is not held, as far as the socket takes it, and returns how much that was.
    pub(super) fn write(
        &mut self,
        cx: &mut Context<'_>,
        socket: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<usize> {
        let before = self.start;
        while !self.sendable().is_empty()
            && let Poll::Ready(count) = Pin::new(&mut *socket).poll_write(cx, self.sendable())?
        {
            if count == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            self.start += count;
            self.sent += count as u64;
        }
        // TLS keeps what the socket has no room for, until it is asked again.
        let _ = Pin::new(socket).poll_flush(cx)?;
        let written = self.start - before;
        if self.start >= self.unsent().len() {
            self.buffer.drain(..mem::take(&mut self.start));
        }
        Ok(written)
    }

    /// Gives the buffer back before the connection goes to sleep.
    pub(super) fn park(&mut self) {
        if self.unsent().len() < BUFFER_BYTES / 16 && self.buffer.capacity() >= BUFFER_BYTES {
            self.move_into(Vec::new());
        }
    }

    #[cold]
    fn move_into(&mut self, mut buffer: Vec<u8>) {
        buffer.extend_from_slice(self.unsent());
        self.start = 0;
        pool::give(mem::replace(&mut self.buffer, buffer));
    }
}
