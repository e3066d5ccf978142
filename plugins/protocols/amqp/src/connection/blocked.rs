//! A connection whose publish waits for a full queue, or for free disk.
//!
//! The acknowledgement that would make room may come later on the same connection. So the
//! connection reads ahead, handles acknowledgements, and defers every other frame in order.

use std::collections::BTreeSet;

use broker_core::Wait;
use broker_core::net::{Input, InputBudget, Output};

use super::channels::Channels;

use crate::buffer::{Buffer, BufferBudget};
use crate::client::Negotiated;
use crate::wire::{Frame, FrameKind, Malformed, Settle, Writer, id};

const MAX_DEFERRED_BYTES: usize = 4 << 20;

pub(super) struct Blocked {
    negotiated: Negotiated,
    buffer: Buffer,
    /// How many bytes of the buffer have been handled.
    start: usize,
    /// Channels with a deferred method that could change what an acknowledgement means. Their
    /// acknowledgements are deferred too.
    ordered_channels: BTreeSet<u16>,
}

impl Blocked {
    pub(super) fn begin(
        cause: &Wait,
        negotiated: &Negotiated,
        read_ahead_budget: &InputBudget,
        output: &mut Output,
    ) -> Box<Self> {
        if negotiated.wants_blocked_notify {
            output.put(
                &Writer::method(id::CONNECTION_BLOCKED)
                    .text(&cause.to_string())
                    .frame(0),
            );
        }
        let buffer = BufferBudget::new(MAX_DEFERRED_BYTES, read_ahead_budget.clone()).buffer();
        Box::new(Self {
            negotiated: *negotiated,
            buffer,
            start: 0,
            ordered_channels: BTreeSet::new(),
        })
    }

    pub(super) fn end(self, output: &mut Output) {
        if self.negotiated.wants_blocked_notify {
            output.put(&Writer::method(id::CONNECTION_UNBLOCKED).frame(0));
        }
    }

    /// The deferred frames. They must be handled before the connection's input.
    pub(super) fn deferred(&self) -> &[u8] {
        &self.buffer.bytes()[self.start..]
    }

    /// Notes that all but the last `length` deferred bytes have been handled.
    pub(super) fn keep_last(&mut self, length: usize) {
        self.start = self.buffer.bytes().len() - length;
        if self.start >= length {
            self.buffer.remove_front(std::mem::take(&mut self.start));
        }
    }

    pub(super) fn read_ahead(
        &mut self,
        input: &mut Input,
        channels: &mut Channels,
    ) -> Result<(), Malformed> {
        loop {
            let Some(frame) = Frame::first(input.bytes(), self.negotiated.frame_max)? else {
                // An acknowledgement may follow the unfinished frame, which needs no budget.
                input.want_more();
                break;
            };
            let is_done = frame.kind == FrameKind::Heartbeat || self.settle_early(frame, channels);
            if !is_done && !self.defer(frame, &input.bytes()[..frame.length()]) {
                break;
            }
            input.consume(frame.length());
        }
        // Nothing was published, so there is nothing to confirm.
        channels.flush(&mut Vec::new());
        Ok(())
    }

    /// Handles an acknowledgement ahead of the deferred frames. Returns false for any other frame,
    /// and for an invalid acknowledgement, whose error must come in order.
    fn settle_early(&self, frame: Frame<'_>, channels: &mut Channels) -> bool {
        if frame.is_settlement()
            && !self.ordered_channels.contains(&frame.channel)
            && let Ok(settle) = Settle::parse(frame.payload)
            && let Ok(Some(channel)) = channels.find_and_mark_dirty(frame.channel)
        {
            return channel.settle(settle).is_ok();
        }
        false
    }

    fn defer(&mut self, frame: Frame<'_>, encoded: &[u8]) -> bool {
        let changes_tags = matches!(
            frame.method(),
            id::CHANNEL_CLOSE
                | id::BASIC_RECOVER
                | id::BASIC_RECOVER_ASYNC
                | id::TX_SELECT
                | id::TX_COMMIT
                | id::TX_ROLLBACK
        );
        if changes_tags || frame.is_settlement() {
            self.ordered_channels.insert(frame.channel);
        }
        self.buffer.push(encoded, MAX_DEFERRED_BYTES)
    }
}
