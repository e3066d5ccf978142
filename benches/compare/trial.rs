//! One run of `postyard bench` against one broker.

use std::env;
use std::io::{self, BufRead, BufReader};
use std::process::{Command, Stdio};
use std::slice;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use crate::process::{Process, Usage};
use crate::scenarios::{Broker, Figure, IDLE_CONNECTIONS, Scenario, Storage};
use crate::servers::Server;

/// What was measured. The meanings depend on the scenario's [`Figure`].
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    /// Messages a second, the median latency in seconds, or bytes for a connection.
    pub(crate) value: f64,
    /// The broker's CPU seconds for a message, the 99th percentile, or bytes at rest.
    pub(crate) detail: f64,
    /// How many cores the generator kept busy.
    pub(crate) generator_cores: f64,
}

pub(crate) fn run(
    server: &Server,
    broker: Broker,
    scenario: &Scenario,
    seconds: f64,
) -> Result<Sample> {
    let at_rest = server.usage();
    let mut generator = Process::spawn(&mut command(server, broker, scenario, seconds)?)?;
    let (mut marks, mut complaints) = (Vec::new(), Vec::new());
    for line in BufReader::new(generator.child.stderr.take().expect("it is piped")).lines() {
        match line? {
            line if line.contains("the measurement ") => {
                marks.push([server.usage(), Usage::of(slice::from_ref(&generator))]);
            }
            line => complaints.push(line),
        }
    }
    let output = io::read_to_string(generator.child.stdout.take().expect("it is piped"))?;
    let (status, complaints) = (generator.child.wait()?, complaints.join("; "));
    ensure!(
        status.success(),
        "the load ended with {status}: {complaints}"
    );
    if !complaints.is_empty() {
        eprintln!("{complaints}");
    }
    server.wait_for_rest();

    let [before, after] = marks[..] else {
        bail!("the load did not log its beginning and end")
    };
    let [broker_cpu, generator_cpu] = [0, 1].map(|whose| {
        after[whose]
            .cpu
            .saturating_sub(before[whose].cpu)
            .as_secs_f64()
    });
    let report: Value = serde_json::from_str(&output)?;
    let number = |field| {
        report
            .pointer(field)
            .and_then(Value::as_f64)
            .with_context(|| format!("no {field} in {report}"))
    };
    let (value, detail) = match scenario.figure {
        Figure::Rate => (
            number("/messages_per_second")?,
            broker_cpu / number("/received")?,
        ),
        Figure::Latency => (
            number("/latency_us/p50")? / 1e6,
            number("/latency_us/p99")? / 1e6,
        ),
        Figure::Memory => {
            let growth = before[0]
                .resident_bytes
                .saturating_sub(at_rest.resident_bytes);
            ensure!(growth > 0, "it did not grow, or this is not Linux");
            (
                growth as f64 / IDLE_CONNECTIONS,
                at_rest.resident_bytes as f64,
            )
        }
    };
    Ok(Sample {
        value,
        detail,
        generator_cores: generator_cpu / number("/seconds")?,
    })
}

fn command(server: &Server, broker: Broker, scenario: &Scenario, seconds: f64) -> Result<Command> {
    let mut command = Command::new(env::current_exe()?);
    command
        .args(["bench", broker.protocol(), "--json", "--timeout=60s"])
        .arg(format!("--broker=127.0.0.1:{}", server.port))
        .args(scenario.options.split(' '))
        .env("RUST_LOG", "warn,postyard_bench=debug")
        // This is meant for the broker.
        .env_remove("TOKIO_WORKER_THREADS")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    if scenario.figure != Figure::Memory {
        command.arg(format!("--duration={:.0}ms", seconds * 1e3));
    }
    if broker == Broker::Rabbitmq && scenario.storage != Storage::Default {
        command.arg("--queue-arg=x-queue-type=quorum");
    }
    Ok(command)
}
