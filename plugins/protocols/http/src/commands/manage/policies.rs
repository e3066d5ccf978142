//! `postyard policies`.

use broker_core::command::Command;
use broker_core::register_command;
use serde_json::json;

use super::settings::{QueueSettings, given};
use super::{Common, confirm};
use crate::commands::api::{Api, encode};

const COLUMNS: [&str; 5] = ["name", "pattern", "apply_to", "priority", "set"];

/// The settings that can make a queue lose messages that it holds.
const LOSSY: [&str; 7] = [
    "ttl",
    "max_length",
    "max_bytes",
    "max_age",
    "overflow",
    "expires",
    "delivery_limit",
];

/// List, set and delete policies, which add settings to queues and exchanges by name
#[derive(Debug, clap::Parser)]
#[command(name = "policies")]
struct Policies {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create or replace a policy. It applies at once
    Set(Box<Set>),
    /// Delete a policy
    Delete {
        /// The policy
        name: String,
    },
}

#[derive(Debug, clap::Args)]
struct Set {
    /// The policy
    name: String,
    /// A regular expression that is searched for in names
    pattern: String,
    /// What it applies to, such as queues, streams or exchanges [default: all]
    #[arg(long, value_name = "KIND")]
    apply_to: Option<String>,
    /// Of the policies that match a name, only the highest applies
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    priority: Option<i64>,
    #[command(flatten)]
    settings: QueueSettings,
}

register_command!(Policies);

fn path(policy: &str) -> String {
    format!("/api/policies/{}", encode(policy))
}

impl Command for Policies {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match self.action {
            None => common.print_table(&COLUMNS, api.list("/api/policies").await?),
            Some(Action::Set(set)) => set.run(common, api).await,
            Some(Action::Delete { name }) => {
                api.delete(&path(&name)).await?;
                common.report_deleted("policy", &name)
            }
        }
    }
}

impl Set {
    async fn run(&self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let (settings, pattern) = (self.settings.to_json(), &self.pattern);
        if common.asks() && LOSSY.iter().any(|key| !settings[key].is_null()) {
            confirm(&format!(
                "Queues that match `{pattern}` may lose messages to these limits. Apply them?"
            ))?;
        }
        let body = given(json!({
            "pattern": pattern,
            "apply_to": self.apply_to,
            "priority": self.priority,
            "set": settings,
        }));
        let policy = api.put(&path(&self.name), &body).await?;
        common.report(&policy, &format!("policy `{}` is set", self.name))
    }
}
