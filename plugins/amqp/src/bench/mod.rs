//! The client of `postyard bench amqp`. It asks for nothing that RabbitMQ lacks.

mod consumer;
mod link;
mod publisher;

use anyhow::Result;
use async_trait::async_trait;
use postyard_bench::{Consumer, Driver, Publisher, Settings};

use self::consumer::Receiver;
use self::link::{CHANNEL, Link};
use self::publisher::Sender;
use crate::Amqp;
use crate::wire::{Writer, id};

/// The broker deletes the queues of a run that was killed, once they have been unused this long.
const EXPIRES_MILLIS: u64 = 10 * 60 * 1000;

broker_core::inventory::submit! { &Amqp as &dyn Driver }

#[async_trait]
impl Driver for Amqp {
    fn protocol(&self) -> &'static str {
        crate::NAME
    }

    fn default_port(&self) -> u16 {
        crate::DEFAULT_PORT
    }

    async fn declare(&self, settings: &Settings, queue: &str) -> Result<()> {
        let arguments = Writer::default().entry("x-expires", EXPIRES_MILLIS);
        let flags = u8::from(settings.is_durable) << 1;
        let declare = Writer::method(id::QUEUE_DECLARE).u16(0).text(queue).u8(flags);
        let mut link = Link::open(settings).await?;
        link.call(CHANNEL, declare.long(arguments.bytes()), id::QUEUE_DECLARE_OK).await?;
        link.close().await
    }

    async fn delete(&self, settings: &Settings, queue: &str) -> Result<bool> {
        let delete = Writer::method(id::QUEUE_DELETE).u16(0).text(queue).u8(0);
        let mut link = Link::open(settings).await?;
        link.call(CHANNEL, delete, id::QUEUE_DELETE_OK).await?;
        link.close().await.map(|()| true)
    }

    async fn publisher(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Publisher>> {
        Ok(Box::new(Sender::open(settings, queue).await?))
    }

    async fn consumer(&self, settings: &Settings, queue: &str) -> Result<Box<dyn Consumer>> {
        Ok(Box::new(Receiver::open(settings, queue).await?))
    }
}
