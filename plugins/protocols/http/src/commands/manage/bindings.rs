//! `postyard bindings`.

use anyhow::Context;
use broker_core::command::Command;
use broker_core::register_command;
use hyper::Method;
use serde_json::{Value, json};

use super::Common;
use super::settings::{Pair, object, parse_pair};
use crate::commands::api::{Api, encode, with_parameter};

const PATH: &str = "/api/bindings";

/// List, add and remove bindings
#[derive(Debug, clap::Parser)]
#[command(name = "bindings")]
struct Bindings {
    #[command(subcommand)]
    action: Option<Action>,
    /// List only those from this exchange
    #[arg(long, value_name = "NAME")]
    exchange: Option<String>,
    /// List only those to this queue
    #[arg(long, value_name = "NAME")]
    queue: Option<String>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Bind a queue to an exchange
    Add(Binding),
    /// Remove a binding
    Remove(Binding),
}

#[derive(Debug, clap::Args)]
struct Binding {
    /// Where messages come from
    exchange: String,
    /// Where they go
    queue: String,
    /// The binding key, which some types do not need
    #[arg(default_value = "", hide_default_value = true)]
    key: String,
    /// An argument for the exchange's type; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_pair)]
    argument: Vec<Pair>,
    /// QUEUE names another exchange
    #[arg(long)]
    to_exchange: bool,
}

register_command!(Bindings);

impl Command for Bindings {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match &self.action {
            None => {
                let path = with_parameter(PATH, "exchange", self.exchange);
                let bindings = api
                    .list(&with_parameter(&path, "queue", self.queue))
                    .await?;
                let text = table(&bindings);
                common.print(&bindings.into(), &text)
            }
            Some(Action::Add(binding)) => {
                let body = binding.to_json().to_string();
                let added = api.ask(Method::POST, PATH, body).await?;
                common.report(&added, &format!("added the {}", binding.describe()))
            }
            Some(Action::Remove(binding)) => binding.remove(common, api).await,
        }
    }
}

/// It leaves out the columns that none of the bindings uses.
pub(super) fn table(bindings: &[Value]) -> String {
    let mut columns = vec!["exchange", "key", "queue"];
    let is_used = |column: &&str| {
        let mut values = bindings.iter().map(|binding| &binding[*column]);
        values.any(|value| !value.is_null() && *value != json!({}))
    };
    columns.extend(["to_exchange", "arguments"].into_iter().filter(is_used));
    super::table::table(&columns, bindings)
}

impl Binding {
    fn destination(&self) -> &'static str {
        if self.to_exchange {
            "to_exchange"
        } else {
            "queue"
        }
    }

    fn to_json(&self) -> Value {
        json!({
            "exchange": self.exchange,
            "key": self.key,
            "arguments": object(&self.argument),
            self.destination(): self.queue,
        })
    }

    fn describe(&self) -> String {
        let Self {
            exchange,
            queue,
            key,
            ..
        } = self;
        format!("binding from `{exchange}` to `{queue}` with the key `{key}`")
    }

    /// The API removes a missing binding without complaint, which would hide a mistyped key.
    async fn remove(&self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let (exchange, queue) = (encode(&self.exchange), encode(&self.queue));
        let path = format!("{PATH}?exchange={exchange}&{}={queue}", self.destination());
        let (existing, wanted) = (api.list(&path).await?, self.to_json());
        let found = existing.iter().find(|found| **found == wanted);
        let found = found.with_context(|| {
            let binding = postyard_cli::escape(&self.describe());
            format!("there is no {binding} and these arguments; `postyard bindings` lists them")
        })?;
        let () = api.ask(Method::DELETE, PATH, found.to_string()).await?;
        common.report(found, &format!("removed the {}", self.describe()))
    }
}
