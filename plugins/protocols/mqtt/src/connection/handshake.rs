//! From CONNECT to CONNACK: the login, the virtual host and the session.

use std::iter;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use broker_core::net::{Flow, Link, Output};
use broker_core::{Broker, Receipt};
use thin_vec::ThinVec;
use tokio::time::Instant;

use super::{Connected, KeepAlive, MAX_ALIASES, RECEIVE_MAXIMUM, max_packet_bytes};
use crate::listener::Shared;
use crate::retained::Searches;
use crate::session::{Opened, Registry, Request, Will};
use crate::wire::property::{self, Value};
use crate::wire::{Connect, Frame, Peer, Reason, Refusal, kind};

/// Until it logs in, a client gets no share of the memory that is set aside for large messages.
const MAX_CONNECT_BYTES: usize = 128 * 1024;
const MAX_CLIENT_ID_BYTES: usize = 240;

type Admission = Pin<Box<dyn Future<Output = Result<(Box<Connected>, bool), Refusal>> + Send>>;

pub(super) struct Handshake {
    listener: Arc<Shared>,
    client: Broker,
    peer: Peer,
    /// The properties for CONNACK.
    announced: Vec<u8>,
    /// Resolves to the connection, and whether its session was resumed.
    admission: Option<Admission>,
}

impl Handshake {
    pub(super) fn new(listener: Arc<Shared>, client: Broker) -> Self {
        Self {
            listener,
            client,
            peer: Peer::default(),
            announced: Vec::new(),
            admission: None,
        }
    }

    /// Returns the connection once it is accepted, and until then what the handshake needs.
    pub(super) fn work(
        &mut self,
        cx: &mut Context<'_>,
        link: &mut Link,
    ) -> Result<Box<Connected>, Flow> {
        if link.stopping {
            return Err(Flow::Done);
        }
        if self.admission.is_none()
            && let Err(refusal) = self.read_connect(link)
        {
            return Err(self.refuse(&refusal, &mut link.output));
        }
        match self
            .admission
            .as_mut()
            .ok_or(Flow::NeedsInput)?
            .as_mut()
            .poll(cx)
        {
            Poll::Pending => Err(Flow::Paused),
            Poll::Ready(Err(refusal)) => Err(self.refuse(&refusal, &mut link.output)),
            Poll::Ready(Ok((connected, is_resumed))) => {
                let output = &mut link.output;
                if connected.session.is_durable {
                    output.hold(output.mark(), self.client.barrier());
                }
                self.peer
                    .accept_connection(is_resumed, &self.announced, output);
                for id in connected.session.inflight.released() {
                    self.peer.ack(kind::PUBREL, id, Reason::Success, output);
                }
                Ok(connected)
            }
        }
    }

    fn refuse(&self, refusal: &Refusal, output: &mut Output) -> Flow {
        tracing::debug!("refused an MQTT connection: {}", refusal.text);
        self.peer.refuse_connection(refusal, output);
        Flow::Done
    }

    fn read_connect(&mut self, Link { input, .. }: &mut Link) -> Result<(), Refusal> {
        if input
            .bytes()
            .first()
            .is_some_and(|byte| *byte != kind::CONNECT)
        {
            return Err(Reason::ProtocolError.because("the first packet must be CONNECT"));
        }
        if let Some(frame) = Frame::first(input.bytes(), MAX_CONNECT_BYTES)? {
            let connect = Connect::parse(frame.body, &mut self.peer.version)?;
            self.admission = Some(self.admit(&connect)?);
            input.consume(frame.length);
        }
        Ok(())
    }

    fn announce(&mut self, id: u8, number: u32) {
        property::put(&mut self.announced, id, Value::Number(number));
    }

