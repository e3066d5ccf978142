//! A subscription that goes on over a new connection.

use std::time::SystemTime;

use super::link::{Connection, Link};
use super::{Client, Error};
use crate::client::{self, ClientError, Delivery, Start, SubscribeOptions, subscription};

/// In the refusal of a starting point.
const NOT_A_STREAM: &str = "is not a stream";

/// A [plain subscription](client::Subscription) that subscribes again on each new connection.
///
/// A stream goes on after the last offset that was handed out. A queue delivers again whatever it
/// had not settled, under new tags: they count up across connections. Settling a delivery from an
/// earlier connection does nothing, so it never settles another by mistake.
#[derive(Debug)]
pub struct Subscription {
    link: Link<Leg>,
    options: SubscribeOptions,
    last_tag: Option<u64>,
}

/// The part of a subscription that one connection carries.
struct Leg {
    subscription: client::Subscription,
    /// Tags up to this one are from earlier connections.
    after: Option<u64>,
    /// What is added to the broker's tags, since a queue counts from 1 each time.
    shift: u64,
}

impl Subscription {
    pub(super) async fn start(
        link: Link<client::Client>,
        mut options: SubscribeOptions,
    ) -> Result<Self, Error> {
        let began = SystemTime::now();
        let link = link.convert(|client| Leg::start(client, options.clone(), None)).await?;
        // Until a delivery gives an offset, only the time says where the stream's end was.
        if let Some(Start::Last | Start::Next) = options.start
            && link.is_connected()
        {
            options = options.with_start(Start::Time(began));
        }
        let mut subscription = Self { link, options, last_tag: None };
        subscription.connection().await?;
        Ok(subscription)
    }

    /// Waits for a delivery, and reconnects if need be. It is cancel safe.
    pub async fn next(&mut self) -> Result<Delivery, Error> {
        loop {
            if let Some(delivery) = self.try_next()? {
                return Ok(delivery);
            }
            let Connection { peer, watch } = self.connection().await?;
            let outcome = watch.during(peer.subscription.next()).await;
            let outcome = outcome.map(|delivery| peer.renumber(delivery));
            if let Some(delivery) = self.link.check(outcome)? {
                return Ok(self.hand_out(delivery));
            }
        }
    }

    /// A delivery that has already been read from the socket, if there is one.
    pub fn try_next(&mut self) -> Result<Option<Delivery>, Error> {
        let Some(leg) = self.link.peer() else { return Ok(None) };
        let outcome = leg.subscription.try_next().map_err(Error::from);
        let outcome = outcome.map(|delivery| delivery.map(|delivery| leg.renumber(delivery)));
        Ok(self.link.check(outcome)?.flatten().map(|delivery| self.hand_out(delivery)))
    }

    /// Settles a delivery as done, unless its connection is lost.
    pub fn ack(&mut self, tag: u64) {
        self.settle(tag, client::Subscription::ack);
    }

    /// Returns a delivery to its queue, as the loss of its connection does.
    pub fn nack(&mut self, tag: u64) {
        self.settle(tag, client::Subscription::nack);
    }

    /// Sends the acknowledgements that have been gathered, unless their connection is lost.
    pub async fn flush(&mut self) -> Result<(), Error> {
        let Connection { peer, watch } = self.connection().await?;
        let outcome = watch.during(peer.subscription.flush()).await;
        self.link.check(outcome).map(drop)
    }

    /// Ends the subscription. On success every acknowledgement since the last reconnection has
    /// taken effect. With no connection it fails, since a new one could acknowledge nothing.
    pub async fn stop(self) -> Result<Client, Error> {
        let mut link = self.link.convert(|leg| leg.subscription.stop()).await?;
        link.expect_connected()?;
        Ok(Client(link))
    }

    /// How many connections have been replaced.
    pub(crate) fn reconnections(&self) -> u64 {
        self.link.reconnections()
    }

    /// Whether this connection may repeat the deliveries of earlier ones. A stream's does not.
    pub(crate) fn may_repeat(&mut self) -> bool {
        self.link.peer().is_some_and(|leg| leg.shift > 0)
    }

    /// Takes effect with the next connection.
    pub(crate) fn resume_with_prefetch(&mut self, prefetch: u32) {
        self.options = self.options.clone().with_prefetch(prefetch);
    }

    async fn connection(&mut self) -> Result<&mut Connection<Leg>, Error> {
        let (options, after) = (self.options.clone(), self.last_tag);
        self.link.connection(move |client| Leg::start(client, options.clone(), after)).await
    }

    fn hand_out(&mut self, delivery: Delivery) -> Delivery {
        self.link.note_progress();
        self.last_tag = self.last_tag.max(Some(delivery.tag));
        delivery
    }

    fn settle(&mut self, tag: u64, settle: fn(&mut client::Subscription, u64)) {
        if let Some(leg) = self.link.peer()
            && Some(tag) > leg.after
        {
            settle(&mut leg.subscription, tag - leg.shift);
        }
    }
}

impl Leg {
    /// A queue may be a stream without having been declared as one here, so this asks for the next
    /// offset, and learns from a refusal that there is no such thing.
    async fn start(
        mut client: client::Client,
        options: SubscribeOptions,
        after: Option<u64>,
    ) -> Result<Self, ClientError> {
        if let Some(last) = after {
            let onward = options.clone().with_start(Start::Offset(last.saturating_add(1)));
            match subscription::request(&mut client.0, &onward).await {
                Ok(()) => {
                    let subscription = client::Subscription::over(client.0);
                    return Ok(Self { subscription, after, shift: 0 });
                }
                Err(ClientError::Refused { cause, .. }) if cause.contains(NOT_A_STREAM) => {}
                Err(error) => return Err(error),
            }
        }
        let subscription = client.subscribe(options).await?;
        Ok(Self { subscription, after, shift: after.unwrap_or(0) })
    }

    fn renumber(&self, delivery: Delivery) -> Delivery {
        Delivery { tag: delivery.tag.saturating_add(self.shift), ..delivery }
    }
}
