//! A connection's channels, by number.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Context;

use broker_core::Receipt;
use broker_core::inspect::ChannelInfo;
use broker_core::net::Output;

use super::commits::Commits;
use crate::channel::Channel;
use crate::client::Client;
use crate::error::{AmqpError, Interruption, ReplyCode};
use crate::ready::Signal;
use crate::wire::{Frame, Writer, id};

const MAX_CONSUMERS: usize = 10_000;

#[derive(Default)]
enum Slot {
    #[default]
    Free,
    Open(Box<Channel>),
    /// The broker has closed the channel, and discards its frames until the client confirms that.
    Closing,
}

#[derive(Default)]
pub(super) struct Channels {
    slots: Vec<Slot>,
    /// The channels that may have something to [flush](Self::flush).
    dirty: Vec<u16>,
    /// The consumers to poll, in order. Those that wait for room in the output stay at the front,
    /// so that no consumer can monopolise it.
    due: VecDeque<Arc<Signal>>,
    is_closing: bool,
    /// Whether a stream's reader may be reading from the disk, for an output that had room.
    may_be_reading: bool,
}

impl Channels {
    /// Finds an open channel. Returns `None` for one that is closing.
    #[inline]
    fn find(&mut self, number: u16) -> Result<Option<&mut Channel>, AmqpError> {
        match self.slots.get_mut(usize::from(number)) {
            Some(Slot::Open(channel)) => Ok(Some(channel)),
            Some(Slot::Closing) => Ok(None),
            _ => Err(ReplyCode::ChannelError.because(format_args!("channel {number} is not open"))),
        }
    }

    /// Like [`find`](Self::find), and includes the channel in the next flush.
    #[inline]
    pub(super) fn find_and_mark_dirty(
        &mut self,
        number: u16,
    ) -> Result<Option<&mut Channel>, AmqpError> {
        if self.dirty.last() != Some(&number) {
            self.dirty.push(number);
        }
        self.find(number)
    }

    /// Passes settlements on to the queues, and appends the pending confirms.
    pub(super) fn flush(&mut self, confirms: &mut Vec<u8>) {
        for number in self.dirty.drain(..) {
            if let Some(Slot::Open(channel)) = self.slots.get_mut(usize::from(number)) {
                channel.flush(confirms);
            }
        }
        self.dirty.shrink_to(8);
    }

    /// Closes a channel. Its `channel.close` is sent after any pending confirms.
    pub(super) fn close(
        &mut self,
        number: u16,
        error: AmqpError,
        client: &Client,
        commits: &mut Commits,
        output: &mut Output,
    ) {
        let error = error.in_vhost(client.broker.vhost());
        tracing::debug!(cause = ?error.to_string(), "closing an AMQP channel");
        if let Some(slot) = self.slots.get_mut(usize::from(number)) {
            *slot = Slot::Closing;
            client.broker.set_channel(number, None);
        }
        commits.push(Receipt::default(), error.close(number), output);
    }

    /// Handles a method that is neither a publish nor an acknowledgement.
    pub(super) fn handle(
        &mut self,
        cx: &mut Context<'_>,
        frame: Frame<'_>,
        client: &Client,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        let (number, index) = (frame.channel, usize::from(frame.channel));
        match frame.method() {
            id::CHANNEL_OPEN => {
                self.open(number, client.negotiated.channel_max)?;
                client
                    .broker
                    .set_channel(number, Some(ChannelInfo::default()));
                output.put(&Writer::method(id::CHANNEL_OPEN_OK).long(b"").frame(number));
            }
            id::CHANNEL_CLOSE => {
                self.find(number)?;
                self.slots[index] = Slot::Free;
                client.broker.set_channel(number, None);
                output.put(&Writer::method(id::CHANNEL_CLOSE_OK).frame(number));
            }
            // If both sides closed at once, the channel is free already.
            id::CHANNEL_CLOSE_OK => {
                if let Some(slot @ Slot::Closing) = self.slots.get_mut(index) {
                    *slot = Slot::Free;
                }
            }
            id::BASIC_CONSUME
                if self.all().map(Channel::consumer_count).sum::<usize>() >= MAX_CONSUMERS =>
            {
                let cause = format!("a connection may have at most {MAX_CONSUMERS} consumers");
                return Err(ReplyCode::NotAllowed.because(cause).into());
            }
            _ => {
                if let Some(channel) = self.find(number)? {
                    channel.handle(cx, frame.payload, client, output)?;
                }
            }
        }
        Ok(())
    }

    fn open(&mut self, number: u16, channel_max: u16) -> Result<(), AmqpError> {
        if number > channel_max {
            let cause =
                format!("channel {number} is beyond the negotiated channel_max {channel_max}");
            return Err(ReplyCode::NotAllowed.because(cause));
        }
        let index = usize::from(number);
        self.slots
            .resize_with(self.slots.len().max(index + 1), Slot::default);
        let slot @ Slot::Free = &mut self.slots[index] else {
            return Err(ReplyCode::ChannelError.because("second 'channel.open' seen"));
        };
        *slot = Slot::Open(Box::new(Channel::new(number)));
        Ok(())
    }

    pub(super) fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        client: &Client,
        is_closing: bool,
        commits: &mut Commits,
        output: &mut Output,
    ) {
        if is_closing && !std::mem::replace(&mut self.is_closing, true) {
            self.all().for_each(Channel::schedule_consumers);
        }
        client.ready.collect(cx, &mut self.due);
        for _ in 0..self.due.len() {
            let Some(signal) = self.due.pop_front() else {
                break;
            };
            let Slot::Open(channel) = &mut self.slots[usize::from(signal.channel)] else {
                continue;
            };
            if !channel.has_consumer(&signal) {
                continue;
            }
            if output.is_full() {
                self.due.push_back(Arc::clone(&signal));
            } else {
                signal.reset();
                self.may_be_reading |= channel.reads_stream(&signal);
            }
            if let Err(error) = channel.deliver(&signal, client, is_closing, output) {
                self.close(signal.channel, error, client, commits, output);
            }
        }
        // A reader learns only by being polled that its read is no longer needed. Thousands of such
        // reads would delay everyone else's.
        if output.is_full() && std::mem::take(&mut self.may_be_reading) {
            self.all().for_each(Channel::schedule_consumers);
            cx.waker().wake_by_ref();
        }
    }

    pub(super) fn holds_deliveries(&self) -> bool {
        self.all().any(Channel::holds_deliveries)
    }

    fn all(&self) -> impl Iterator<Item = &Channel> {
        self.slots.iter().filter_map(|slot| match slot {
            Slot::Open(channel) => Some(&**channel),
            _ => None,
        })
    }
}
