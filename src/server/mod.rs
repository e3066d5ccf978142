//! Starts and stops everything that a configuration lists.

mod reload;

use std::fmt;
use std::future::pending;

use anyhow::Context;
use broker_core::config::{Config, DnsConfig, ListenerConfig, RegisterConfig};
use broker_core::net::{Address, Shutdown};
use broker_core::protocol::{self, Endpoint, Listener, Role};
use broker_core::{Broker, StorageFailure};
use postyard_dns::{NameServer, Registration};
use tokio::task::JoinSet;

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
    endpoints: Vec<(ListenerConfig, Box<dyn Endpoint>)>,
    broker: Option<Broker>,
    addresses: Vec<(&'static str, String)>,
    listeners: Services,
    /// It stops last, so that the broker can still unregister from it.
    name_server: Services,
    registration: Option<Registration>,
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("addresses", &self.addresses).finish_non_exhaustive()
    }
}

/// Tasks that stop together. Dropping them aborts them.
struct Services {
    shutdown: Shutdown,
    tasks: JoinSet<()>,
}

impl Services {
    fn new(config: &Config) -> Self {
        Self { shutdown: Shutdown::new(config.limits.shutdown_grace), tasks: JoinSet::new() }
    }

    async fn stop(&mut self) {
        self.shutdown.begin();
        while self.tasks.join_next().await.is_some() {}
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
        config.listeners =
            protocols.iter().map(|protocol| ListenerConfig::new(protocol.name())).collect();
        config.dns = Some(DnsConfig::default());
        config.register = Some(RegisterConfig::default());
        Self::launch(&config, false).await
    }

    async fn launch(config: &Config, needs_all: bool) -> anyhow::Result<Self> {
        let is_only_dns =
            config.dns.is_some() && config.listeners.is_empty() && config.queues.is_empty();
        let mut server = Self {
            broker: if is_only_dns { None } else { Some(Broker::open(config).await?) },
            started_with: config.clone(),
            endpoints: Vec::new(),
            addresses: Vec::new(),
            listeners: Services::new(config),
            name_server: Services::new(config),
            registration: None,
        };
        match server.listen(config, needs_all).await {
            Ok(()) => Ok(server),
            Err(error) => {
                let _ = server.stop().await;
                Err(error)
            }
        }
    }

    async fn listen(&mut self, config: &Config, needs_all: bool) -> anyhow::Result<()> {
        let (mut bound, mut primary) = (Vec::<Listener>::new(), None);
        for (settings, broker) in config.listeners.iter().zip(self.broker.iter().cycle()) {
            let (protocol, endpoint) = settings.configure(config)?;
            let is_primary = protocol.role() == Role::Primary;
            let listener = endpoint.bind(broker.clone(), self.listeners.shutdown.clone()).await;
            if let Some(listener) = tolerate(listener, protocol.name(), needs_all || is_primary)? {
                self.addresses.push((protocol.name(), listener.address().to_owned()));
                primary = primary.or(is_primary.then(|| listener.address().to_owned()));
                bound.push(listener);
                self.endpoints.push((settings.clone(), endpoint));
            }
        }
        if let Some(dns) = &config.dns
            && let Some(server) = tolerate(NameServer::bind(&dns.listen).await, SDP, needs_all)?
        {
            let server = server.with_register_from(dns.register_from.clone());
            self.addresses.push((SDP, server.address().to_string()));
            self.name_server.tasks.spawn(server.serve(self.name_server.shutdown.clone()));
        }
        // Before any client is greeted, so that one which was can also resolve the broker.
        if let Some(register) = &config.register {
            self.register(register, primary).await?;
        }
        bound.into_iter().for_each(|listener| _ = self.listeners.tasks.spawn(listener.run()));
        Ok(())
    }

    async fn register(
        &mut self,
        config: &RegisterConfig,
        primary: Option<String>,
    ) -> anyhow::Result<()> {
        let own_server = || self.address(SDP).unwrap_or(postyard_dns::DEFAULT_ADDRESS).parse();
        let server = config.server.clone().map_or_else(own_server, Ok)?;
        let address: Address = match &config.address {
            Some(address) => address.clone(),
            None => primary
                .context("no listener has an address to register; set register.address")?
                .parse()?,
        };
        if address.as_str().parse::<std::net::SocketAddr>().is_ok_and(|a| a.ip().is_unspecified()) {
            tracing::warn!("other machines cannot reach {address}; set register.address");
        }
        self.registration = Some(Registration::start(server, config.domain.clone(), address).await);
        Ok(())
    }

    /// Each listener's protocol and address, then the name server's as `sdp`.
    pub fn addresses(&self) -> impl Iterator<Item = (&str, &str)> {
        self.addresses.iter().map(|(protocol, address)| (*protocol, address.as_str()))
    }

    /// The address of the first listener for this protocol.
    pub fn address(&self, protocol: &str) -> Option<&str> {
        self.addresses().find(|(name, _)| *name == protocol).map(|(_, address)| address)
    }

    /// The broker, unless the configuration asks for nothing but a name server.
    pub fn broker(&self) -> Option<&Broker> {
        self.broker.as_ref()
    }

    /// Resolves if the broker's storage fails. It should then be stopped.
    pub async fn failed(&self) -> StorageFailure {
        match &self.broker {
            Some(broker) => broker.failed().await,
            None => pending().await,
        }
    }

    /// Closes the ports, gives consumers `shutdown_grace` to settle what they hold, and commits.
    pub async fn stop(mut self) -> Result<(), StorageFailure> {
        self.broker.iter().for_each(Broker::prepare_to_close);
        let unregister = async {
            if let Some(registration) = self.registration {
                registration.withdraw().await;
            }
            self.name_server.stop().await;
        };
        tokio::join!(self.listeners.stop(), unregister);
        match self.broker {
            Some(broker) => broker.close().await,
            None => Ok(()),
        }
    }
}

fn tolerate<T>(
    bound: Result<T, impl Into<anyhow::Error>>,
    name: &str,
    is_needed: bool,
) -> anyhow::Result<Option<T>> {
    match bound.map_err(Into::into) {
        Ok(bound) => Ok(Some(bound)),
        Err(error) if is_needed => Err(error.context(name.to_owned())),
        Err(error) => {
            tracing::warn!("going on without {name}: {error:#}");
            Ok(None)
        }
    }
}
