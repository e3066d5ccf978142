//! MicroMQ, in raw frames.

pub(crate) mod client;

mod discovery;
mod limits;
mod persistence;
mod system;
mod topics;

use std::fs;
use std::time::{Duration, Instant};

use self::client::MicroMq;
use crate::harness::{Broker, Client, PATIENCE};

/// A MicroMQ listener with these options, beside one for SMQP.
fn config(options: &str) -> String {
    let listen = "listen: '127.0.0.1:0'";
    format!("listeners: [{{protocol: smqp, {listen}}}, {{protocol: micromq, {listen}, {options}}}]")
}

fn start(options: &str) -> Broker {
    Broker::start(&config(options))
}

fn subscriber(broker: &Broker, topics: &str) -> MicroMq {
    let mut client = MicroMq::connect(broker);
    client.subscribe(topics);
    client
}

fn smqp_publisher(broker: &Broker) -> Client {
    let mut client = broker.connect();
    client.ok("exchange topic topics");
    client
}

/// A body of 8 KiB. `FLOOD` of them are far more than a socket's buffers hold.
fn large(number: usize) -> String {
    format!("{number:.<8192}")
}

const FLOOD: usize = 2000;

fn flood(broker: &Broker, topic: &str, numbers: std::ops::Range<usize>) {
    smqp_publisher(broker).all_ok(numbers.map(|n| format!("publish {topic} {}", large(n))));
}

/// Skips to the next report that has all of these lines.
#[track_caller]
fn await_report(watcher: &mut MicroMq, lines: &[&str]) {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let report = watcher.frame();
        if lines.iter().all(|wanted| report.lines().any(|line| line.trim() == *wanted)) {
            return;
        }
        assert!(Instant::now() < deadline, "{report}");
    }
}

/// Waits for a spell of this length in which none of the broker's threads runs.
#[track_caller]
fn await_rest(broker: &Broker, spell: Duration) {
    let activity = || {
        let threads = fs::read_dir(format!("/proc/{}/task", broker.process.id())).unwrap();
        let statuses = threads.flat_map(|thread| fs::read_to_string(thread?.path().join("status")));
        let statuses: String = statuses.collect();
        let is_telling = |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
        statuses.lines().filter(is_telling).collect::<String>()
    };
    let deadline = Instant::now() + PATIENCE;
    loop {
        let before = activity();
        assert!(before.contains("ctxt_switches"));
        std::thread::sleep(spell);
        if activity() == before && !before.contains("running") {
            return;
        }
        assert!(Instant::now() < deadline, "it never rests");
    }
}
