//! The client of `postyard bench smqp`.
//!
//! It reads replies and deliveries in the read buffer. Handing each out as `Bytes`, as the client
//! does, would cost more than the broker spends on the message.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use memchr::memchr;
use postyard_bench::{Binder, Connection, Consumer, Driver, Publisher, Settings};
use postyard_cli::check_protocol;
use postyard_client::wire::{self, parse_delivery_line};
use postyard_client::{
    Client, ClientError, QueueKind, RefusalKind, SubscribeOptions, Subscription,
};

const SUBSCRIBE_TIMEOUT: Duration = Duration::from_secs(30);
const OK: &[u8; 3] = b"ok\n";

struct Smqp;

broker_core::inventory::submit! { &Smqp as &dyn Driver }

#[async_trait]
impl Driver for Smqp {
    fn protocol(&self) -> &'static str {
        "smqp"
    }

    fn default_port(&self) -> u16 {
        crate::DEFAULT_PORT
    }

    async fn declare(&self, settings: &Settings, queue: &str) -> Result<()> {
        ensure!(
            settings.queue_arguments.is_empty(),
            "SMQP cannot declare a queue with arguments; use AMQP, or leave out --queue-arg"
        );
        Ok(select(settings, queue).await?.exit().await?)
    }

    async fn delete(&self, settings: &Settings, queue: &str) -> Result<bool> {
        let mut client = connect(settings).await?;
        client.delete_queue(queue).await?;
        if let Some(exchange) = &settings.exchange {
            match client.delete_exchange(&exchange.name).await {
                // It went with an earlier queue.
                Err(error) if error.refusal() == Some(RefusalKind::NotFound) => {}
                deleted => deleted?,
            }
        }
        client.exit().await?;
        Ok(true)
    }

    async fn binder(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Binder>> {
        let exchange = settings
            .exchange
            .as_ref()
            .context("there is no exchange to bind to")?;
        let mut client = select(settings, queue).await?;
        client
            .declare_exchange(&exchange.name, exchange.kind)
            .await?;
        Ok(Box::new(Sender::new(client)))
    }

    async fn publisher(&self, settings: &Settings) -> Result<Box<dyn Publisher>> {
        let mut client = connect(settings).await?;
        match &settings.exchange {
            Some(exchange) => {
                client
                    .declare_exchange(&exchange.name, exchange.kind)
                    .await?
            }
            None => client.declare_exchange("default", "default").await?,
        }
        Ok(Box::new(Sender::new(client)))
    }

    async fn consumer(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Consumer>> {
        let client = select(settings, queue).await?;
        let Some(prefetch) = settings.prefetch else {
            let mut connection = client.into_connection();
            connection
                .request_ok(&[b"subscribe"], SUBSCRIBE_TIMEOUT)
                .await?;
            return Ok(Box::new(BareSubscription {
                connection,
                size: settings.size,
            }));
        };
        let options = SubscribeOptions::default().with_prefetch(prefetch.into());
        let subscription = client.subscribe(options).await?;
        Ok(Box::new(Acknowledging {
            subscription,
            tags: Vec::new(),
        }))
    }
}

async fn connect(
    Settings {
        broker, security, ..
    }: &Settings,
) -> Result<Client> {
    let connecting = Client::connect_with(broker, security);
    let is_suspect = |error: &ClientError| matches!(error, ClientError::NoGreeting { .. });
    Ok(check_protocol(
        (broker, security.tls.as_ref()),
        "SMQP",
        connecting,
        is_suspect,
    )
    .await??)
}

async fn select(settings: &Settings, queue: &str) -> Result<Client> {
    let mut client = connect(settings).await?;
    let kind = if settings.is_durable {
        QueueKind::Durable
    } else {
        QueueKind::Plain
    };
    client.declare_queue(queue, kind).await?;
    Ok(client)
}

/// Sends commands that are each answered with `ok`, and keeps the count of those itself.
struct Sender {
    connection: wire::Connection,
    sent: u64,
    confirmed: u64,
}

impl Sender {
    fn new(client: Client) -> Self {
        Self {
            connection: client.into_connection(),
            sent: 0,
            confirmed: 0,
        }
    }
}

#[async_trait]
impl Connection for Sender {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.connection.transfer().await?)
    }

    async fn close(mut self: Box<Self>) -> Result<()> {
        self.connection
            .put(&[], (self.sent - self.confirmed) as usize);
        Ok(Client::from_connection(self.connection).exit().await?)
    }
}

