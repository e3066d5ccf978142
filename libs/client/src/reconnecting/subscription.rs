//! A subscription that goes on over a new connection.

use std::time::SystemTime;

use super::connector::{Connected, Connector};
use super::{Client, Error};
use crate::{ClientError, Delivery, RefusalKind, Start, SubscribeOptions, subscription};

/// A [plain subscription](crate::Subscription) that subscribes again on each new connection.
///
/// A stream goes on after the last offset that was returned. A queue delivers again whatever it
/// had not settled, under new tags: they count up across connections. Settling a delivery from an
/// earlier connection does nothing, so it never settles another by mistake.
#[derive(Debug)]
pub struct Subscription {
    connector: Connector<Current>,
    options: SubscribeOptions,
    last_tag: Option<u64>,
}

/// The part of a subscription that one connection carries.
struct Current {
    subscription: crate::Subscription,
    /// Tags up to this one are from earlier connections.
    after: Option<u64>,
    /// What is added to the broker's tags, since a queue counts from 1 each time.
    shift: u64,
}

impl Subscription {
    pub(super) async fn start(
        connector: Connector<crate::Client>,
        mut options: SubscribeOptions,
    ) -> Result<Self, Error> {
        let began = SystemTime::now();
        let connector = connector
            .convert(|client| Current::start(client, options.clone(), None))
            .await?;
        // Until a delivery gives an offset, only the time says where the stream's end was.
        if let Some(Start::Last | Start::Next) = options.start
            && connector.is_connected()
        {
            options = options.with_start(Start::Time(began));
        }
        let mut subscription = Self {
            connector,
            options,
            last_tag: None,
        };
        subscription.connection().await?;
        Ok(subscription)
    }

    /// Waits for a delivery, and reconnects if need be. It is cancel safe.
    pub async fn next(&mut self) -> Result<Delivery, Error> {
        loop {
            if let Some(delivery) = self.try_next()? {
                return Ok(delivery);
            }
            let Connected { inner, watch } = self.connection().await?;
            let outcome = watch.during(inner.subscription.next()).await;
            let outcome = outcome.map(|delivery| inner.renumber(delivery));
            if let Some(delivery) = self.connector.check(outcome)? {
                return Ok(self.record(delivery));
            }
        }
    }

    /// A delivery that has already been read from the socket, if there is one.
    pub fn try_next(&mut self) -> Result<Option<Delivery>, Error> {
        let Some(current) = self.connector.inner() else {
            return Ok(None);
        };
        let outcome = current.subscription.try_next().map_err(Error::from);
        let outcome = outcome.map(|delivery| delivery.map(|delivery| current.renumber(delivery)));
        Ok(self
            .connector
            .check(outcome)?
            .flatten()
            .map(|delivery| self.record(delivery)))
    }

    /// Settles a delivery as done, unless its connection is lost.
    pub fn ack(&mut self, tag: u64) {
        self.settle(tag, crate::Subscription::ack);
    }

    /// Returns a delivery to its queue, as the loss of its connection does.
    pub fn nack(&mut self, tag: u64) {
        self.settle(tag, crate::Subscription::nack);
    }

    /// Sends the acknowledgements that have been gathered, unless their connection is lost.
    pub async fn flush(&mut self) -> Result<(), Error> {
        let Connected { inner, watch } = self.connection().await?;
        let outcome = watch.during(inner.subscription.flush()).await;
        self.connector.check(outcome).map(drop)
    }

    /// Ends the subscription. On success every acknowledgement since the last reconnection has
    /// taken effect. With no connection it fails, since a new one could acknowledge nothing.
    pub async fn stop(self) -> Result<Client, Error> {
        let mut connector = self
            .connector
            .convert(|current| current.subscription.stop())
            .await?;
        connector.expect_connected()?;
        Ok(Client(connector))
    }

    /// How many connections have been replaced.
    pub fn reconnections(&self) -> u64 {
        self.connector.reconnections()
    }

    /// Whether this connection may repeat the deliveries of earlier ones. A stream's does not.
    pub fn may_repeat(&self) -> bool {
        self.connector
            .inner_ref()
            .is_some_and(|current| current.shift > 0)
    }

    /// Sets the prefetch for later connections. The present one keeps its own.
    pub fn resume_with_prefetch(&mut self, prefetch: u32) {
        self.options = self.options.clone().with_prefetch(prefetch);
    }

    async fn connection(&mut self) -> Result<&mut Connected<Current>, Error> {
        let (options, after) = (self.options.clone(), self.last_tag);
        self.connector
            .connection(move |client| Current::start(client, options.clone(), after))
            .await
    }

    fn record(&mut self, delivery: Delivery) -> Delivery {
        self.connector.note_progress();
        self.last_tag = self.last_tag.max(Some(delivery.tag));
        delivery
    }

    fn settle(&mut self, tag: u64, settle: fn(&mut crate::Subscription, u64)) {
        if let Some(current) = self.connector.inner()
            && Some(tag) > current.after
        {
            settle(&mut current.subscription, tag - current.shift);
        }
    }
}

impl Current {
    /// A queue may be a stream without having been declared as one here, so this asks for the next
    /// offset, and starts afresh if the broker says that it is not a stream.
    async fn start(
        mut client: crate::Client,
        options: SubscribeOptions,
        after: Option<u64>,
    ) -> Result<Self, ClientError> {
        if let Some(last) = after {
            let onward = options
                .clone()
                .with_start(Start::Offset(last.saturating_add(1)));
            match subscription::request(&mut client.0, &onward).await {
                Ok(()) => {
                    let subscription = crate::Subscription::over(client.0, &onward);
                    return Ok(Self {
                        subscription,
                        after,
                        shift: 0,
                    });
                }
                Err(ClientError::Refused {
                    kind: RefusalKind::NotAStream,
                    ..
                }) => {}
                Err(error) => return Err(error),
            }
        }
        let subscription = client.subscribe(options).await?;
        Ok(Self {
            subscription,
            after,
            shift: after.unwrap_or(0),
        })
    }

    fn renumber(&self, delivery: Delivery) -> Delivery {
        Delivery {
            tag: delivery.tag.saturating_add(self.shift),
            ..delivery
        }
    }
}
