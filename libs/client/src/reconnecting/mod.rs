//! A client that finds its broker again when the connection is lost.
//!
//! It is used as the [plain one](super::Client) is. A call that meets a lost connection resolves
//! the broker's domain again, connects, repeats the declarations and bindings, and goes on where it
//! was. Messages are published and delivered at least once, so some may be repeated. Nothing
//! happens between calls: there is no task in the background.
//!
//! Inside, a `Connector` holds the connection or the `Recovery` that will replace it, and a
//! `Target` says where the broker is. Start reading at `connector.rs`.
//!
//! ```no_run
//! use postyard_client::QueueKind;
//! use postyard_client::reconnecting::Client;
//!
//! # async fn example() -> anyhow::Result<()> {
//! let mut client = Client::connect(&"orders.at".parse()?).await?;
//! client.declare_exchange("default", "default").await?;
//! client.declare_queue("jobs", QueueKind::Durable).await?;
//! client.publish("jobs", "resize 17.png").await?;
//! # Ok(())
//! # }
//! ```

mod connector;
mod declarations;
mod error;
mod options;
mod pipeline;
mod recovery;
mod subscription;
mod target;

use std::future::ready;
use std::sync::Arc;

use super::{Address, Location, PublishOptions, QueueKind, SubscribeOptions};
use connector::{Connected, Connector};
use declarations::Declaration;
pub use error::Error;
pub use options::{ConnectOptions, Retry};
pub use pipeline::Pipeline;
pub use subscription::Subscription;
use target::Target;

/// A broker, over however many connections it takes.
///
/// After [`Error::Client`] it works as before. A declaration that is cancelled may take effect on
/// this connection and be missing from the next, so make it again.
#[derive(Debug)]
pub struct Client(Connector<super::Client>);

impl Client {
    /// Makes the first connection. That is tried only once, so a wrong name fails at once.
    pub async fn connect(broker: &Location) -> Result<Self, Error> {
        Self::connect_with(broker, &ConnectOptions::default()).await
    }

    /// Like [`connect`](Self::connect), with another name server, TLS, a login or a longer [`Retry`].
    pub async fn connect_with(broker: &Location, options: &ConnectOptions) -> Result<Self, Error> {
        let target = Arc::new(Target {
            broker: broker.clone(),
            options: options.clone(),
        });
        let mut client = Self(Connector::open(target).await?);
        client.connection().await?;
        Ok(client)
    }

    /// Where the broker was last found.
    pub fn address(&self) -> &Address {
        self.0.address()
    }

    /// Creates or reuses an exchange, and makes it the current one.
    pub async fn declare_exchange(&mut self, name: &str, type_name: &str) -> Result<(), Error> {
        self.declare(Declaration::Exchange {
            type_name: Some(type_name.into()),
            name: name.into(),
        })
        .await
    }

    /// Makes an exchange that exists the current one, whatever its type. A new connection does not
    /// create it.
    pub async fn use_exchange(&mut self, name: &str) -> Result<(), Error> {
        self.declare(Declaration::Exchange {
            type_name: None,
            name: name.into(),
        })
        .await
    }

    /// See [`set_mandatory`](super::Client::set_mandatory).
    pub async fn set_mandatory(&mut self, is_on: bool) -> Result<(), Error> {
        self.declare(Declaration::Mandatory(is_on)).await
    }

    /// Turns [`set_mandatory`](Self::set_mandatory) on for each connection whose broker has it. An older
    /// broker confirms a message that no queue takes.
    pub async fn set_mandatory_if_supported(&mut self) -> Result<(), Error> {
        self.declare(Declaration::MandatoryIfSupported).await
    }

    /// Creates or reuses a queue, and makes it the current one.
    pub async fn declare_queue(&mut self, name: &str, kind: QueueKind) -> Result<(), Error> {
        self.declare(Declaration::Queue {
            name: name.into(),
            kind,
        })
        .await
    }

    /// Binds the current queue to the current exchange.
    pub async fn bind(&mut self, key: impl AsRef<[u8]>) -> Result<(), Error> {
        self.declare(Declaration::Bind(key.as_ref().into())).await
    }

    /// The reverse of [`bind`](Self::bind).
    pub async fn unbind(&mut self, key: impl AsRef<[u8]>) -> Result<(), Error> {
        self.declare(Declaration::Unbind(key.as_ref().into())).await
    }

    /// Publishes to the current exchange until the message is confirmed or refused.
    pub async fn publish(
        &mut self,
        key: impl AsRef<[u8]>,
        body: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.publish_with(key, body, &PublishOptions::default())
            .await
    }

    /// Like [`publish`](Self::publish), with headers, a priority, a time to live or a delay.
    pub async fn publish_with(
        &mut self,
        key: impl AsRef<[u8]>,
        body: impl AsRef<[u8]>,
        options: &PublishOptions,
    ) -> Result<(), Error> {
        let mut pipeline = self.pipeline();
        pipeline.publish(key, body, options).await?;
        pipeline.confirm().await
    }

    /// Begins to publish without waiting for each confirmation.
    pub fn pipeline(&mut self) -> Pipeline<'_> {
        Pipeline::new(self)
    }

    /// Subscribes to the current queue. [`Subscription::stop`] gives the client back. A refusal
    /// does not: it closes the connection.
    pub async fn subscribe(self, options: SubscribeOptions) -> Result<Subscription, Error> {
        Subscription::start(self.0, options).await
    }

    /// Sends `exit`, and closes the connection. It does not reconnect for that.
    pub async fn exit(self) -> Result<(), Error> {
        self.0
            .convert(super::Client::exit)
            .await?
            .expect_connected()
    }

    async fn declare(&mut self, declaration: Declaration) -> Result<(), Error> {
        loop {
            let Connected { inner, watch } = self.connection().await?;
            let outcome = watch.during(declaration.send(inner)).await;
            if self.0.check(outcome)?.is_some() {
                self.0.remember(declaration);
                return Ok(());
            }
        }
    }

    async fn connection(&mut self) -> Result<&mut Connected<super::Client>, Error> {
        self.0.connection(|client| ready(Ok(client))).await
    }
}
