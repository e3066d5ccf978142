//! Starts and stops everything that a configuration lists.

mod listeners;
mod names;
mod node;
mod reload;
mod running;
mod services;

use std::fmt;
use std::future::pending;

use broker_core::Broker;
use broker_core::config::{Config, DnsConfig, ListenerConfig, RegisterConfig};
use broker_core::protocol::{self, Role};
use postyard_dns::Registration;

use self::listeners::{Configured, skip_if_optional};
use self::names::{bind_name_server, start_registration};
use self::node::Node;
use self::running::RunningBroker;
use self::services::Services;

/// What the name server is called among the listeners.
const SDP: &str = "sdp";

/// A running broker with its listeners, its name server and its registration.
///
/// ```
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path();
/// use postyard::{Config, Server};
///
/// let config = Config::from_yaml("listeners: [{protocol: smqp, listen: '127.0.0.1:0'}]", folder)?;
/// let server = Server::start(&config).await?;
/// println!("clients connect to {:?}", server.address("smqp"));
/// server.stop().await?;
/// # Ok(()) }
/// ```
pub struct Server {
    started_with: Config,
    listeners: Vec<Configured>,
    addresses: Vec<(&'static str, String)>,
    mode: Mode,
    /// It stops last, so that the broker can still unregister from it.
    name_server: Services,
}

enum Mode {
    /// Nothing but a name server, and perhaps an entry for a broker elsewhere.
    Names(Option<Registration>),
    Alone(Box<RunningBroker>),
    Replicated(Node),
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("addresses", &self.addresses)
            .finish_non_exhaustive()
    }
}

impl Server {
    /// Starts exactly what the configuration lists, or nothing.
    pub async fn start(config: &Config) -> anyhow::Result<Self> {
        Self::launch(config, true).await
    }

    /// Starts each protocol that has a default port, and a name server that knows the broker. Only
    /// the primary protocol has to get its port.
    pub(crate) async fn start_standalone() -> anyhow::Result<Self> {
        let mut protocols = protocol::registered()?;
        protocols.retain(|protocol| protocol.role() != Role::OnRequest);
        protocols.sort_by_key(|protocol| protocol.role() != Role::Primary);
        let mut config = Config::default();
        config.listeners = protocols
            .iter()
            .map(|protocol| ListenerConfig::new(protocol.name()))
            .collect();
        config.dns = Some(DnsConfig::default());
        config.register = Some(RegisterConfig::default());
        Self::launch(&config, false).await
    }

    async fn launch(config: &Config, needs_every_port: bool) -> anyhow::Result<Self> {
        let listeners = listeners::configure(config)?;
        let is_only_dns = config.dns.is_some() && listeners.is_empty() && !needs_broker(config);
        let mode = match &config.replication {
            Some(replication) => {
                config.check()?;
                Mode::Replicated(Node::open(config, replication, &listeners).await?)
            }
            None if is_only_dns => Mode::Names(None),
            None => Mode::Alone(Box::new(RunningBroker::new(
                Broker::open(config).await?,
                config,
            ))),
        };
        let (started_with, name_server) = (config.clone(), Services::new(config));
        let mut server = Self {
            started_with,
            listeners,
            addresses: Vec::new(),
            mode,
            name_server,
        };
        match server.begin(config, needs_every_port).await {
            Ok(()) => Ok(server),
            Err(error) => {
                let _ = server.stop().await;
                Err(error)
            }
        }
    }

    async fn begin(&mut self, config: &Config, needs_every_port: bool) -> anyhow::Result<()> {
        self.addresses = match &mut self.mode {
            Mode::Names(_) => Vec::new(),
            Mode::Alone(running) => {
                running
                    .bind(&self.listeners, |listener, _| {
                        needs_every_port || listener.is_primary
                    })
                    .await?;
                running.addresses.clone()
            }
            Mode::Replicated(node) => node.addresses.clone(),
        };
        let mut register = config.register.clone();
        if let Some(dns) = &config.dns
            && let Some(server) =
                skip_if_optional(bind_name_server(dns).await, SDP, needs_every_port)?
        {
            if let Some(register) = &mut register {
                register.server.get_or_insert(server.address().into());
            }
            self.addresses.push((SDP, server.address().to_string()));
            self.name_server
                .tasks
                .spawn(server.serve(self.name_server.shutdown.clone()));
        }
        match (&mut self.mode, register) {
            (Mode::Names(_), None) => {}
            (Mode::Names(entry), Some(register)) => {
                *entry = Some(start_registration(&register, None).await?);
            }
            (Mode::Alone(running), register) => running.begin(register.as_ref()).await?,
            (Mode::Replicated(node), register) => node.begin(self.listeners.clone(), register),
        }
        Ok(())
    }

    /// Each listener's protocol and address, then the name server's as `sdp`. A replicated node has
    /// only those that use TCP, and then its own for the other nodes, under its plugin's name.
    pub fn addresses(&self) -> impl Iterator<Item = (&str, &str)> {
        self.addresses
            .iter()
            .map(|(protocol, address)| (*protocol, address.as_str()))
    }

    /// The address of the first listener for this protocol.
    pub fn address(&self, protocol: &str) -> Option<&str> {
        self.addresses()
            .find(|(name, _)| *name == protocol)
            .map(|(_, address)| address)
    }

    /// The broker. A name server alone has none, and a replicated node's come and go.
    pub fn broker(&self) -> Option<&Broker> {
        if let Mode::Alone(running) = &self.mode {
            Some(&running.broker)
        } else {
            None
        }
    }

    /// Resolves if the broker's storage fails, or a node cannot go on. It should then be stopped.
    pub async fn failed(&self) -> anyhow::Error {
        match &self.mode {
            Mode::Names(_) => pending().await,
            Mode::Alone(running) => running.broker.failed().await.into(),
            Mode::Replicated(node) => node.failed().await,
        }
    }

    /// Closes the ports, gives consumers `shutdown_grace` to settle what they hold, and commits.
    pub async fn stop(mut self) -> anyhow::Result<()> {
        let outcome = match self.mode {
            Mode::Names(None) => Ok(()),
            Mode::Names(Some(registration)) => {
                registration.withdraw().await;
                Ok(())
            }
            Mode::Alone(running) => running.end().await.map_err(Into::into),
            Mode::Replicated(node) => node.stop().await,
        };
        self.name_server.stop().await;
        outcome
    }
}

/// Whether the file lists anything, apart from listeners, that a name server alone cannot run.
fn needs_broker(config: &Config) -> bool {
    !(config.queues.is_empty() && config.vhosts.is_empty() && config.tasks.is_empty())
}
