//! `postyard exchanges`.

use std::fmt::Write;

use anyhow::Context;
use broker_core::command::Command;
use broker_core::register_command;
use hyper::Method;
use postyard_cli::{header_to_json, parse_header, typed_header};
use serde_json::{Value, json};

use super::settings::{Pair, given, object, parse_pair};
use super::table::cell;
use super::{Common, bindings, items};
use crate::commands::api::{Api, NOT_A_BROKER, encode};

const COLUMNS: [&str; 7] = [
    "name",
    "type",
    "durable",
    "effective/alternate",
    "binding_count",
    "totals/published",
    "totals/unroutable",
];

/// List, create and delete exchanges, and see where a key would go
#[derive(Debug, clap::Parser)]
#[command(name = "exchanges")]
struct Exchanges {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create an exchange, unless it exists with the same settings
    Create(Create),
    /// Delete an exchange and its bindings
    Delete {
        /// The exchange
        name: String,
    },
    /// Show which queues a message would reach, and why. Nothing is published
    Route(Route),
}

#[derive(Debug, clap::Args)]
struct Create {
    /// The exchange
    name: String,
    /// Such as direct, fanout or topic; `postyard plugins` lists them
    #[arg(long = "type", value_name = "TYPE")]
    type_name: String,
    /// It survives a restart, even with no durable queue bound to it
    #[arg(long)]
    durable: bool,
    /// The exchange that gets what matches no binding
    #[arg(long, value_name = "EXCHANGE")]
    alternate: Option<String>,
    /// A setting for its type; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_pair)]
    option: Vec<Pair>,
}

#[derive(Debug, clap::Args)]
struct Route {
    /// The exchange
    name: String,
    /// The routing key
    key: String,
    /// A header, as for `publish`; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_header)]
    header: Vec<(String, String)>,
    /// The message, for a type that routes by it
    #[arg(long, value_name = "TEXT")]
    body: Option<String>,
}

register_command!(Exchanges);

fn path(exchange: &str) -> String {
    format!("/api/exchanges/{}", encode(exchange))
}

impl Command for Exchanges {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match self.action {
            None => common.print_table(&COLUMNS, api.list("/api/exchanges").await?),
            Some(Action::Create(create)) => create.run(common, api).await,
            Some(Action::Delete { name }) => {
                api.delete(&path(&name)).await?;
                common.report_deleted("exchange", &name)
            }
            Some(Action::Route(route)) => route.run(common, api).await,
        }
    }
}

impl Create {
    async fn run(self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let body = given(json!({
            "type": self.type_name,
            "durable": self.durable,
            "alternate": self.alternate,
            "options": object(&self.option),
        }));
        let exchange = api.put(&path(&self.name), &body).await?;
        common.report(&exchange, &format!("exchange `{}` is ready", self.name))
    }
}

impl Route {
    async fn run(self, common: &Common, api: &mut Api) -> anyhow::Result<()> {
        let headers = self.header.iter().map(|(name, text)| {
            let (name, value) = typed_header(name, text);
            (name, header_to_json(value))
        });
        let headers = Value::from_iter(headers).to_string();
        let (exchange, key) = (path(&self.name), encode(&self.key));
        let path = format!("{exchange}/route?key={key}&headers={}", encode(&headers));
        let body = self.body.unwrap_or_default();
        let route: Value = api.ask(Method::POST, &path, body).await?;

        let mut text = match route["queues"].as_array().context(NOT_A_BROKER)?[..] {
            [] => "no queue would get it\n".into(),
            _ => format!("it would reach: {}\n", cell(&route["queues"])),
        };
        for turn in items(&route["alternates"]) {
            let (from, to) = (cell(&turn["exchange"]), cell(&turn["alternate"]));
            writeln!(
                text,
                "nothing matches in `{from}`, so its alternate `{to}` gets it"
            )?;
        }
        if let matching @ [_, ..] = items(&route["bindings"]) {
            write!(text, "\n{}", bindings::table(matching))?;
        }
        common.print(&route, &text)
    }
}
