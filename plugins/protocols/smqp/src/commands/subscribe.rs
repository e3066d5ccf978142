//! `postyard subscribe`.

use anyhow::Context;
use base64ct::{Base64, Encoding};
use broker_core::command::Command;
use broker_core::net::Shutdown;
use broker_core::register_command;
use postyard_cli::{escape_json, header_to_json, termination};
use postyard_client::wire::Word;
use postyard_client::{Delivery, Property, QueueKind, Start, SubscribeOptions};
use serde_json::{Value, json};

use super::relay::{GRACE, Relay, Render};
use super::target::Target;

/// Print a queue's messages, each followed by a newline
#[derive(Debug, clap::Parser)]
#[command(name = "subscribe")]
struct Subscribe {
    /// The queue, which is created if it does not exist
    queue: String,
    /// Bind the queue to the exchange with this key; may be repeated
    #[arg(long, value_name = "KEY")]
    bind: Vec<String>,
    /// Take exactly this many messages, then exit
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Declare the queue as one that survives a crash
    #[arg(long, conflicts_with_all = ["stream", "from"])]
    durable: bool,
    /// Declare the queue as a stream, which reading does not empty
    #[arg(long)]
    stream: bool,
    /// Begin at an offset, a time such as 2030-01-31T12:00:00Z, `last` or `next`; implies --stream
    #[arg(long, value_name = "START")]
    from: Option<Start>,
    /// Print each message as a line of JSON, with its key, headers and properties
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

register_command!(Subscribe);

impl Command for Subscribe {
    async fn run(self) -> anyhow::Result<()> {
        let mut terminated = Box::pin(termination().context("cannot catch signals")?);
        let relay = tokio::select! {
            relay = self.subscribe() => relay?,
            () = &mut terminated => None,
        };
        let Some(relay) = relay else { return Ok(()) };
        let stop = Shutdown::new(GRACE);
        let on_signal = stop.clone();
        tokio::spawn(async move {
            terminated.await;
            on_signal.begin();
        });
        relay.run(&stop).await.map(drop)
    }
}

impl Subscribe {
    /// `None` for `--count 0`, which only declares and binds.
    async fn subscribe(&self) -> anyhow::Result<Option<Relay>> {
        Word::new("queue name", &self.queue)?;
        for key in &self.bind {
            Word::new("binding key", key)?;
        }
        let mut client = self.target.connect().await?;
        client.declare_queue(&self.queue, self.kind()).await?;
        for key in &self.bind {
            client.bind(key).await?;
        }
        if self.count == Some(0) {
            return Ok(None);
        }
        let mut options = SubscribeOptions::default();
        if let Some(start) = self.from {
            options = options.with_start(start);
        }
        let (options, render): (_, Render) = if self.json {
            (options.with_headers(), render_as_json)
        } else {
            (options, |delivery, text| {
                text.extend_from_slice(&delivery.body)
            })
        };
        Ok(Some(
            Relay::subscribe(client, self.count, options, render).await?,
        ))
    }

    fn kind(&self) -> QueueKind {
        if self.stream || self.from.is_some() {
            QueueKind::Stream
        } else if self.durable {
            QueueKind::Durable
        } else {
            QueueKind::Plain
        }
    }
}

fn render_as_json(delivery: &Delivery, text: &mut Vec<u8>) {
    let (body, encoding) = match str::from_utf8(&delivery.body) {
        Ok(body) => (body.to_owned(), "utf-8"),
        Err(_) => (Base64::encode_string(&delivery.body), "base64"),
    };
    let headers = delivery
        .headers
        .iter()
        .map(|(name, value)| (name, header_to_json(value)));
    let properties = Property::ALL.iter().filter_map(|property| {
        let value = delivery.headers.property(*property)?;
        Some((property.name(), header_to_json(value)))
    });
    let message = json!({
        "tag": delivery.tag,
        "key": String::from_utf8_lossy(&delivery.key),
        "headers": Value::from_iter(headers),
        "properties": Value::from_iter(properties),
        "body": body,
        "encoding": encoding,
    });
    text.extend_from_slice(escape_json(message).as_bytes());
}
