//! `postyard queues`.

use std::cmp::Reverse;

use anyhow::{anyhow, ensure};
use broker_core::command::Command;
use broker_core::register_command;
use hyper::StatusCode;
use serde_json::{Value, json};

use super::settings::{QueueSettings, merge};
use super::{Common, confirm, inspect, messages, moving};
use crate::commands::api::{Api, RABBITMQ_API, encode, has_status, with_parameter};

const COLUMNS: [&str; 8] = [
    "name",
    "kind",
    "durable",
    "ready",
    "delayed",
    "unacked",
    "consumers",
    "bytes",
];

/// List, create, inspect and delete queues, and move their messages
#[derive(Debug, clap::Parser)]
#[command(name = "queues")]
struct Queues {
    #[command(subcommand)]
    action: Option<Action>,
    /// List only those whose names contain this
    #[arg(long, value_name = "TEXT")]
    name: Option<String>,
    /// The order to list them in
    #[arg(long, value_enum, default_value_t = Order::Name)]
    sort: Order,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Order {
    Name,
    Depth,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create a queue, unless it exists with the same settings
    Create(Box<Create>),
    /// Show a queue's figures, settings, bindings and consumers
    Show {
        /// The queue
        name: String,
    },
    /// Show the first messages, and leave them in the queue
    Peek {
        /// The queue
        name: String,
        /// How many, up to 1000
        #[arg(long, value_name = "N", default_value_t = 10)]
        count: u16,
    },
    /// Drop the messages that wait in a queue
    Purge {
        /// The queue
        name: String,
    },
    /// Delete a queue with its messages
    Delete {
        /// The queue
        name: String,
    },
    /// Move the messages that are ready now to another queue
    Move {
        /// The queue that has them
        from: String,
        /// The queue that gets them
        to: String,
        /// Move at most this many
        #[arg(long, value_name = "N")]
        count: Option<u64>,
    },
    /// Move each dead letter back to the queue that dead-lettered it
    Redrive {
        /// The queue that holds the dead letters
        name: String,
        /// Move at most this many
        #[arg(long, value_name = "N")]
        count: Option<u64>,
    },
}

#[derive(Debug, clap::Args)]
struct Create {
    /// The queue
    name: String,
    /// It survives a crash, with its messages
    #[arg(long)]
    durable: bool,
    /// It is a stream, which is durable and which reading does not empty
    #[arg(long)]
    stream: bool,
    /// If it exists, give it these settings, and the default for all others
    #[arg(long)]
    replace: bool,
    /// Replace them even if that may discard messages, as a shorter --ttl does
    #[arg(long, requires = "replace")]
    accept_loss: bool,
    #[command(flatten)]
    settings: QueueSettings,
}

register_command!(Queues);

pub(super) fn path(queue: &str) -> String {
    format!("/api/queues/{}", encode(queue))
}

impl Command for Queues {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match &self.action {
            None => self.list(api).await,
            Some(Action::Create(create)) => create.run(common, api).await,
            Some(Action::Show { name }) => inspect::show(common, api, name).await,
            Some(Action::Peek { name, count }) => inspect::peek(common, api, name, *count).await,
            Some(Action::Purge { name }) => purge(common, api, name).await,
            Some(Action::Delete { name }) => delete(common, api, name).await,
            Some(Action::Move { from, to, count }) => {
                let path = format!("{}/move?to={}", path(from), encode(to));
                moving::run(common, api, from, &with_parameter(&path, "count", *count)).await
            }
            Some(Action::Redrive { name, count }) => {
                let path = format!("{}/redrive", path(name));
                moving::run(common, api, name, &with_parameter(&path, "count", *count)).await
            }
        }
    }
}

impl Queues {
    /// Fetches pages in order of name, since depths change meanwhile. A new queue can still move
    /// another to the next page.
    async fn list(&self, api: &mut Api) -> anyhow::Result<()> {
        let path = with_parameter("/api/queues", "name", self.name.as_ref());
        let mut queues = api.list(&path).await?;
        let is_ours = |queue: &Value| queue.get("messages_ready").is_none();
        ensure!(queues.iter().all(is_ours), RABBITMQ_API);
        queues.sort_by(|a, b| a["name"].as_str().cmp(&b["name"].as_str()));
        queues.dedup_by(|a, b| a["name"] == b["name"]);
        if self.sort == Order::Depth {
            queues.sort_by_key(|queue| Reverse(queue["depth"].as_u64()));
        }
        self.common.print_table(&COLUMNS, queues)
    }
}

impl Create {
    async fn run(&self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let mut body = self.settings.to_json();
        let flags = json!({
            "durable": self.durable.then_some(true),
            "kind": self.stream.then_some("stream"),
        });
        merge(&mut body, flags);
        let (no_change, accept_loss) = (!self.replace, self.accept_loss);
        let path = format!(
            "{}?no_change={no_change}&accept_loss={accept_loss}",
            path(&self.name)
        );
        let queue = api.put(&path, &body).await.map_err(|error| {
            if !self.replace && has_status(&error, StatusCode::CONFLICT) {
                anyhow!("{error}, or use --replace")
            } else {
                error
            }
        })?;
        common.report(&queue, &format!("queue `{}` is ready", self.name))
    }
}

async fn purge(common: &Common, api: &mut Api, name: &str) -> anyhow::Result<()> {
    if common.asks() {
        let waiting = count(api, name, &["ready", "delayed", "storing"]).await?;
        confirm(&format!("Drop {waiting} from queue `{name}`?"))?;
    }
    let answer = api.delete(&format!("{}/messages", path(name))).await?;
    let purged = messages(answer["purged"].as_u64().unwrap_or_default());
    common.report(&answer, &format!("purged {purged} from queue `{name}`"))
}

async fn delete(common: &Common, api: &mut Api, name: &str) -> anyhow::Result<()> {
    if common.asks() {
        let depth = count(api, name, &["depth"]).await?;
        confirm(&format!("Delete queue `{name}` with its {depth}?"))?;
    }
    api.delete(&path(name)).await?;
    common.report_deleted("queue", name)
}

/// The sum of some of a queue's figures, in words.
async fn count(api: &mut Api, name: &str, figures: &[&str]) -> anyhow::Result<String> {
    let queue: Value = api.get(&path(name)).await?;
    let counts = figures.iter().filter_map(|figure| queue[figure].as_u64());
    Ok(messages(counts.sum()))
}