    fn admit(&mut self, connect: &Connect<'_>) -> Result<Admission, Refusal> {
        let asked = connect.properties;
        if let Some(limit) = asked.number(property::MAXIMUM_PACKET_SIZE) {
            self.peer.max_packet_bytes = limit as usize;
        }
        self.peer.wants_problem_information =
            asked.number(property::REQUEST_PROBLEM_INFORMATION) != Some(0);
        if asked.has(property::AUTHENTICATION_METHOD) {
            return Err(
                Reason::BadAuthenticationMethod.because("log in with a user name and a password")
            );
        }
        self.announce(property::RECEIVE_MAXIMUM, RECEIVE_MAXIMUM.into());
        self.announce(property::TOPIC_ALIAS_MAXIMUM, MAX_ALIASES.into());
        self.announce(
            property::MAXIMUM_PACKET_SIZE,
            max_packet_bytes(&self.client) as u32,
        );
        let at_most =
            |id, default, limit: u16| asked.number(id).unwrap_or(default).min(limit.into()) as u16;
        let mut request = Request {
            id: self.client_id(connect)?,
            clean_start: connect.clean_start,
            expiry_seconds: self.session_expiry(connect),
            window: at_most(
                property::RECEIVE_MAXIMUM,
                u32::MAX,
                self.listener.options.max_inflight,
            ),
            will: connect.will.as_ref().map(Will::new).transpose()?,
        };
        let (keep_alive_seconds, max_outbound_aliases) = (
            self.keep_alive(connect),
            at_most(property::TOPIC_ALIAS_MAXIMUM, 0, MAX_ALIASES),
        );
        let (listener, peer, login) = (
            Arc::clone(&self.listener),
            self.peer,
            log_in(self.client.clone(), connect),
        );
        Ok(Box::pin(async move {
            let client = login.await?.with_client_id(&request.id);
            client.admit()?;
            client.describe_client(Some(&request.id), Default::default());
            let vhost = listener.broker.in_vhost(client.vhost())?;
            vhost.ensure_exchange(&listener.options.exchange, "topic")?;
            let registry = Registry::of(&vhost, &listener.shutdown);
            let (session, is_resumed) = loop {
                match registry.open(&mut request, &client, &listener)? {
                    Opened::Busy(released) => _ = released.await,
                    Opened::Session {
                        session,
                        is_resumed,
                    } => break (session, is_resumed),
                }
            };
            let connected = Connected {
                session,
                peer,
                keep_alive: KeepAlive::new(keep_alive_seconds),
                permissions_checked: Instant::now(),
                inbound_aliases: ThinVec::new(),
                outbound_aliases: ThinVec::new(),
                max_outbound_aliases,
                wait: None,
                retaining: Receipt::default(),
                searches: Searches::default(),
                moving: None,
                excess_reply_bytes: 0,
            };
            Ok((Box::new(connected), is_resumed))
        }))
    }

    fn client_id(&mut self, connect: &Connect<'_>) -> Result<Arc<str>, Refusal> {
        match connect.client_id {
            "" if !connect.clean_start && !self.peer.is_v5() => {
                Err(Reason::ClientIdInvalid.because("a session that is kept needs a client id"))
            }
            "" => {
                // Every server must accept an id of 23 bytes, so every client has room for one.
                let random = iter::repeat_with(fastrand::alphanumeric).take(18);
                let id = String::from_iter("auto-".chars().chain(random));
                property::put(
                    &mut self.announced,
                    property::ASSIGNED_CLIENT_ID,
                    Value::Bytes(id.as_bytes()),
                );
                Ok(id.into())
            }
            id if id.len() > MAX_CLIENT_ID_BYTES || id.contains(char::is_control) => {
                Err(Reason::ClientIdInvalid.because(format_args!(
                    "a client id has at most {MAX_CLIENT_ID_BYTES} bytes, and no control characters"
                )))
            }
            id => Ok(id.into()),
        }
    }

    fn session_expiry(&mut self, connect: &Connect<'_>) -> u32 {
        let asked = match connect.properties.number(property::SESSION_EXPIRY) {
            None if !self.peer.is_v5() && !connect.clean_start => u32::MAX,
            asked => asked.unwrap_or(0),
        };
        let granted = self.listener.options.session_expiry(asked);
        if granted != asked {
            self.announce(property::SESSION_EXPIRY, granted);
        }
        granted
    }

    /// Only a client of version 5 can be told to use another keep-alive than its own.
    fn keep_alive(&mut self, connect: &Connect<'_>) -> u16 {
        let asked = connect.keep_alive_seconds;
        match self
            .listener
            .options
            .max_keep_alive
            .map(|limit| limit.as_secs() as u16)
        {
            Some(limit) if self.peer.is_v5() && !(1..=limit).contains(&asked) => {
                self.announce(property::SERVER_KEEP_ALIVE, limit.into());
                limit
            }
            _ => asked,
        }
    }
}

/// Resolves to a handle for the user, in the virtual host that a name such as `vhost:user` picks.
fn log_in(
    client: Broker,
    connect: &Connect<'_>,
) -> impl Future<Output = Result<Broker, Refusal>> + use<> {
    let (vhost, user) = match connect.user.and_then(|name| name.rsplit_once(':')) {
        Some((vhost, user)) => (Some(vhost.to_owned()), Some(user)),
        None => (None, connect.user),
    };
    let login = user
        .filter(|user| !user.is_empty())
        .map(|user| client.log_in(user, connect.password));
    async move {
        let client = match login {
            Some(login) => login
                .await
                .map_err(|error| Reason::BadLogin.because(error))?,
            None => client,
        };
        match vhost {
            Some(vhost) => Ok(client.in_vhost(&vhost)?),
            None => Ok(client),
        }
    }
}
