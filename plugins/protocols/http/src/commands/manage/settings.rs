//! Options that become the keys of a request's body.

use anyhow::{Context, ensure};
use serde::Serialize;
use serde_json::{Map, Value, json};

/// `KEY=VALUE`, where the value is JSON if it can be, and otherwise text.
pub(super) type Pair = (String, Value);

pub(super) fn parse_pair(pair: &str) -> anyhow::Result<Pair> {
    let (key, text) = pair.split_once('=').context("expected KEY=VALUE")?;
    ensure!(!key.is_empty(), "the key is empty");
    let value = serde_json::from_str(text).unwrap_or_else(|_| text.into());
    Ok((key.into(), value))
}

pub(super) fn object(pairs: &[Pair]) -> Value {
    Map::from_iter(pairs.iter().cloned()).into()
}

/// Writes the entries of `changes` that are not null over those of `base`, at every depth.
pub(super) fn merge(base: &mut Value, changes: Value) {
    match changes {
        Value::Null => {}
        Value::Object(entries) => {
            for (key, change) in entries {
                let mut merged = base.get(&key).cloned().unwrap_or_default();
                merge(&mut merged, change);
                if !merged.is_null() {
                    if !base.is_object() {
                        *base = json!({});
                    }
                    base[key] = merged;
                }
            }
        }
        other => *base = other,
    }
}

/// An object of the options that were given.
pub(super) fn given(options: Value) -> Value {
    let mut body = json!({});
    merge(&mut body, options);
    body
}

/// The settings that a queue and a policy both have.
#[derive(Debug, clap::Args, Serialize)]
pub(super) struct QueueSettings {
    /// Expire a message that has been queued this long, such as 1h
    #[arg(long, value_name = "DURATION")]
    ttl: Option<String>,
    /// The most messages that may wait
    #[arg(long, value_name = "N")]
    max_length: Option<u64>,
    /// What a full queue does: block, reject, reject-dead-letter or drop-oldest
    #[arg(long, value_name = "MODE")]
    overflow: Option<String>,
    /// Dead-letter a message that comes back after this many deliveries
    #[arg(long, value_name = "N")]
    delivery_limit: Option<u32>,
    /// How long a message waits before each retry, such as 1s,10s,1m
    #[arg(long, value_name = "DURATIONS", value_delimiter = ',')]
    retry_backoff: Option<Vec<String>>,
    /// The exchange that gets dead letters
    #[arg(long, value_name = "EXCHANGE")]
    #[serde(skip)]
    dead_letter: Option<String>,
    /// The routing key that dead letters get, instead of their own
    #[arg(long, value_name = "KEY")]
    #[serde(skip)]
    dead_letter_key: Option<String>,
    /// Any other key of the YAML file, such as max_bytes=1GiB; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_pair)]
    #[serde(skip)]
    set: Vec<Pair>,
}

impl QueueSettings {
    pub(super) fn to_json(&self) -> Value {
        let mut body = given(json!(self));
        let route = json!({ "exchange": self.dead_letter, "key": self.dead_letter_key });
        merge(&mut body, json!({ "dead_letter": route }));
        merge(&mut body, object(&self.set));
        body
    }
}
