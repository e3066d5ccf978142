//! `postyard vhosts`.

use broker_core::command::Command;
use broker_core::register_command;
use serde_json::json;

use super::settings::{given, merge};
use super::{Common, confirm};
use crate::commands::api::{Api, encode};

const COLUMNS: [&str; 6] = [
    "name",
    "connections",
    "exchanges",
    "queues",
    "limits",
    "description",
];

/// List, create, change and delete virtual hosts
#[derive(Debug, clap::Parser)]
#[command(name = "vhosts")]
struct Vhosts {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create or change a virtual host. What is left out stays as it is
    Set(Set),
    /// Delete a virtual host with all that is in it
    Delete {
        /// The virtual host
        name: String,
    },
}

#[derive(Debug, clap::Args)]
struct Set {
    /// The virtual host
    name: String,
    /// A note for people
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// The most connections that it may have
    #[arg(long, value_name = "N")]
    max_connections: Option<u64>,
    /// The most queues that it may have
    #[arg(long, value_name = "N")]
    max_queues: Option<u64>,
    /// Remove the limits that it has
    #[arg(long)]
    no_limits: bool,
}

register_command!(Vhosts);

fn path(vhost: &str) -> String {
    format!("/api/vhosts/{}", encode(vhost))
}

impl Command for Vhosts {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match self.action {
            None => common.print_table(&COLUMNS, api.list("/api/vhosts").await?),
            Some(Action::Set(set)) => set.run(common, api).await,
            Some(Action::Delete { name }) => {
                if common.asks() {
                    confirm(&format!(
                        "Delete virtual host `{name}` with all its queues and messages?"
                    ))?;
                }
                api.delete(&path(&name)).await?;
                common.report_deleted("virtual host", &name)
            }
        }
    }
}

impl Set {
    async fn run(self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let old = api.find(&path(&self.name)).await?.unwrap_or_default();
        let mut body = given(json!({
            "description": old["description"],
            "tags": old["tags"],
            "limits": (!self.no_limits).then_some(&old["limits"]),
        }));
        let changes = json!({
            "description": self.description,
            "limits": { "max_connections": self.max_connections, "max_queues": self.max_queues },
        });
        merge(&mut body, changes);
        let vhost = api.put(&path(&self.name), &body).await?;
        common.report(&vhost, &format!("virtual host `{}` is ready", self.name))
    }
}
