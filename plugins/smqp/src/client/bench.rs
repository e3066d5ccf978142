//! The client of `postyard bench smqp`.

use anyhow::Result;
use async_trait::async_trait;
use broker_core::net::client::Dialogue;
use postyard_bench::{Connection, Consumer, Driver, Publisher, Settings};

use super::{Client, PATIENCE, QueueKind, SubscribeOptions, Subscription};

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
        Ok(select(settings, queue).await?.exit().await?)
    }

    async fn delete(&self, _: &Settings, _: &str) -> Result<bool> {
        Ok(false)
    }

    async fn publisher(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Publisher>> {
        let mut client = Client::connect_with(&settings.broker, &settings.security).await?;
        client.declare_exchange("default", "default").await?;
        Ok(Box::new(Sender { dialogue: client.0, queue: queue.to_owned(), confirmed: 0 }))
    }

    async fn consumer(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Consumer>> {
        let mut client = select(settings, queue).await?;
        let Some(prefetch) = settings.prefetch else {
            client.0.order(&[b"subscribe"], PATIENCE).await?;
            return Ok(Box::new(BareSubscription { dialogue: client.0, size: settings.size }));
        };
        let options = SubscribeOptions::default().with_prefetch(prefetch.into());
        Ok(Box::new(Acknowledging(client.subscribe(options).await?)))
    }
}

async fn select(settings: &Settings, queue: &str) -> Result<Client> {
    let mut client = Client::connect_with(&settings.broker, &settings.security).await?;
    let kind = if settings.is_durable { QueueKind::Durable } else { QueueKind::Plain };
    client.declare_queue(queue, kind).await?;
    Ok(client)
}

struct Sender {
    dialogue: Dialogue,
    queue: String,
    confirmed: u64,
}

#[async_trait]
impl Connection for Sender {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.dialogue.transfer().await?)
    }

    async fn close(self: Box<Self>) -> Result<()> {
        Ok(Client(self.dialogue).exit().await?)
    }
}

impl Publisher for Sender {
    fn put(&mut self, body: &[u8]) {
        self.dialogue.put(&[b"publish ", self.queue.as_bytes(), b" ", body, b"\n"], 1);
    }

    fn unsent_bytes(&self) -> usize {
        self.dialogue.unsent_bytes()
    }

    fn confirmed(&mut self) -> Result<u64> {
        while let Some(reply) = self.dialogue.take_reply()? {
            self.dialogue.expect_ok(&reply)?;
            self.confirmed += 1;
        }
        Ok(self.confirmed)
    }
}

struct Acknowledging(Subscription);

#[async_trait]
impl Connection for Acknowledging {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.0.dialogue.transfer().await?)
    }

    async fn close(self: Box<Self>) -> Result<()> {
        Ok(self.0.stop().await?.exit().await?)
    }
}

impl Consumer for Acknowledging {
    fn take(&mut self, receive: &mut dyn FnMut(&[u8])) -> Result<()> {
        while let Some(delivery) = self.0.try_next()? {
            receive(&delivery.body);
            self.0.ack(delivery.tag);
        }
        Ok(())
    }
}

/// Its lines are cut by their known length, since they may be longer than a reply may be.
struct BareSubscription {
    dialogue: Dialogue,
    size: usize,
}

#[async_trait]
impl Connection for BareSubscription {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.dialogue.transfer().await?)
    }

    /// It has nothing to settle, and closing the socket ends the subscription.
    async fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Consumer for BareSubscription {
    fn take(&mut self, receive: &mut dyn FnMut(&[u8])) -> Result<()> {
        while let Some(line) = self.dialogue.take_bytes(self.size + 1) {
            receive(line.strip_suffix(b"\n").unwrap_or(&line));
        }
        Ok(())
    }
}
