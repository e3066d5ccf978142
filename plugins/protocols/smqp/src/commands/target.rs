//! The options that say which broker and which exchange a command is about.

use std::time::Duration;

use anyhow::anyhow;
use postyard_cli::{SecurityArgs, check_protocol};
use postyard_client::reconnecting::{Client, ConnectOptions, Error, Retry};
use postyard_client::{Address, ClientError, Location, RefusalKind, Security};

/// The name of the exchange that routes by queue name, and of its type.
const DEFAULT_EXCHANGE: &str = "default";

#[derive(Debug, clap::Args)]
pub(super) struct Target {
    /// The broker's host:port, or a domain that the name server knows
    #[arg(long, value_name = "ADDR-or-DOMAIN", default_value_t = Location::Address(Address::loopback(crate::DEFAULT_PORT)))]
    broker: Location,
    #[command(flatten)]
    dialer: Dialer,
    /// Use this exchange, instead of the default one, which routes by queue name
    #[arg(long, value_name = "NAME")]
    exchange: Option<String>,
    /// Create the exchange if it does not exist, with this type, such as direct, fanout or topic
    #[arg(long = "type", value_name = "TYPE", requires = "exchange")]
    type_name: Option<String>,
    #[command(flatten)]
    security: SecurityArgs,
}

/// How a broker is found, and found again.
#[derive(Debug, clap::Args)]
pub(super) struct Dialer {
    /// The name server that resolves a broker's domain
    #[arg(long, value_name = "ADDR", default_value = postyard_client::sdp::DEFAULT_ADDRESS)]
    dns: Address,
    /// How long to try for a new connection if one is lost, such as 5m; 0 is not at all
    /// [default: 30s, but a host:port only while it accepts connections]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    reconnect: Option<Duration>,
}

impl Dialer {
    pub(super) async fn connect(
        &self,
        broker: &Location,
        security: &Security,
    ) -> anyhow::Result<Client> {
        let options = ConnectOptions::default()
            .with_name_server(self.dns.clone())
            .with_security(security.clone())
            .with_retry(self.reconnect.map_or(Retry::Auto, Retry::For));
        let connecting = Client::connect_with(broker, &options);
        let Location::Address(address) = broker else {
            return connecting.await.map_err(|error| match error {
                Error::Lookup(_) => anyhow!(
                    "{error}; --broker `{broker}` has no port, so it was taken for a domain"
                ),
                error => error.into(),
            });
        };
        let is_suspect =
            |error: &Error| matches!(error, Error::Client(ClientError::NoGreeting { .. }));
        let server = (address, security.tls.as_ref());
        Ok(check_protocol(server, "SMQP", connecting, is_suspect).await??)
    }
}

impl Target {
    /// A client whose current exchange is the chosen one.
    pub(super) async fn connect(&self) -> anyhow::Result<Client> {
        let mut client = self
            .dialer
            .connect(&self.broker, &self.security.load()?)
            .await?;
        let name = self.exchange.as_deref().unwrap_or(DEFAULT_EXCHANGE);
        let selected = match (&self.exchange, &self.type_name) {
            (None, _) => client.declare_exchange(name, DEFAULT_EXCHANGE).await,
            (_, Some(type_name)) => client.declare_exchange(name, type_name).await,
            (_, None) => client.use_exchange(name).await,
        };
        selected.map_err(|error| match error.refusal() {
            Some(RefusalKind::NotFound) => anyhow!("{error}; check the name, or add --type to create it"),
            Some(RefusalKind::LoginRequired) => anyhow!("the broker needs a login; add --user NAME, and put the password in POSTYARD_PASSWORD"),
            _ => error.into(),
        })?;
        Ok(client)
    }

    /// Says why a message with this key was dropped, and what to check.
    pub(super) fn explain_unroutable(&self, key: &str) -> String {
        match &self.exchange {
            None => format!("there is no queue `{key}`; `postyard queues` lists the queues"),
            Some(name) => format!(
                "exchange `{name}` sent the key `{key}` to no queue; `postyard bindings` lists the bindings"
            ),
        }
    }
}
