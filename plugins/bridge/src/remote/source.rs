//! Consuming from another broker.

use std::task::{Context, Poll};

use anyhow::{Result, bail};
use async_trait::async_trait;
use broker_core::spec::Limits;
use postyard_amqp_kit::client::{Connection, Error, Event};
use postyard_amqp_kit::wire::{Bind, Consume, DeclareQueue, FieldTable, ServerMethod, Settle, id};

use super::incoming::Incoming;
use super::poll_once;
use crate::ends::{End, Source};
use crate::options::{Input, Remote, SourceOptions, temporary_queue_name};
use crate::window::Window;

/// No more deliveries are read while this many bytes of acknowledgements are unsent.
const MAX_UNSENT_BYTES: usize = 64 * 1024;

struct RemoteSource {
    connection: Connection,
    backlog: u64,
    max_message_size: u64,
    incoming: Incoming,
    /// The tag of the delivery that is arriving.
    tag: u64,
    /// Set at a message that is too large. To reconnect would only bring that message again, and
    /// each time count against the delivery limit of all that came with it.
    obstacle: Option<String>,
}

pub(crate) async fn open(
    remote: &Remote,
    from: &SourceOptions,
    prefetch: u16,
    limits: &Limits,
) -> Result<Box<dyn Source>> {
    let (mut connection, _) = super::connect(remote).await?;
    let backlog = super::in_time(subscribe(&mut connection, from, prefetch)).await?;
    Ok(Box::new(RemoteSource {
        connection,
        backlog: backlog.into(),
        max_message_size: limits.max_message_size,
        incoming: Incoming::default(),
        tag: 0,
        obstacle: None,
    }))
}

/// Returns how many messages wait in the queue.
async fn subscribe(
    connection: &mut Connection,
    from: &SourceOptions,
    prefetch: u16,
) -> Result<u32, Error> {
    let (queue, backlog) = match &from.input {
        Input::Queue(queue) => {
            let backlog = super::ensure_queue(connection, queue).await?;
            (queue.name.clone(), backlog)
        }
        Input::Exchange { name, key } => (bind_new_queue(connection, name, key).await?, 0),
    };
    connection.set_prefetch(prefetch).await?;
    let consume = Consume {
        queue: &queue,
        tag: "bridge",
        no_ack: false,
        exclusive: false,
        arguments: from.consumer_arguments.fields(),
    };
    connection.consume(&consume).await?;
    Ok(backlog)
}

async fn bind_new_queue(
    connection: &mut Connection,
    exchange: &str,
    key: &str,
) -> Result<String, Error> {
    let queue = temporary_queue_name();
    let declaration = DeclareQueue {
        exclusive: true,
        name: &queue,
        ..DeclareQueue::default()
    };
    connection.declare_queue(&declaration).await?;
    let bind = Bind {
        destination: &queue,
        source: exchange,
        key: key.as_bytes(),
        arguments: FieldTable::default(),
    };
    connection.bind_queue(&bind).await?;
    Ok(queue)
}

impl RemoteSource {
    fn can_take(&self, window: &Window) -> bool {
        window.room() > 0
            && self.obstacle.is_none()
            && self.connection.unsent_bytes() < MAX_UNSENT_BYTES
    }

    /// Reads the frames that have arrived, and returns whether there were any.
    fn read_frames(&mut self, window: &mut Window) -> Result<bool> {
        let mut has_read = false;
        while self.can_take(window)
            && let Some(event) = self.connection.next_event()?
        {
            has_read = true;
            let whole = match event {
                Event::Method(ServerMethod::Deliver {
                    tag, exchange, key, ..
                }) => {
                    self.tag = tag;
                    self.incoming.begin(str::from_utf8(exchange)?, key)?;
                    None
                }
                Event::Method(ServerMethod::Other(id::BASIC_CANCEL)) => {
                    bail!("the broker cancelled the consumer, as it does if the queue is deleted")
                }
                Event::Method(_) => None,
                Event::Header(header) if header.body_size > self.max_message_size => {
                    let obstacle = format!(
                        "source: a message has {} bytes, and limits.max_message_size is {}",
                        header.body_size, self.max_message_size
                    );
                    tracing::warn!("the bridge is stuck: {obstacle}");
                    self.obstacle = Some(obstacle);
                    None
                }
                Event::Header(header) => self.incoming.add_header(header)?,
                Event::Body(piece) => self.incoming.add_body(piece)?,
            };
            if let Some(message) = whole {
                window.push(self.tag, &message);
            }
        }
        Ok(has_read)
    }
}

#[async_trait]
impl End for RemoteSource {
    fn obstacle(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }

    async fn close(self: Box<Self>) {
        let _ = self.connection.close().await;
    }
}

impl Source for RemoteSource {
    fn backlog(&self) -> u64 {
        self.backlog
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>, window: &mut Window) -> Poll<Result<()>> {
        if self.read_frames(window)? {
            Poll::Ready(Ok(()))
        } else if self.can_take(window) {
            poll_once(cx, self.connection.transfer())
        } else {
            poll_once(cx, self.connection.send())
        }
    }

    fn acknowledge(&mut self, tag: u64) {
        self.connection.put_settle(Settle::ack(tag, true));
    }
}
