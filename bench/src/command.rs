//! The command line.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use broker_core::command::Command;
use broker_core::net::client::SecurityArgs;
use broker_core::net::{Address, raise_descriptor_limit, termination};
use broker_core::register_command;
use bytesize::ByteSize;
use clap::builder::PossibleValuesParser;
use clap::value_parser;
use tokio_util::sync::CancellationToken;

use crate::driver::{self, Settings};
use crate::payload::HEAD_BYTES;
use crate::report::Report;
use crate::run::Run;
use crate::schedule::Schedule;

/// It keeps a publisher's number within a body's head.
const MAX_CONNECTIONS: u64 = 10_000;
const MAX_SIZE: ByteSize = ByteSize::mib(64);

/// Load a broker, measure throughput and latency, and verify every message
#[derive(Debug, clap::Parser)]
#[command(name = "bench")]
struct Bench {
    /// The protocol to speak
    #[arg(value_parser = protocols())]
    protocol: String,
    /// The broker's host:port [default: the protocol's port on 127.0.0.1]
    #[arg(long, value_name = "ADDR")]
    broker: Option<Address>,
    #[command(flatten)]
    security: SecurityArgs,
    #[command(flatten)]
    load: Load,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Load {
    /// How many queues to make
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pub(crate) queues: u16,
    /// Publishing connections for each queue
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pub(crate) publishers: u16,
    /// Consuming connections for each queue, which share its messages
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pub(crate) consumers: u16,
    /// The size of a body, from 16 to 64MiB
    #[arg(long, value_name = "BYTES", default_value = "128", value_parser = parse_size)]
    pub(crate) size: usize,
    /// Use durable queues and persistent messages
    #[arg(long)]
    pub(crate) durable: bool,
    /// Deliveries that a consumer may hold unacknowledged
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u16).range(1..))]
    prefetch: u16,
    /// Consume without acknowledgements
    #[arg(long, conflicts_with = "prefetch")]
    no_ack: bool,
    /// Messages that a publisher may have unconfirmed; with 0 it waits for no confirms
    #[arg(long, value_name = "N", default_value_t = 1000)]
    pub(crate) in_flight: u64,
    /// Messages a second, in all; latency then counts from when each was due [default: flat out]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    pub(crate) rate: Option<u64>,
    /// How long to publish
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub(crate) duration: Duration,
    /// Publish this many messages in all, however long it takes
    #[arg(long, value_name = "N", conflicts_with = "duration", value_parser = value_parser!(u64).range(1..))]
    pub(crate) count: Option<u64>,
    /// Give up on the missing messages when none is confirmed or received for this long
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub(crate) timeout: Duration,
}

register_command!(Bench);

impl Command for Bench {
    async fn run(self) -> Result<()> {
        let report = self.measure().await?;
        let text = if self.json { serde_json::to_string(&report)? } else { report.to_string() };
        let printed = writeln!(io::stdout(), "{text}");
        if let Some(faults) = report.faults() {
            bail!("verification failed: {faults}; see the broker's log");
        }
        Ok(printed?)
    }
}

impl Bench {
    /// The first signal ends the publishing, and the second everything.
    async fn measure(&self) -> Result<Report> {
        let run = self.plan()?;
        raise_descriptor_limit();
        let first = termination()?;
        let signals = async {
            first.await;
            let second = termination()?;
            run.interrupt.cancel();
            second.await;
            bail!("interrupted twice, so queues named postyard-bench-* may be left on the broker")
        };
        tokio::select! {
            outcome = run.perform() => outcome,
            outcome = signals => outcome,
        }
    }

    fn plan(&self) -> Result<Run<'_>> {
        let load = &self.load;
        let connections =
            u64::from(load.queues) * (u64::from(load.publishers) + u64::from(load.consumers));
        ensure!(
            connections <= MAX_CONNECTIONS,
            "that takes {connections} connections, and the limit is {MAX_CONNECTIONS}; \
             lower --queues, --publishers or --consumers"
        );
        let driver = driver::registered().find(|driver| driver.protocol() == self.protocol);
        let driver = driver.context("unknown protocol")?;
        let settings = Settings {
            broker: self.broker.clone().unwrap_or_else(|| Address::loopback(driver.default_port())),
            security: self.security.load()?,
            size: load.size,
            is_durable: load.durable,
            has_confirms: load.in_flight > 0,
            prefetch: load.prefetch(),
        };
        let id = getrandom::u64().context("cannot get a random name for the queues")?;
        Ok(Run { driver, settings, load, id, interrupt: CancellationToken::new() })
    }
}

impl Load {
    pub(crate) fn prefetch(&self) -> Option<u16> {
        (!self.no_ack).then_some(self.prefetch)
    }

    pub(crate) fn schedule(&self) -> Schedule {
        let in_duration = |rate| {
            let count = self.duration.as_nanos().saturating_mul(u128::from(rate));
            count.div_ceil(1_000_000_000).try_into().unwrap_or(u64::MAX)
        };
        Schedule {
            publishers: u64::from(self.queues) * u64::from(self.publishers),
            count: self.count.or(self.rate.map(in_duration)),
            rate: self.rate,
        }
    }
}

fn protocols() -> PossibleValuesParser {
    let mut names: Vec<_> = driver::registered().map(|driver| driver.protocol()).collect();
    names.sort_unstable();
    PossibleValuesParser::new(names)
}

fn parse_size(text: &str) -> Result<usize> {
    let size =
        text.parse().ok().filter(|size| (ByteSize(HEAD_BYTES as u64)..=MAX_SIZE).contains(size));
    Ok(size.with_context(|| format!("use {HEAD_BYTES} bytes to {MAX_SIZE}"))?.0 as usize)
}

fn parse_duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text)?;
    ensure!(!duration.is_zero(), "it must be longer than 0");
    Ok(duration)
}
