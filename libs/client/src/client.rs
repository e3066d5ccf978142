//! The SMQP client over one connection.

use std::time::Duration;

use postyard_types::password::is_valid_password;

use crate::wire::{Connection, ServerProfile, Word};
use crate::{
    Address, ClientError, Pipeline, PublishOptions, Security, SubscribeOptions, Subscription,
};

/// For every reply but a publish's. A durable declaration waits for a disk, which may be busy.
pub(crate) const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

const BROKER: ServerProfile = ServerProfile {
    role: "the broker",
    greeting: "ok SMQP",
    greeting_timeout: Duration::from_secs(10),
    may_need_tls: true,
    keepalive: Duration::from_secs(15),
};

/// What a declared queue must be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum QueueKind {
    /// Whatever it already is. A new one does not survive a restart.
    Plain,
    /// It survives a crash, with its bindings and messages.
    Durable,
    /// A durable queue that reading does not empty.
    Stream,
}

/// A connection to a broker. It remembers the exchange and the queue that it declared last.
///
/// After [`ClientError::Refused`] or [`ClientError::InvalidWord`] it works as before.
#[derive(Debug)]
pub struct Client(pub(crate) Connection);

impl Client {
    /// Connects to the broker at this address. To find one by its domain, see
    /// [`Location`](crate::Location).
    pub async fn connect(broker: &Address) -> Result<Self, ClientError> {
        Self::connect_with(broker, &Security::default()).await
    }

    /// Like [`connect`](Self::connect), with TLS, a login or a virtual host.
    pub async fn connect_with(broker: &Address, security: &Security) -> Result<Self, ClientError> {
        let mut connection = Connection::open(broker, security, BROKER).await?;
        if let Some(credentials) = &security.credentials {
            let user = Word::new("user name", credentials.user())?.bytes();
            let password = credentials.password().as_bytes();
            if !is_valid_password(password) {
                return Err(ClientError::InvalidPassword);
            }
            connection
                .request_ok(&[b"auth", user, password], REPLY_TIMEOUT)
                .await?;
        }
        if let Some(name) = &security.vhost {
            if name.is_empty() || name.trim_ascii() != name || name.contains(char::is_control) {
                return Err(ClientError::InvalidVhost);
            }
            connection
                .request_ok(&[b"vhost", name.as_bytes()], REPLY_TIMEOUT)
                .await?;
        }
        Ok(Self(connection))
    }

    /// Creates or reuses an exchange, and makes it the current one.
    pub async fn declare_exchange(
        &mut self,
        name: &str,
        type_name: &str,
    ) -> Result<(), ClientError> {
        let type_name = Word::new("exchange type", type_name)?.bytes();
        let name = Word::new("exchange name", name)?.bytes();
        self.0
            .request_ok(&[b"exchange", type_name, name], REPLY_TIMEOUT)
            .await
    }

    /// Makes an exchange that exists the current one, whatever its type.
    pub async fn use_exchange(&mut self, name: &str) -> Result<(), ClientError> {
        self.request_about("use-exchange", Word::new("exchange name", name)?)
            .await
    }

    /// Deletes an exchange and its bindings.
    pub async fn delete_exchange(&mut self, name: &str) -> Result<(), ClientError> {
        self.request_about("delete-exchange", Word::new("exchange name", name)?)
            .await
    }

    /// Deletes a queue with its messages, and cancels its consumers.
    pub async fn delete_queue(&mut self, name: &str) -> Result<(), ClientError> {
        self.request_about("delete-queue", Word::new("queue name", name)?)
            .await
    }

    /// While this is on, a message that no queue takes is refused as
    /// [`Unroutable`](crate::RefusalKind::Unroutable). Otherwise it is confirmed and dropped.
    pub async fn set_mandatory(&mut self, is_on: bool) -> Result<(), ClientError> {
        let state: &[u8] = if is_on { b"on" } else { b"off" };
        self.0
            .request_ok(&[b"mandatory", state], REPLY_TIMEOUT)
            .await
    }

    /// Creates or reuses a queue, and makes it the current one.
    pub async fn declare_queue(&mut self, name: &str, kind: QueueKind) -> Result<(), ClientError> {
        let name = Word::new("queue name", name)?.bytes();
        let words: &[&[u8]] = match kind {
            QueueKind::Plain => &[b"queue", name],
            QueueKind::Durable => &[b"queue", name, b"durable"],
            QueueKind::Stream => &[b"queue", name, b"stream"],
        };
        self.0.request_ok(words, REPLY_TIMEOUT).await
    }

    /// Binds the current queue to the current exchange.
    pub async fn bind(&mut self, key: impl AsRef<[u8]>) -> Result<(), ClientError> {
        self.request_about("bind", Word::new("binding key", &key)?)
            .await
    }

    /// The reverse of [`bind`](Self::bind).
    pub async fn unbind(&mut self, key: impl AsRef<[u8]>) -> Result<(), ClientError> {
        self.request_about("unbind", Word::new("binding key", &key)?)
            .await
    }

    async fn request_about(&mut self, verb: &str, word: Word<'_>) -> Result<(), ClientError> {
        self.0
            .request_ok(&[verb.as_bytes(), word.bytes()], REPLY_TIMEOUT)
            .await
    }

    /// Publishes any bytes to the current exchange, and waits for the confirmation. There is no
    /// time limit, because a full queue may withhold it.
    pub async fn publish(
        &mut self,
        key: impl AsRef<[u8]>,
        body: impl AsRef<[u8]>,
    ) -> Result<(), ClientError> {
        self.publish_with(key, body, &PublishOptions::default())
            .await
    }

    /// Like [`publish`](Self::publish), with headers, a priority, a time to live or a delay.
    pub async fn publish_with(
        &mut self,
        key: impl AsRef<[u8]>,
        body: impl AsRef<[u8]>,
        options: &PublishOptions,
    ) -> Result<(), ClientError> {
        let mut pipeline = self.pipeline();
        pipeline.publish(key, body, options).await?;
        pipeline.confirm().await
    }

    /// Begins to publish without waiting for each confirmation.
    pub fn pipeline(&mut self) -> Pipeline<'_> {
        Pipeline::new(&mut self.0)
    }

    /// Subscribes to the current queue. [`Subscription::stop`] gives the client back. A refusal
    /// does not: it closes the connection.
    pub async fn subscribe(self, options: SubscribeOptions) -> Result<Subscription, ClientError> {
        Subscription::start(self.0, options).await
    }

    /// Sends `exit`, and closes the connection.
    pub async fn exit(mut self) -> Result<(), ClientError> {
        let reply = self.0.request(&[b"exit"], REPLY_TIMEOUT).await?;
        if reply == "ok bye" {
            Ok(())
        } else {
            Err(self.0.unexpected(&reply))
        }
    }

    /// Gives up the client for the [layer under it](crate::wire).
    pub fn into_connection(self) -> Connection {
        self.0
    }

    /// The reverse of [`into_connection`](Self::into_connection).
    pub fn from_connection(connection: Connection) -> Self {
        Self(connection)
    }
}
