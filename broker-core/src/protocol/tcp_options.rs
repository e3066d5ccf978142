//! The options that every TCP listener has.

use std::sync::Arc;
use std::time::Duration;

use postyard_net::{
    Certificate, DEFAULT_LOGIN_TIMEOUT, ListenError, Port, Service, Shutdown, TcpServer, TlsFiles,
    Transport, WebSocketOptions,
};
use postyard_types::Address;
use postyard_types::spec::units;
use postyard_types::table::{OptionError, OptionErrorExt, Table};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Listener, ListenerContext};
use crate::broker::Broker;

const KEYS: [&str; 4] = ["listen", "max_clients", "tls", "login_timeout"];
const WEBSOCKET_KEYS: [&str; 2] = ["websocket", "allowed_origins"];

/// A TCP listener's `listen`, `max_clients`, `tls`, `login_timeout`, `websocket` and
/// `allowed_origins`.
#[derive(Debug, Clone)]
pub struct TcpOptions(pub(crate) Port);

#[derive(Deserialize)]
struct CommonOptions {
    listen: Option<Address>,
    max_clients: Option<usize>,
    tls: Option<TlsFiles>,
    #[serde(default, with = "units")]
    login_timeout: Option<Duration>,
    #[serde(default)]
    websocket: bool,
    allowed_origins: Option<Vec<String>>,
}

/// For a protocol that has no options of its own.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NoOptions {}

impl TcpOptions {
    /// Reads these options, and the rest as the protocol's `Own`. By default it listens on this
    /// port of 127.0.0.1.
    pub fn parse<Own: DeserializeOwned>(
        options: &Table,
        context: &ListenerContext<'_>,
        default_port: u16,
    ) -> Result<(Self, Own), OptionError> {
        let keys = [&KEYS[..], &WEBSOCKET_KEYS].concat();
        Self::parse_keys(&keys, options, context, default_port)
    }

    /// Like [`parse`](Self::parse), but `websocket` and `allowed_origins` are left to `Own`. It is
    /// for a protocol that speaks HTTP itself.
    pub fn parse_without_websocket<Own: DeserializeOwned>(
        options: &Table,
        context: &ListenerContext<'_>,
        default_port: u16,
    ) -> Result<(Self, Own), OptionError> {
        Self::parse_keys(&KEYS, options, context, default_port)
    }

    fn parse_keys<Own: DeserializeOwned>(
        keys: &[&str],
        options: &Table,
        context: &ListenerContext<'_>,
        default_port: u16,
    ) -> Result<(Self, Own), OptionError> {
        let mut own = options.clone();
        let common: Table = keys
            .iter()
            .filter_map(|key| Some((*key, own.remove(key)?)))
            .collect();
        let CommonOptions {
            listen,
            max_clients,
            tls,
            login_timeout,
            websocket,
            allowed_origins,
        } = common.parse()?;
        let own = own.parse().map_err(|error| error.also_expecting(keys))?;
        if max_clients == Some(0) {
            return Err(OptionError::new("max_clients", "must be at least 1"));
        }
        if login_timeout.is_some_and(|timeout| timeout.is_zero()) {
            return Err(OptionError::new("login_timeout", "must be longer than 0s"));
        }
        if tls.is_none() && common.get("tls").is_some() {
            return Err(OptionError::new(
                "tls",
                "it is empty; give `cert` and `key`, or remove it",
            ));
        }
        if allowed_origins.is_some() && !websocket {
            return Err(OptionError::new(
                "allowed_origins",
                "it needs `websocket: true`",
            ));
        }
        let websocket = websocket
            .then(|| WebSocketOptions::new(context.protocol, allowed_origins.unwrap_or_default()))
            .transpose()
            .map_err(|error| error.under("allowed_origins"))?;
        let listen = listen.unwrap_or_else(|| Address::loopback(default_port));
        context.check_address(&listen)?;
        let certificate = tls.map(|files| Certificate::load(&files, context.folder()));
        let port = Port {
            listen,
            max_clients: max_clients.unwrap_or(10_000),
            transport: Transport {
                certificate: certificate
                    .transpose()
                    .map_err(|error| error.under("tls"))?,
                websocket: websocket.map(Arc::new),
            },
            login_timeout: login_timeout.unwrap_or(DEFAULT_LOGIN_TIMEOUT),
            handover: Default::default(),
        };
        Ok((Self(port), own))
    }

    /// Has a WebSocket closed if its client sends a text message, for a protocol that forbids them.
    pub fn refuse_websocket_text(&mut self) {
        if let Some(websocket) = &mut self.0.transport.websocket {
            Arc::make_mut(websocket).refuse_text();
        }
    }

    /// Whether clients connect with TLS.
    pub fn has_tls(&self) -> bool {
        self.0.transport.certificate.is_some()
    }

    /// How long a client has for its TLS and WebSocket handshakes, and again to log in.
    pub fn login_timeout(&self) -> Duration {
        self.0.login_timeout
    }

    /// Has the listener that was bound from these options present the other's certificate to new
    /// clients, if both have one.
    pub fn adopt_certificate(&self, other: &Self) {
        if let (Some(own), Some(other)) = (
            &self.0.transport.certificate,
            &other.0.transport.certificate,
        ) {
            own.replace_with(other);
        }
    }

    /// Takes the port. On a replicated node, whose ports stay open whichever node leads, it takes
    /// over the port's clients instead.
    pub async fn bind(&self) -> Result<TcpServer, ListenError> {
        self.0.bind().await
    }

    /// Takes the port, for a protocol that needs to do nothing but serve its sessions.
    pub async fn listen(
        &self,
        service: impl Service,
        broker: &Broker,
        shutdown: Shutdown,
    ) -> Result<Listener, ListenError> {
        let server = self.bind().await?;
        Ok(Listener::new(
            server.address(),
            server.serve(service, broker.input_budget(), shutdown),
        ))
    }
}
