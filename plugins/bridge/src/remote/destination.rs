//! Publishing to another broker, with confirms.

use std::borrow::Cow;
use std::task::{Context, Poll};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use broker_core::spec::Limits;
use postyard_amqp_kit::client::{Connection, Event};
use postyard_amqp_kit::wire::{Content, Properties, Property, ServerMethod, Settle, id};

use super::incoming::Incoming;
use super::poll_once;
use crate::ends::{Destination, End, no_route};
use crate::options::{DestinationOptions, Remote};
use crate::window::Window;

/// No message is added while the socket has yet to take this much.
const MAX_UNSENT_BYTES: usize = 256 * 1024;

struct RemoteDestination<'a> {
    connection: Connection,
    to: &'a DestinationOptions,
    user: &'a str,
    max_message_size: u64,
    returned: Incoming,
    obstacle: Option<String>,
}

pub(crate) async fn open<'a>(
    remote: &'a Remote,
    to: &'a DestinationOptions,
    limits: &Limits,
) -> Result<Box<dyn Destination + 'a>> {
    let (mut connection, url) = super::connect(remote).await?;
    super::in_time(async {
        if let Some(queue) = &to.queue {
            super::ensure_queue(&mut connection, queue).await?;
        }
        connection.select_confirms().await
    })
    .await?;
    Ok(Box::new(RemoteDestination {
        connection,
        to,
        user: &url.user,
        max_message_size: limits.max_message_size,
        returned: Incoming::default(),
        obstacle: None,
    }))
}

impl RemoteDestination<'_> {
    fn put_messages(&mut self, window: &mut Window) {
        while self.connection.unsent_bytes() < MAX_UNSENT_BYTES
            && let Some(message) = window.next_unsent()
        {
            self.connection.put_message(&Content {
                properties: &without_foreign_user(message.properties, self.user),
                ..self.to.address(message)
            });
            window.mark_sent();
        }
    }

    fn read_frames(&mut self, window: &mut Window) -> Result<()> {
        while let Some(event) = self.connection.next_event()? {
            let returned = match event {
                Event::Method(ServerMethod::Confirm(confirm)) => {
                    record_confirm(confirm, window)?;
                    None
                }
                Event::Method(ServerMethod::Return { exchange, key }) => {
                    self.returned.begin(str::from_utf8(exchange)?, key)?;
                    None
                }
                Event::Method(ServerMethod::Blocked { reason }) => {
                    self.obstacle =
                        Some(format!("destination: blocked: {}", reason.escape_ascii()));
                    None
                }
                Event::Method(ServerMethod::Other(id::CONNECTION_UNBLOCKED)) => {
                    self.obstacle = None;
                    None
                }
                Event::Method(_) => None,
                Event::Header(header) => {
                    let fits = header.body_size <= self.max_message_size;
                    ensure!(fits, "the broker returned a message that is too large");
                    self.returned.add_header(header)?
                }
                Event::Body(piece) => self.returned.add_body(piece)?,
            };
            if let Some(returned) = returned {
                record_return(returned, self.to, self.user, window)?;
            }
        }
        Ok(())
    }
}

fn record_confirm(confirm: Settle, window: &mut Window) -> Result<()> {
    let number = match confirm.tag {
        0 if confirm.multiple => window.last_number(),
        number => number,
    };
    let was_sent = number <= window.last_number();
    ensure!(was_sent, "the broker confirmed a message that was not sent");
    if confirm.is_ack {
        window.confirm(number, confirm.multiple);
    } else {
        let reason = "the broker rejected a message, as it does if a queue is full";
        window.refuse(number, confirm.multiple, reason);
    }
    Ok(())
}

/// If it cannot tell which message came back, it fails, and so trusts no further confirm.
fn record_return(
    returned: Content<'_>,
    to: &DestinationOptions,
    user: &str,
    window: &mut Window,
) -> Result<()> {
    let reason = no_route(&returned.publish);
    let is_found = window.mark_returned(&reason, |sent| {
        let sent = to.address(sent);
        (sent.publish.exchange, sent.publish.key)
            == (returned.publish.exchange, returned.publish.key)
            && sent.body == returned.body
            && *without_foreign_user(sent.properties, user) == *returned.properties
    });
    ensure!(is_found, reason);
    Ok(())
}

/// A broker closes the channel if a message's `user_id` is not the publisher's own name.
fn without_foreign_user<'a>(encoded: &'a [u8], user: &str) -> Cow<'a, [u8]> {
    let is_foreign = |it: &Properties<'_>| {
        it.get(Property::UserId)
            .is_some_and(|id| id != user.as_bytes())
    };
    let Some(mut properties) = Properties::parse(encoded).ok().filter(is_foreign) else {
        return encoded.into();
    };
    properties.set(Property::UserId, None);
    properties.encode().into()
}

#[async_trait]
impl End for RemoteDestination<'_> {
    fn obstacle(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }

    async fn close(self: Box<Self>) {
        let _ = self.connection.close().await;
    }
}

impl Destination for RemoteDestination<'_> {
    fn poll_publish(&mut self, cx: &mut Context<'_>, window: &mut Window) -> Poll<Result<()>> {
        self.put_messages(window);
        let progress = poll_once(cx, self.connection.transfer())?;
        self.read_frames(window)?;
        progress.map(Ok)
    }
}
