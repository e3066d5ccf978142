//! The options that every TCP listener has.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Address, ListenError, Service, Shutdown, TcpServer};
use crate::Broker;
use crate::protocol::Listener;
use crate::table::{OptionError, Table};

const KEYS: [&str; 2] = ["listen", "max_clients"];
const DEFAULT_MAX_CLIENTS: usize = 10_000;

/// A TCP listener's `listen` and `max_clients`.
#[derive(Debug, Clone)]
pub struct TcpOptions {
    listen: Address,
    max_clients: usize,
}

#[derive(Deserialize)]
struct Written {
    listen: Option<Address>,
    max_clients: Option<usize>,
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
        default_port: u16,
    ) -> Result<(Self, Own), OptionError> {
        let mut own = options.clone();
        let common: Table = KEYS.iter().filter_map(|key| Some((*key, own.remove(key)?))).collect();
        let Written { listen, max_clients } = common.parse()?;
        if max_clients == Some(0) {
            return Err(OptionError::new("max_clients", "must be at least 1"));
        }
        let options = Self {
            listen: listen.unwrap_or_else(|| Address::loopback(default_port)),
            max_clients: max_clients.unwrap_or(DEFAULT_MAX_CLIENTS),
        };
        Ok((options, own.parse().map_err(|error| error.also_expecting(&KEYS))?))
    }

    /// Takes the port.
    pub async fn bind(&self) -> Result<TcpServer, ListenError> {
        TcpServer::bind(&self.listen, self.max_clients).await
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
