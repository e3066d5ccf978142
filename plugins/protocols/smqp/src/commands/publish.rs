//! `postyard publish`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use anyhow::{Context, ensure};
use broker_core::command::Command;
use broker_core::register_command;
use postyard_cli::{InputLines, parse_header, typed_header};
use postyard_client::reconnecting::{Error, Pipeline};
use postyard_client::wire::Word;
use postyard_client::{ClientError, Property, PublishOptions, RefusalKind};
use serde_json::json;

use super::target::Target;

/// Publish a message, or each line of standard input
#[derive(Debug, clap::Parser)]
#[command(name = "publish")]
struct Publish {
    /// The routing key; with the default exchange, the name of a queue
    key: String,
    /// The message; without it, each line of standard input is one
    #[arg(allow_negative_numbers = true)]
    message: Option<OsString>,
    #[command(flatten)]
    target: Target,
    /// From 0 to 255; higher goes first in a queue that has max_priority
    #[arg(long, value_name = "N")]
    priority: Option<u8>,
    /// Expire a message that has been queued this long, such as 90s
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    ttl: Option<Duration>,
    /// Deliver no sooner than after this long, such as 1500ms
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    delay: Option<Duration>,

    /// Add a header; may be repeated. It is text, unless NAME ends in :int, :float, :bool or :null
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_header)]
    header: Vec<(String, String)>,

    /// Set id, correlation_id, content_type, content_encoding, reply_to, type or timestamp; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_property)]
    property: Vec<(Property, String)>,

    /// Fail if no queue takes a message, instead of warning
    #[arg(long)]
    mandatory: bool,
    /// Print how many messages were published, and how many of those no queue took, as JSON
    #[arg(long)]
    json: bool,
}

register_command!(Publish);

impl Command for Publish {
    async fn run(self) -> anyhow::Result<()> {
        Word::new("routing key", &self.key)?;
        let mut client = self.target.connect().await?;
        if self.mandatory {
            client.set_mandatory(true).await?;
        } else {
            // An older broker cannot tell, which costs only the warning.
            client.set_mandatory_if_supported().await?;
        }
        let mut dropped = 0;
        let published = if let Some(message) = &self.message {
            let options = self.options();
            if let Err(error) = client
                .publish_with(&self.key, message.as_bytes(), &options)
                .await
            {
                self.tolerate(error, &mut dropped)?;
            }
            1
        } else {
            let mut pipeline = client.pipeline();
            if let Err(error) = self.publish_lines(&mut pipeline, &mut dropped).await {
                return Err(self.explain_failure(error, pipeline, dropped).await);
            }
            pipeline.answered()
        };
        if dropped > 1 {
            tracing::warn!("{dropped} of {published} messages were dropped");
        }
        if self.json {
            let counts = json!({ "published": published, "unroutable": dropped });
            writeln!(io::stdout(), "{counts}")?;
        }
        Ok(())
    }
}

impl Publish {
    fn options(&self) -> PublishOptions {
        let mut options = PublishOptions::default();
        if let Some(priority) = self.priority {
            options = options.with_priority(priority);
        }
        if let Some(ttl) = self.ttl {
            options = options.with_ttl(ttl);
        }
        if let Some(delay) = self.delay {
            options = options.with_delay(delay);
        }
        for (name, text) in &self.header {
            let (name, value) = typed_header(name, text);
            options = options.with_header(name, value);
        }
        for (property, text) in &self.property {
            options = options.with_property(*property, text.as_str());
        }
        options
    }

    async fn publish_lines(
        &self,
        pipeline: &mut Pipeline<'_>,
        dropped: &mut u64,
    ) -> anyhow::Result<()> {
        let options = self.options();
        let mut input = InputLines::open();
        loop {
            let line = tokio::select! {
                biased;
                line = input.next() => line?,
                error = pipeline.drive() => {
                    self.tolerate(error, dropped)?;
                    continue;
                }
            };
            let Some((_, body)) = line else { break };
            // The error is about an earlier line, and this one has not been added.
            while let Err(error) = pipeline.publish(&self.key, body, &options).await {
                self.tolerate(error, dropped)?;
            }
        }
        while let Err(error) = pipeline.confirm().await {
            self.tolerate(error, dropped)?;
        }
        Ok(())
    }

    /// Counts a message that no queue took, and warns of the first. Any other error is returned,
    /// and with `--mandatory` so is that one.
    fn tolerate(&self, error: Error, dropped: &mut u64) -> anyhow::Result<()> {
        if error.refusal() != Some(RefusalKind::Unroutable) {
            return Err(error.into());
        }
        let cause = || self.target.explain_unroutable(&self.key);
        ensure!(!self.mandatory, "the message was dropped: {}", cause());
        if *dropped == 0 {
            tracing::warn!("the message was dropped: {}", cause());
        }
        *dropped += 1;
        Ok(())
    }

    /// Adds to an error which lines were confirmed. Later lines have already been sent, so this
    /// waits for their replies.
    async fn explain_failure(
        &self,
        error: anyhow::Error,
        mut pipeline: Pipeline<'_>,
        mut dropped: u64,
    ) -> anyhow::Error {
        let failed = pipeline.confirmed() + dropped + 1;
        while let Err(later @ Error::Client(ClientError::Refused { .. })) = pipeline.confirm().await
        {
            let _ = self.tolerate(later, &mut dropped);
        }
        let (confirmed, answered) = (pipeline.confirmed() + dropped, pipeline.answered());
        error.context(if confirmed < failed || confirmed == answered {
            format!("nothing from line {} on was confirmed", confirmed + 1)
        } else {
            format!("line {failed} failed, and {confirmed} of the first {answered} were confirmed")
        })
    }
}

fn parse_property(pair: &str) -> anyhow::Result<(Property, String)> {
    let (name, text) = pair.split_once('=').context("expected NAME=VALUE")?;
    Ok((name.parse()?, text.into()))
}
