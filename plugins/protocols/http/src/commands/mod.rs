//! The commands that call the HTTP API: `push`, `backup`, and those that [`manage`] a broker.

mod api;
mod backup;
mod listen;
mod manage;
mod publish;
mod push_api;

use broker_core::command::Command;
use broker_core::net::Address;
use broker_core::register_command;
use postyard_cli::SecurityArgs;

use self::api::Api;
use crate::{DEFAULT_EXCHANGE, DEFAULT_PORT};

/// Publish over HTTP, or have messages pushed
#[derive(Debug, clap::Parser)]
#[command(name = "push")]
enum Push {
    Listen(listen::Listen),
    Publish(publish::Publish),
}

register_command!(Push);

impl Command for Push {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Listen(listen) => listen.run().await,
            Self::Publish(publish) => publish.run().await,
        }
    }
}

#[derive(Debug, clap::Args)]
struct Remote {
    /// The broker's HTTP listener
    #[arg(long, global = true, value_name = "ADDR", default_value_t = Address::loopback(DEFAULT_PORT))]
    broker: Address,
    #[command(flatten)]
    security: SecurityArgs,
}

impl Remote {
    fn api(&self) -> anyhow::Result<Api> {
        Api::new(self.broker.clone(), self.security.load()?)
    }
}

#[derive(Debug, clap::Args)]
struct Target {
    #[command(flatten)]
    remote: Remote,
    /// The exchange, which must exist
    #[arg(long, value_name = "NAME", default_value = DEFAULT_EXCHANGE)]
    exchange: String,
}
