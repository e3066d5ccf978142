//! `postyard connections` and `consumers`.

use broker_core::command::Command;
use broker_core::register_command;
use serde_json::json;

use super::Common;
use crate::commands::api::with_parameter;

const CONNECTION_COLUMNS: [&str; 8] = [
    "id",
    "protocol",
    "peer",
    "user",
    "vhost",
    "since",
    "name",
    "client/product",
];

pub(super) const CONSUMER_COLUMNS: [&str; 6] = [
    "queue",
    "connection",
    "tag",
    "prefetch",
    "unacked",
    "active",
];

/// List clients' connections, or close one
#[derive(Debug, clap::Parser)]
#[command(name = "connections")]
struct Connections {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Disconnect a client. What it has not acknowledged goes back to its queue
    Close {
        /// The connection's number in the list
        id: u64,
        /// What the client is told
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
}

register_command!(Connections);

impl Command for Connections {
    async fn run(self) -> anyhow::Result<()> {
        let (common, mut api) = (&self.common, self.common.api()?);
        let Some(Action::Close { id, reason }) = self.action else {
            return common.print_table(&CONNECTION_COLUMNS, api.list("/api/connections").await?);
        };
        let path = with_parameter(&format!("/api/connections/{id}"), "reason", reason);
        api.delete(&path).await?;
        common.report(&json!({ "closed": id }), &format!("closed connection {id}"))
    }
}

/// List consumers, with their prefetch and how many messages they hold
#[derive(Debug, clap::Parser)]
#[command(name = "consumers")]
struct Consumers {
    /// Only those of this queue
    #[arg(long, value_name = "NAME")]
    queue: Option<String>,
    #[command(flatten)]
    common: Common,
}

register_command!(Consumers);

impl Command for Consumers {
    async fn run(self) -> anyhow::Result<()> {
        let path = with_parameter("/api/consumers", "queue", self.queue);
        let consumers = self.common.api()?.list(&path).await?;
        self.common.print_table(&CONSUMER_COLUMNS, consumers)
    }
}
