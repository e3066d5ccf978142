//! The options that every TCP listener has.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::tls::{Certificate, TlsFiles};
use super::{Address, Handover, ListenError, Service, Shutdown, TcpServer};
use crate::Broker;
use crate::protocol::{Listener, ListenerContext};
use crate::spec::units;
use crate::table::{OptionError, Table};

const KEYS: [&str; 4] = ["listen", "max_clients", "tls", "login_timeout"];
pub(super) const DEFAULT_LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

/// A TCP listener's `listen`, `max_clients`, `tls` and `login_timeout`.
#[derive(Debug, Clone)]
pub struct TcpOptions {
    listen: Address,
    max_clients: usize,
    certificate: Option<Certificate>,
    login_timeout: Duration,
    held: Arc<OnceLock<Arc<Handover>>>,
}

#[derive(Deserialize)]
struct Written {
    listen: Option<Address>,
    max_clients: Option<usize>,
    tls: Option<TlsFiles>,
    #[serde(default, with = "units")]
    login_timeout: Option<Duration>,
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
        let mut own = options.clone();
        let common: Table = KEYS.iter().filter_map(|key| Some((*key, own.remove(key)?))).collect();
        let Written { listen, max_clients, tls, login_timeout } = common.parse()?;
        let own = own.parse().map_err(|error| error.also_expecting(&KEYS))?;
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
        let listen = listen.unwrap_or_else(|| Address::loopback(default_port));
        context.check_address(&listen)?;
        let certificate = tls.map(|files| Certificate::load(&files, context.folder()));
        let options = Self {
            listen,
            max_clients: max_clients.unwrap_or(10_000),
            certificate: certificate.transpose().map_err(|error| error.under("tls"))?,
            login_timeout: login_timeout.unwrap_or(DEFAULT_LOGIN_TIMEOUT),
            held: Arc::default(),
        };
        Ok((options, own))
    }

    /// Whether clients connect with TLS.
    pub fn has_tls(&self) -> bool {
        self.certificate.is_some()
    }

    /// How long a client has for a TLS handshake, and again to log in.
    pub fn login_timeout(&self) -> Duration {
        self.login_timeout
    }

    /// Has the listener that was bound from these options present the other's certificate to new
    /// clients, if both have one.
    #[doc(hidden)]
    pub fn adopt_certificate(&self, other: &Self) {
        if let (Some(own), Some(other)) = (&self.certificate, &other.certificate) {
            own.replace_with(other);
        }
    }

    /// Takes the port. On a replicated node, whose ports stay open whichever node leads, it takes
    /// over the port's clients instead.
    pub async fn bind(&self) -> Result<TcpServer, ListenError> {
        let mut server = match self.held.get() {
            Some(handover) => TcpServer::behind(Arc::clone(handover)),
            None => TcpServer::bind(&self.listen, self.max_clients).await?,
        };
        (server.certificate, server.login_timeout) = (self.certificate.clone(), self.login_timeout);
        Ok(server)
    }

    /// Takes the port for longer than one broker lasts, and for no more than `most_clients`. Later
    /// calls of [`bind`](Self::bind) get their clients from the handover.
    pub(crate) async fn hold(
        &self,
        most_clients: usize,
    ) -> Result<(TcpServer, Arc<Handover>), ListenError> {
        let fewer = Self { max_clients: self.max_clients.min(most_clients), ..self.clone() };
        let server = fewer.bind().await?;
        let handover = Arc::clone(self.held.get_or_init(|| Arc::new(server.handover())));
        Ok((server, handover))
    }

    /// Takes the port, for a protocol that needs to do nothing but serve its sessions.
    pub async fn listen(
        &self,
        service: impl Service,
        broker: &Broker,
        shutdown: Shutdown,
    ) -> Result<Listener, ListenError> {
        let server = self.bind().await?;
        Ok(Listener::new(server.address(), server.serve(service, broker.input_budget(), shutdown)))
    }
}
