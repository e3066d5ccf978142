//! One client's connection.
//!
//! After the [`handshake`], each call of `work` handles the client's packets in [`requests`], and
//! then sends it messages in [`deliveries`].

mod deliveries;
mod encoder;
mod handshake;
mod keep_alive;
mod publishing;
mod requests;

use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use broker_core::net::{self, Flow, Link, Output};
use broker_core::{Broker, Receipt, Wait};
use thin_vec::ThinVec;
use tokio::time::Instant;

use self::handshake::Handshake;
use self::keep_alive::KeepAlive;
use crate::listener::Shared;
use crate::retained::Searches;
use crate::session::{Session, TAKEN_OVER};
use crate::wire::{Peer, Reason, Refusal, kind};

/// The most topic aliases in each direction.
const MAX_ALIASES: u16 = 64;
/// How many messages of QoS 2 a client of version 5 may have unreleased.
const RECEIVE_MAXIMUM: u16 = 1024;
/// How much longer than the largest message a packet may be.
const PACKET_OVERHEAD_BYTES: u64 = 64 * 1024;
/// A subscriber whose permission is taken away gets messages for at most this long.
const PERMISSION_CHECK_PERIOD: Duration = Duration::from_secs(1);

pub(crate) struct Connection(Phase);

enum Phase {
    Greeting(Box<Handshake>),
    Connected(Box<Connected>),
    Closed,
}

/// An idle connection must stay small, so what few of them use takes one pointer each.
struct Connected {
    session: Box<Session>,
    peer: Peer,
    keep_alive: KeepAlive,
    permissions_checked: Instant,
    /// The keys of the topics that the client has given aliases, from alias 1 on.
    inbound_aliases: ThinVec<Option<Box<[u8]>>>,
    /// The same for the aliases that it has been given, and how many it takes.
    outbound_aliases: ThinVec<Box<[u8]>>,
    max_outbound_aliases: u16,
    /// What the next request waits for.
    wait: Option<Box<Wait>>,
    /// Resolves once the client's last retained messages are on disk. Its next packets wait for that.
    retaining: Receipt,
    /// The new subscriptions that have not had all of their retained messages.
    searches: Searches,
    moving: Option<deliveries::Move>,
    /// The bytes of replies that have been written since the output last had room.
    excess_reply_bytes: usize,
}

fn max_packet_bytes(broker: &Broker) -> usize {
    (broker.limits().max_message_size + PACKET_OVERHEAD_BYTES).min(1 << 28) as usize
}

impl Connection {
    pub(crate) fn new(listener: Arc<Shared>, client: Broker) -> Self {
        Self(Phase::Greeting(Box::new(Handshake::new(listener, client))))
    }

    fn close(&mut self) {
        if let Phase::Connected(connected) = mem::replace(&mut self.0, Phase::Closed) {
            connected.session.close();
        }
    }
}

impl net::Session for Connection {
    fn work(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Flow {
        if let Phase::Greeting(handshake) = &mut self.0 {
            match handshake.work(cx, link) {
                Ok(connected) => self.0 = Phase::Connected(connected),
                Err(flow) => return flow,
            }
        }
        let Phase::Connected(connected) = &mut self.0 else {
            return Flow::Done;
        };
        match connected.work(cx, link) {
            // Give the session up now. Sending the last output can take long.
            Ok(Flow::NeedsInput | Flow::Stalled) if link.input.is_finished() => {}
            Ok(Flow::Done) => {}
            Ok(flow) => return flow,
            Err(refusal) => {
                tracing::debug!(
                    client_id = &*connected.session.id,
                    "closing an MQTT connection: {}",
                    refusal.text
                );
                connected.peer.disconnect(&refusal, &mut link.output);
            }
        }
        self.close();
        Flow::Done
    }

    fn is_admitted(&self) -> bool {
        !matches!(self.0, Phase::Greeting(_))
    }

    /// While a publish waits, the client's pings are not read. This keeps it from timing out.
    fn probe(&mut self, output: &mut Output) {
        output.put(&[kind::PINGRESP, 0]);
    }

    fn closed(&mut self, _: &Output) {
        self.close();
    }
}

impl Connected {
    fn work(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Result<Flow, Refusal> {
        let is_taken_over = match self.session.client.poll_closed(cx) {
            Poll::Ready(reason) if *reason == *TAKEN_OVER => true,
            Poll::Ready(reason) => return Err(Reason::AdministrativeAction.because(reason)),
            Poll::Pending => false,
        };
        let now = Instant::now();
        // The runtime runs the connection that it woke last first. So a message that ends a silence
        // gives way once, or it would overtake a SUBSCRIBE that arrived just before it.
        if link
            .input
            .bytes()
            .first()
            .is_some_and(|byte| byte & 0xF0 == kind::PUBLISH)
            && self.keep_alive.ends_silence(now, link.input.received())
        {
            return Ok(Flow::Busy);
        }
        // This comes before requests, or a client could unsubscribe and keep what it may not read.
        if now - self.permissions_checked >= PERMISSION_CHECK_PERIOD {
            self.permissions_checked = now;
            if self.session.client.needs_login() || !self.session.is_still_permitted() {
                return Err(Reason::NotAuthorized.because("a permission was taken away"));
            }
        }
        // What has arrived is handled first, since it may be a DISCONNECT that withdraws the will.
        let flow = self.handle_requests(cx, link)?;
        if flow == Flow::Done {
            return Ok(flow);
        }
        if link.stopping {
            return Err(Reason::ShuttingDown.because("the broker is stopping"));
        }
        if is_taken_over {
            return Err(Reason::TakenOver.because(TAKEN_OVER));
        }
        if self
            .keep_alive
            .has_lapsed(cx, now, link.input.received(), self.wait.is_some())
        {
            return Err(
                Reason::KeepAliveTimeout.because("nothing arrived within the keep-alive time")
            );
        }
        self.deliver(cx, &mut link.output)?;
        Ok(flow)
    }
}
