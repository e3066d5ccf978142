//! A connection's output buffer: what its session has written and the socket has not yet taken.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{iter, mem};

use postyard_types::block::Block;
use postyard_types::delivery::{self, Delivery};
use postyard_types::{Receipt, StorageFailure};
use tokio::io::AsyncWrite;

use crate::pool::{self, BUFFER_BYTES};
use crate::slices::SharedSlices;
use crate::stalls::{self, Side, Stall};

/// How much unsent output makes a connection full, usually and while many clients do not read.
const FULL_BYTES: usize = BUFFER_BYTES / 2;
const FULL_BYTES_AMONG_STALLS: usize = 8 * 1024;
const MAX_HOLDS: usize = 1024;
/// A body this large fills the output by itself, and is not copied into it.
const LARGE_BODY_BYTES: usize = BUFFER_BYTES / 2;
const PARTS_PER_WRITE: usize = 64;

/// A place in a connection's output.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(u64);

/// A connection's unsent output.
#[derive(Debug, Default)]
pub struct Output {
    /// Output that is sent before `buffer`: large bodies, and the bytes that preceded them.
    slices: SharedSlices,
    buffer: Vec<u8>,
    start: usize,
    /// How many bytes the socket has taken since the connection began.
    sent: u64,
    holds: VecDeque<(Mark, Receipt)>,
    stall: Option<Stall>,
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

    /// Appends all or a part of a delivery's body. A large one is sent from where its queue holds
    /// it, so that clients which stop reading do not each keep a copy.
    #[inline]
    pub fn put_body(&mut self, delivery: &Delivery<'_>, part: &[u8]) {
        if delivery.message.body().len() < LARGE_BODY_BYTES {
            self.put(part);
        } else {
            self.refer_to(delivery::block(delivery), part);
        }
    }

    #[cold]
    fn refer_to(&mut self, block: &Arc<Block>, part: &[u8]) {
        let start = part
            .first()
            .and_then(|first| block.bytes().element_offset(first));
        let Some(start) = start else {
            return self.put(part);
        };
        self.slices.push(
            &self.buffer[mem::take(&mut self.start)..],
            block,
            start..start + part.len(),
        );
        self.buffer.clear();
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
        Mark(self.sent + self.unsent_bytes() as u64)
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

    /// How many bytes the socket has not taken.
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.slices.len() + self.buffered().len()
    }

    /// Those bytes, in order.
    pub fn unsent(&self) -> impl Iterator<Item = &[u8]> {
        self.slices.iter().chain(iter::once(self.buffered()))
    }

    #[inline]
    fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Whether the client is so far behind that the session must stop adding to this.
    #[inline]
    pub fn is_full(&self) -> bool {
        let limit = if Side::Output.has_many_stalls() {
            FULL_BYTES_AMONG_STALLS
        } else {
            FULL_BYTES
        };
        self.unsent_bytes() >= limit || self.holds.len() >= MAX_HOLDS
    }

    /// Removes the holds whose receipts have resolved, and returns whether there were any. If a
    /// receipt fails, all held output is discarded.
    pub(crate) fn release(&mut self, cx: &mut Context<'_>) -> Result<bool, StorageFailure> {
        let before = self.holds.len();
        while let Some((_, receipt)) = self.holds.front_mut()
            && let Poll::Ready(outcome) = Pin::new(receipt).poll(cx)
        {
            if outcome.is_err() {
                let kept = self.sendable_bytes();
                self.buffer
                    .truncate(self.start + kept.saturating_sub(self.slices.len()));
                self.slices.truncate(kept);
                self.holds.clear();
            }
            outcome?;
            self.holds.pop_front();
        }
        Ok(self.holds.len() < before)
    }

    fn sendable_bytes(&self) -> usize {
        self.holds
            .front()
            .map_or(self.unsent_bytes(), |(Mark(held), _)| {
                (held - self.sent) as usize
            })
    }

    /// Writes what is not held, as far as the socket takes it, and returns how much that was.
    pub(crate) fn write(
        &mut self,
        cx: &mut Context<'_>,
        socket: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<usize> {
        let before = self.sent;
        while self.sendable_bytes() > 0
            && let Poll::Ready(count) = self.write_once(cx, Pin::new(&mut *socket))?
        {
            if count == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            self.start += self.slices.advance(count);
            self.sent += count as u64;
        }
        // TLS buffers what the socket had no room for, until it is flushed.
        let _ = Pin::new(socket).poll_flush(cx)?;
        if self.start >= self.buffered().len() {
            self.buffer.drain(..mem::take(&mut self.start));
        }
        Ok((self.sent - before) as usize)
    }

    fn write_once(
        &self,
        cx: &mut Context<'_>,
        socket: Pin<&mut impl AsyncWrite>,
    ) -> Poll<io::Result<usize>> {
        let mut left = self.sendable_bytes();
        if self.slices.len() == 0 {
            return socket.poll_write(cx, &self.buffered()[..left]);
        }
        let parts = self.unsent().take(PARTS_PER_WRITE).map(|part| {
            let part = &part[..part.len().min(left)];
            left -= part.len();
            IoSlice::new(part)
        });
        socket.poll_write_vectored(cx, &Vec::from_iter(parts))
    }

    /// Gives the buffer back before the connection goes to sleep.
    pub(crate) fn park(&mut self) {
        let unsent = self.buffered().len();
        let is_worth_moving = if unsent < stalls::MIN_BYTES {
            self.stall = None;
            true
        } else {
            self.stall.get_or_insert_with(|| Stall::begin(Side::Output));
            unsent < BUFFER_BYTES && Side::Output.has_many_stalls()
        };
        if is_worth_moving && self.buffer.capacity() >= BUFFER_BYTES {
            self.move_into(Vec::new());
        }
    }

    #[cold]
    fn move_into(&mut self, mut buffer: Vec<u8>) {
        buffer.extend_from_slice(self.buffered());
        self.start = 0;
        pool::give(mem::replace(&mut self.buffer, buffer));
    }
}

#[cfg(test)]
mod tests;
