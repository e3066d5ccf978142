//! The client of `postyard bench smqp`.
//!
//! It reads replies and deliveries where they lie. Handing each out as `Bytes`, as the client
//! does, would cost more than the broker spends on the message.

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use broker_core::net::client::Dialogue;
use memchr::memchr;
use postyard_bench::{Binder, Connection, Consumer, Driver, Publisher, Settings};

use super::subscription::split_heading;
use super::{Client, PATIENCE, QueueKind, SubscribeOptions, Subscription};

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

    async fn delete(&self, _: &Settings, _: &str) -> Result<bool> {
        Ok(false)
    }

    async fn binder(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Binder>> {
        let exchange = settings.exchange.as_ref().context("there is no exchange to bind to")?;
        let mut client = select(settings, queue).await?;
        client.declare_exchange(&exchange.name, exchange.kind).await?;
        Ok(Box::new(Sender::new(client)))
    }

    async fn publisher(&self, settings: &Settings) -> Result<Box<dyn Publisher>> {
        let mut client = Client::connect_with(&settings.broker, &settings.security).await?;
        match &settings.exchange {
            Some(exchange) => client.declare_exchange(&exchange.name, exchange.kind).await?,
            None => client.declare_exchange("default", "default").await?,
        }
        Ok(Box::new(Sender::new(client)))
    }

    async fn consumer(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Consumer>> {
        let mut client = select(settings, queue).await?;
        let Some(prefetch) = settings.prefetch else {
            client.0.order(&[b"subscribe"], PATIENCE).await?;
            return Ok(Box::new(BareSubscription { dialogue: client.0, size: settings.size }));
        };
        let options = SubscribeOptions::default().with_prefetch(prefetch.into());
        let subscription = client.subscribe(options).await?;
        Ok(Box::new(Acknowledging { subscription, tags: Vec::new() }))
    }
}

async fn select(settings: &Settings, queue: &str) -> Result<Client> {
    let mut client = Client::connect_with(&settings.broker, &settings.security).await?;
    let kind = if settings.is_durable { QueueKind::Durable } else { QueueKind::Plain };
    client.declare_queue(queue, kind).await?;
    Ok(client)
}

/// Sends commands that are each answered with `ok`, and keeps the count of those itself.
struct Sender {
    dialogue: Dialogue,
    sent: u64,
    confirmed: u64,
}

impl Sender {
    fn new(Client(dialogue): Client) -> Self {
        Self { dialogue, sent: 0, confirmed: 0 }
    }
}

#[async_trait]
impl Connection for Sender {
    async fn transfer(&mut self) -> Result<()> {
        Ok(self.dialogue.transfer().await?)
    }

    async fn close(mut self: Box<Self>) -> Result<()> {
        self.dialogue.put(&[], (self.sent - self.confirmed) as usize);
        Ok(Client(self.dialogue).exit().await?)
    }
}

#[async_trait]
impl Binder for Sender {
    async fn set(&mut self, keys: &[String], is_bound: bool) -> Result<()> {
        let verb = if is_bound { "bind " } else { "unbind " };
        for key in keys {
            self.dialogue.put(&[verb.as_bytes(), key.as_bytes(), b"\n"], 0);
            self.sent += 1;
        }
        while self.confirmed()? < self.sent {
            self.dialogue.transfer().await?;
        }
        Ok(())
    }
}

impl Publisher for Sender {
    fn put(&mut self, key: &str, body: &[u8]) {
        // One at a time, so that the fixed parts are stored without a call.
        self.dialogue.put(&[b"publish "], 0);
        self.dialogue.put(&[key.as_bytes()], 0);
        self.dialogue.put(&[b" "], 0);
        self.dialogue.put(&[body], 0);
        self.dialogue.put(&[b"\n"], 0);
        self.sent += 1;
    }

    fn unsent_bytes(&self) -> usize {
        self.dialogue.unsent_bytes()
    }

    fn confirmed(&mut self) -> Result<u64> {
        let replies = self.dialogue.unread().as_chunks().0.iter();
        let due = (self.sent - self.confirmed) as usize;
        let count = replies.take(due).take_while(|reply| *reply == OK).count();
        self.dialogue.take_bytes(count * OK.len());
        self.confirmed += count as u64;
        match self.dialogue.take_line()? {
            Some(line) => Err(self.dialogue.unexpected(&line).into()),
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
        Ok(self.subscription.dialogue.transfer().await?)
    }

    async fn close(self: Box<Self>) -> Result<()> {
        Ok(self.subscription.stop().await?.exit().await?)
    }
}

impl Consumer for Acknowledging {
    fn take(&mut self, receive: &mut dyn FnMut(&[u8])) -> Result<()> {
        let dialogue = &mut self.subscription.dialogue;
        let mut rest = dialogue.unread();
        while let Some(end) = memchr(b'\n', rest) {
            let (line, following) = (&rest[..end], &rest[end + 1..]);
            let (tag, length, _) = split_heading(line).ok_or_else(|| dialogue.unexpected(line))?;
            match following.split_at_checked(length) {
                Some((body, [b'\n', after @ ..])) => {
                    receive(body);
                    self.tags.push(tag);
                    rest = after;
                }
                Some((body, [_, ..])) => return Err(dialogue.unexpected(body).into()),
                _ => break,
            }
        }
        dialogue.take_bytes(dialogue.unread().len() - rest.len());
        self.tags.drain(..).for_each(|tag| self.subscription.ack(tag));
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
        let lines = self.dialogue.unread().chunks_exact(self.size + 1);
        let taken = lines.len() * (self.size + 1);
        lines.for_each(|line| receive(line.strip_suffix(b"\n").unwrap_or(line)));
        self.dialogue.take_bytes(taken);
        Ok(())
    }
}
