//! `postyard queues show` and `peek`.

use std::fmt::Write;

use anyhow::{Context, ensure};
use postyard_cli::escape;
use serde_json::Value;

use super::table::{cell, entries, table};
use super::{Common, bindings, clients, items, queues};
use crate::commands::api::{Api, NOT_A_BROKER, encode};

const FIGURES: [&str; 11] = [
    "name",
    "vhost",
    "kind",
    "durable",
    "ready",
    "delayed",
    "unacked",
    "bytes",
    "consumers",
    "blocked_publishers",
    "policy",
];

/// The most of a body that the API gives.
const MAX_BODY_BYTES: usize = 1 << 20;
const SHOWN_BODY_BYTES: usize = 1024;

pub(super) async fn show(common: &Common, api: &mut Api, name: &str) -> anyhow::Result<()> {
    let mut queue: Value = api.get(&queues::path(name)).await?;
    ensure!(queue.is_object(), NOT_A_BROKER);
    let filter = format!("?queue={}", encode(name));
    let bound = api.list(&format!("/api/bindings{filter}")).await?;
    let consumers = api.list(&format!("/api/consumers{filter}")).await?;

    let figures = FIGURES.map(|key| (key, &queue[key]));
    let settings = entries(&queue["effective"])
        .map(|(key, value)| (key.as_str(), value))
        .filter(|(key, value)| !FIGURES.contains(key) && **value != false)
        .filter(|(key, value)| *key != "max_priority" || **value != 0);
    let mut text = String::new();
    for (key, value) in figures.into_iter().chain(settings) {
        writeln!(text, "{:<22} {}", escape(key), cell(value))?;
    }
    writeln!(text, "{:<22} {}", "totals", cell(&queue["totals"]))?;
    if !bound.is_empty() {
        write!(text, "\n{}", bindings::table(&bound))?;
    }
    if !consumers.is_empty() {
        write!(text, "\n{}", table(&clients::CONSUMER_COLUMNS, &consumers))?;
    }
    queue["bindings"] = bound.into();
    common.print(&queue, &text)
}

pub(super) async fn peek(
    common: &Common,
    api: &mut Api,
    name: &str,
    count: u16,
) -> anyhow::Result<()> {
    let max_body = if common.json {
        MAX_BODY_BYTES
    } else {
        SHOWN_BODY_BYTES
    };
    let queue = queues::path(name);
    let path = format!("{queue}/messages?limit={count}&max_body={max_body}");
    let messages: Value = api.get(&path).await?;
    let shown = messages.as_array().context(NOT_A_BROKER)?.iter();
    let shown = shown.map(describe).collect::<Result<Vec<_>, _>>()?;
    if shown.is_empty() {
        return common.report(&messages, &format!("no message waits in queue `{name}`"));
    }
    common.print(&messages, &shown.join("\n"))
}

fn describe(message: &Value) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    let mut line = |label: &str, value: String| writeln!(text, "{label:<12} {value}");
    line("message", cell(&message["number"]))?;
    for key in ["exchange", "key"] {
        line(key, cell(&message[key]))?;
    }
    for key in ["priority", "deliveries", "delayed", "properties", "headers"] {
        let value = cell(&message[key]);
        if !matches!(value.as_str(), "0" | "false" | "-") {
            line(key, value)?;
        }
    }
    for death in items(&message["deaths"]) {
        let [queue, reason, time] = ["queue", "reason", "time"].map(|key| cell(&death[key]));
        let when = match death["count"].as_u64() {
            Some(count @ 2..) => format!("{count} times since"),
            _ => "at".into(),
        };
        line(
            "dead letter",
            format!("from `{queue}`: {reason}, {when} {time}"),
        )?;
    }
    let mut body = escape(message["body"].as_str().unwrap_or_default());
    if message["truncated"] == true {
        write!(body, "… ({} bytes)", cell(&message["size"]))?;
    }
    let is_text = message["encoding"] != "base64";
    line(if is_text { "body" } else { "body, base64" }, body)?;
    Ok(text)
}
