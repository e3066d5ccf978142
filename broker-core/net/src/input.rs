//! A connection's input buffer: what the client has sent and its session has not yet used.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::{io, mem};

use postyard_types::budget::{Budget, Reservation};
use tokio::io::AsyncRead;

use crate::Flow;
use crate::pool::{self, BUFFER_BYTES};
use crate::stalls::{self, Side, Stall};
use crate::unfinished::Unfinished;

/// A connection may always have this much unused input. More must be reserved from the budget. It
/// covers the largest frame of a framed protocol, so that whether a frame can be read never depends
/// on how it was split.
const FREE_BYTES: usize = 128 * 1024;
const FREE_SHARE_BYTES: usize = 64 * 1024;
/// The most that one read takes while many sessions leave their input waiting.
const READ_BYTES_AMONG_STALLS: usize = 32 * 1024;

/// Bounds the memory that all connections together spend on large, unfinished commands.
#[derive(Debug, Clone)]
pub struct InputBudget(Arc<Budget>);

impl InputBudget {
    /// A budget of this many bytes.
    pub fn new(bytes: usize) -> Self {
        Self(Budget::new(bytes))
    }

    /// An empty share, for a protocol that does its own reading.
    pub fn share(&self) -> InputShare {
        InputShare(self.0.reserve(0))
    }
}

/// One unfinished message's part of an [`InputBudget`], which is given back when this is dropped.
#[derive(Debug)]
pub struct InputShare(Reservation);

impl InputShare {
    /// Sets the share's total size. Returns false if the budget has too little left. A small
    /// message is free, and so always succeeds.
    pub fn resize(&mut self, bytes: usize) -> bool {
        self.resize_in_full(if bytes <= FREE_SHARE_BYTES { 0 } else { bytes })
    }

    /// Like [`resize`](Self::resize), but even a small size counts. Use it if a connection can have
    /// many shares at once.
    pub fn resize_in_full(&mut self, bytes: usize) -> bool {
        self.0.try_set(bytes)
    }
}

/// A connection's unused input.
#[derive(Debug)]
pub struct Input {
    buffer: Vec<u8>,
    start: usize,
    /// Reading pauses once this much is waiting.
    wanted: usize,
    reservation: Reservation,
    /// Set while the connection waits for the rest of a long command that has no reservation.
    unfinished: Option<Unfinished>,
    stall: Option<Stall>,
    /// Whether the session has called `want_more` in this round.
    has_asked: bool,
    received: u64,
    finished: bool,
}

impl Input {
    /// An empty input. A connection makes its own; this is for testing a protocol's reader.
    pub fn new(budget: &InputBudget) -> Self {
        let reservation = budget.0.reserve(0);
        Self {
            buffer: Vec::new(),
            start: 0,
            wanted: FREE_BYTES,
            reservation,
            unfinished: None,
            stall: None,
            has_asked: false,
            received: 0,
            finished: false,
        }
    }

    /// For testing a protocol's reader: reads from the front of `bytes` as if from a socket, and
    /// returns how many it took. It takes none while the input is full.
    pub fn feed(&mut self, mut bytes: &[u8]) -> usize {
        let offered = bytes.len();
        if offered > 0 && self.wants_reading() {
            // A slice is always ready, and never fails.
            let _ = self.poll_read(&mut Context::from_waker(Waker::noop()), &mut bytes);
        }
        offered - bytes.len()
    }

    /// The bytes that are waiting.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Marks the first `count` bytes as used.
    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.take(count);
    }

    /// Like [`consume`](Self::consume), and returns those bytes.
    #[inline]
    pub fn take(&mut self, count: usize) -> &[u8] {
        self.wanted = FREE_BYTES;
        self.start += count;
        &self.buffer[self.start - count..self.start]
    }

    /// Puts back the last `count` bytes, which this [`work`](super::Session::work) call consumed.
    pub fn put_back(&mut self, count: usize) {
        self.start -= count;
    }

    /// Asks to read more, because the input ends inside a command. A command of up to 128 KiB is
    /// read without asking, unless the session waits for something else. Returns false if the
    /// [`InputBudget`] has too little left.
    pub fn want_more(&mut self) -> bool {
        self.has_asked = true;
        let waiting = self.bytes().len();
        let granted = waiting < self.wanted || self.reservation.try_set(waiting + BUFFER_BYTES);
        if granted {
            self.wanted = self.wanted.max(waiting + 1);
        }
        granted
    }

    /// How many bytes have been read since the connection began.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Whether the client has closed its side, so that nothing follows what is waiting.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub(crate) fn wants_reading(&self) -> bool {
        let has_enough = self.stall.is_some() && Side::Input.has_many_stalls();
        !self.finished && self.bytes().len() < self.wanted && !has_enough
    }

    /// Call it after the session has worked. Returns whether the session needs more input, as it may
    /// even while it is stalled. Input that it leaves for another reason counts as a stall.
    pub(crate) fn end_round(&mut self, flow: Flow) -> bool {
        let needs_more = mem::take(&mut self.has_asked) || flow == Flow::NeedsInput;
        if needs_more || self.bytes().len() < stalls::MIN_BYTES {
            self.stall = None;
        } else {
            self.stall.get_or_insert_with(|| Stall::begin(Side::Input));
        }
        needs_more
    }

    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        source: &mut (impl AsyncRead + Unpin),
    ) -> Poll<io::Result<usize>> {
        self.make_room();
        let most = if Side::Input.has_many_stalls() {
            READ_BYTES_AMONG_STALLS
        } else {
            BUFFER_BYTES
        };
        let mut room = bytes::BufMut::limit(&mut self.buffer, most);
        let count = ready!(tokio_util::io::poll_read_buf(
            Pin::new(source),
            cx,
            &mut room
        ))?;
        self.received += count as u64;
        self.finished = count == 0;
        self.unfinished = None;
        Poll::Ready(Ok(count))
    }

    fn make_room(&mut self) {
        let is_small = self.bytes().len() < FREE_BYTES;
        if is_small && self.buffer.capacity() != BUFFER_BYTES {
            self.move_into(pool::take());
        } else if self.start > 0 {
            self.buffer.drain(..mem::take(&mut self.start));
        }
        if is_small {
            self.reservation.set(0);
        }
        self.buffer.reserve(FREE_BYTES);
    }

    /// Gives the buffer back before the connection goes to sleep.
    pub(crate) fn park(&mut self) {
        if self.bytes().len() < FREE_BYTES && self.buffer.capacity() >= BUFFER_BYTES {
            self.move_into(Vec::new());
            self.reservation.set(0);
        }
    }

    /// Counts the input of a connection that goes to sleep until more arrives.
    pub(crate) fn await_rest(&mut self, cx: &Context<'_>) {
        if self.unfinished.is_none() && self.reservation.bytes() == 0 {
            self.unfinished = Unfinished::count(self.bytes().len(), cx.waker());
        }
    }

    /// Frees the input if it has had to make room for other connections', and returns whether it has.
    pub(crate) fn free_if_evicted(&mut self) -> bool {
        let is_evicted = self.unfinished.take_if(|it| it.is_evicted()).is_some();
        if is_evicted {
            (self.buffer, self.start) = (Vec::new(), 0);
        }
        is_evicted
    }

    fn move_into(&mut self, mut buffer: Vec<u8>) {
        buffer.extend_from_slice(self.bytes());
        self.start = 0;
        pool::give(mem::replace(&mut self.buffer, buffer));
    }
}
