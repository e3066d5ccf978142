//! A channel's subscriptions, and how much each may be sent.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use broker_core::consumer::Cancelled;

use super::subscription::{ChannelOutput, Subscription};

use super::unacked::{Unacked, timed_out};

use crate::client::Client;
use crate::error::{AmqpError, ReplyCode};
use crate::names;
use crate::ready::{Signal, SourceId};
use crate::topology;
use crate::wire::{Consume, Writer, id};

#[derive(Default)]
pub(super) struct Consumers {
    /// Sorted by source.
    subscriptions: Vec<Subscription>,
    pub(super) prefetch_each: Option<u64>,

    /// Whether the client has paused deliveries with `channel.flow`.
    is_paused: bool,
    /// The queue behind direct reply-to.
    replies: Option<(SourceId, String)>,
}

impl Consumers {
    pub(super) fn count(&self) -> usize {
        self.subscriptions.len()
    }

    #[inline]
    pub(super) fn reply_queue(&self) -> Option<&str> {
        self.replies.as_ref().map(|(_, name)| name.as_str())
    }

    pub(super) fn set_active(&mut self, is_active: bool) {
        self.is_paused = !is_active;
    }

    /// Starts a subscription, and returns its consumer tag.
    pub(super) fn add(
        &mut self,
        client: &Client,
        channel: u16,
        consume: &Consume<'_>,
        unacked: &mut Unacked,
    ) -> Result<String, AmqpError> {
        let tag = match consume.tag {
            "" => names::generate("amq.ctag-"),
            tag if self.position(tag).is_none() => tag.to_owned(),
            tag => {
                let cause = format!("attempt to reuse consumer tag '{tag}'");
                return Err(ReplyCode::NotAllowed.because(cause));
            }
        };
        let refuse = |cause| Err(ReplyCode::PreconditionFailed.because(cause));
        let replies = match consume.queue {
            names::REPLY_TO if !consume.no_ack => {
                return refuse("reply consumer cannot acknowledge");
            }
            names::REPLY_TO if self.replies.is_some() => {
                return refuse("reply consumer already set");
            }
            names::REPLY_TO => Some(topology::declare_for_replies(&client.broker)?),
            _ => None,
        };
        let queue = replies.as_deref().unwrap_or(consume.queue);
        let consume = Consume {
            queue,
            tag: &tag,
            ..*consume
        };
        let subscription = Subscription::start(client, channel, &consume, unacked)?;
        if let Some(name) = replies {
            self.replies = Some((subscription.source, name));
        }
        let place = self
            .subscriptions
            .partition_point(|it| it.source < subscription.source);
        self.subscriptions.insert(place, subscription);
        Ok(tag)
    }

    /// Ends a subscription. The client can still settle the messages that it was sent.
    pub(super) fn cancel(&mut self, tag: &str, unacked: &mut Unacked) {
        if let Some(index) = self.position(tag) {
            let Subscription { source, .. } = self.subscriptions.remove(index);
            self.replies.take_if(|(replies, _)| *replies == source);
            unacked.unsubscribe(source);
        }
    }

    pub(super) fn reads_stream(&self, source: SourceId) -> bool {
        self.index_of(source)
            .is_some_and(|index| self.subscriptions[index].reads_stream())
    }

    fn index_of(&self, source: SourceId) -> Option<usize> {
        self.subscriptions
            .binary_search_by_key(&source, |it| it.source)
            .ok()
    }

    fn position(&self, tag: &str) -> Option<usize> {
        self.subscriptions
            .iter()
            .position(|subscription| subscription.tag == tag)
    }

    pub(super) fn deliver(
        &mut self,
        signal: &Arc<Signal>,
        is_closing: bool,
        unacked: &mut Unacked,
        channel_output: &mut ChannelOutput<'_>,
    ) -> Result<(), AmqpError> {
        let waker = Waker::from(Arc::clone(signal));
        let cx = &mut Context::from_waker(&waker);
        let Some(index) = self.index_of(signal.source) else {
            // A consumer that has no subscription can still time out.
            return match unacked
                .consumer(signal.source)
                .poll_receive_up_to(cx, 0, |_| {})
            {
                Poll::Ready(Err(Cancelled::TimedOut)) => Err(timed_out()),
                _ => Ok(()),
            };
        };
        let prefetch = if is_closing || self.is_paused {
            0
        } else {
            self.prefetch(&self.subscriptions[index], unacked)
        };
        let subscription = &mut self.subscriptions[index];
        subscription.set_prefetch(prefetch, unacked);
        match subscription.deliver(cx, unacked, channel_output) {
            Poll::Pending => {}
            Poll::Ready(Ok(())) => signal.schedule(),
            Poll::Ready(Err(Cancelled::TimedOut)) => return Err(timed_out()),
            Poll::Ready(Err(_)) => {
                let tag = subscription.tag.clone();
                self.cancel(&tag, unacked);
                if channel_output.negotiated.wants_cancel_notify {
                    let notice = Writer::method(id::BASIC_CANCEL).text(&tag).u8(true.into());
                    channel_output
                        .output
                        .put(&notice.frame(channel_output.channel));
                }
            }
        }
        Ok(())
    }

    /// The prefetch for one subscription. Under a channel-wide limit, that is its own
    /// unacknowledged deliveries plus the channel's free room, so its queue reserves no messages
    /// for it while the channel is full.
    fn prefetch(&self, subscription: &Subscription, unacked: &mut Unacked) -> u64 {
        let share = unacked.shared_prefetch.map(|limit| {
            let own = unacked.consumer(subscription.source).unsettled();
            limit.saturating_sub(unacked.prefetched() - own)
        });
        let limits = self.prefetch_each.into_iter().chain(share);
        limits
            .min()
            .filter(|_| !subscription.no_ack)
            .unwrap_or(u64::MAX)
    }
}
