//! The options that say which broker and which exchange a command is about.

use broker_core::net::client::SecurityArgs;

use crate::client::{Address, Client, Location};

/// The name of the exchange that routes by queue name, and of its type.
const DEFAULT_EXCHANGE: &str = "default";

#[derive(Debug, clap::Args)]
pub(super) struct Target {
    /// The broker's host:port, or a domain that the name server knows
    #[arg(long, value_name = "ADDR-or-DOMAIN", default_value_t = Location::Address(Address::loopback(crate::DEFAULT_PORT)))]
    broker: Location,
    #[command(flatten)]
    name_server: NameServer,
    /// Declare and use this exchange, instead of the default one, which routes by queue name
    #[arg(long, value_name = "NAME", requires = "type_name")]
    exchange: Option<String>,
    /// The exchange's type, such as direct, fanout or topic
    #[arg(long = "type", value_name = "TYPE", requires = "exchange")]
    type_name: Option<String>,
    #[command(flatten)]
    security: SecurityArgs,
}

#[derive(Debug, clap::Args)]
pub(super) struct NameServer {
    /// The name server that resolves a broker's domain
    #[arg(long, value_name = "ADDR", default_value = postyard_dns::DEFAULT_ADDRESS)]
    pub(super) dns: Address,
}

impl Target {
    /// A client whose current exchange is the chosen one.
    pub(super) async fn connect(&self) -> anyhow::Result<Client> {
        let security = self.security.load()?;
        let address = self.broker.resolve(&self.name_server.dns).await?;
        let mut client = Client::connect_with(&address, &security).await?;
        let [type_name, name] = [&self.type_name, &self.exchange]
            .map(|word| word.as_deref().unwrap_or(DEFAULT_EXCHANGE));
        client.declare_exchange(type_name, name).await?;
        Ok(client)
    }
}