#[async_trait]
impl Binder for Sender {
    async fn set(&mut self, keys: &[String], is_bound: bool) -> Result<()> {
        let verb = if is_bound { "bind " } else { "unbind " };
        for key in keys {
            self.connection
                .put(&[verb.as_bytes(), key.as_bytes(), b"\n"], 0);
            self.sent += 1;
        }
        while self.confirmed()? < self.sent {
            self.connection.transfer().await?;
        }
        Ok(())
    }
}

impl Publisher for Sender {
    fn put(&mut self, key: &str, body: &[u8]) {
        // The parts are added one at a time, so that the compiler can inline the copies of the
        // fixed ones.
        self.connection.put(&[b"publish "], 0);
        self.connection.put(&[key.as_bytes()], 0);
        self.connection.put(&[b" "], 0);
        self.connection.put(&[body], 0);
        self.connection.put(&[b"\n"], 0);
        self.sent += 1;
    }

    fn unsent_bytes(&self) -> usize {
        self.connection.unsent_bytes()
    }

    fn confirmed(&mut self) -> Result<u64> {
        let replies = self.connection.unread().as_chunks().0.iter();
        let due = (self.sent - self.confirmed) as usize;
        let count = replies.take(due).take_while(|reply| *reply == OK).count();
        self.connection.take_bytes(count * OK.len());
        self.confirmed += count as u64;
        match self.connection.take_line()? {
            Some(line) => Err(self.connection.unexpected(&line).into()),
            None => Ok(self.confirmed),
        }
    }
}

struct Acknowledging {
    subscription: Subscription,
    /// Kept for its allocation.
    tags: Vec<u64>,
}

#[async_trait]
impl Connection for Acknowledging {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.subscription.connection().transfer().await?)
    }

    async fn close(self: Box<Self>) -> Result<()> {
        Ok(self.subscription.stop().await?.exit().await?)
    }
}

impl Consumer for Acknowledging {
    fn take(&mut self, receive: &mut dyn FnMut(&[u8])) -> Result<()> {
        let connection = self.subscription.connection();
        let mut rest = connection.unread();
        while let Some(end) = memchr(b'\n', rest) {
            let (line, following) = (&rest[..end], &rest[end + 1..]);
            let (tag, length, _) =
                parse_delivery_line(line).ok_or_else(|| connection.unexpected(line))?;
            match following.split_at_checked(length) {
                Some((body, [b'\n', after @ ..])) => {
                    receive(body);
                    self.tags.push(tag);
                    rest = after;
                }
                Some((body, [_, ..])) => return Err(connection.unexpected(body).into()),
                _ => break,
            }
        }
        connection.take_bytes(connection.unread().len() - rest.len());
        for tag in self.tags.drain(..) {
            self.subscription.ack(tag);
        }
        Ok(())
    }
}

/// Its lines are cut by their known length, since they may be longer than a reply may be.
struct BareSubscription {
    connection: wire::Connection,
    size: usize,
}

#[async_trait]
impl Connection for BareSubscription {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.connection.transfer().await?)
    }

    /// It has nothing to settle, and closing the socket ends the subscription.
    async fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Consumer for BareSubscription {
    fn take(&mut self, receive: &mut dyn FnMut(&[u8])) -> Result<()> {
        let lines = self.connection.unread().chunks_exact(self.size + 1);
        let taken = lines.len() * (self.size + 1);
        for line in lines {
            receive(line.strip_suffix(b"\n").unwrap_or(line));
        }
        self.connection.take_bytes(taken);
        Ok(())
    }
}
