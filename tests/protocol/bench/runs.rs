//! Against a sound broker.

use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{bench, parse};
use crate::harness::{Broker, PATIENCE, Process};
use crate::http::client::{Http, column};

const PROTOCOLS: [&str; 2] = ["smqp", "amqp"];

fn start(yaml: &str) -> Broker {
    let listeners =
        ["smqp", "amqp", "http"].map(|name| format!("{{protocol: {name}, listen: '127.0.0.1:0'}}"));
    Broker::start(&format!("{yaml}\nlisteners: [{}]", listeners.join(", ")))
}

fn run(broker: &Broker, protocol: &str, options: &str) -> Value {
    let finished = Process::run(bench(protocol, broker.address(protocol), options).arg("--json"));
    parse(&finished.success())
}

fn queues(broker: &Broker, field: &str) -> Value {
    column(&Http::connect(broker.address("http")).get("/api/queues"), field)
}

/// Starts a long run, and waits until it publishes.
fn begin(broker: &Broker, protocol: &str) -> Process {
    let options = "--rate 500 --duration 1h --json";
    let process = Process::spawn(&mut bench(protocol, broker.address(protocol), options));
    let deadline = Instant::now() + PATIENCE;
    while queues(broker, "totals")[0]["published"].as_u64().unwrap_or(0) == 0 {
        assert!(Instant::now() < deadline, "nothing is published");
        thread::sleep(Duration::from_millis(10));
    }
    process
}

#[test]
fn every_shape_of_load_arrives_whole() {
    let broker = start("");
    let shapes = [
        (3000, "--size 16"),
        (1001, "--queues 2 --publishers 3 --consumers 2 --prefetch 7"),
        (2, "--publishers 3"),
        (500, "--durable --in-flight 100"),
        (50, "--in-flight 1 --prefetch 1"),
        (3000, "--no-ack --in-flight 0 --consumers 2"),
        (10, "--size 300KiB"),
        (10, "--size 300KiB --no-ack"),
        (100, "--rate 2000 --publishers 3"),
    ];
    for protocol in PROTOCOLS {
        for (count, options) in shapes {
            let report = run(&broker, protocol, &format!("--count {count} {options}"));
            assert_eq!([&report["sent"], &report["received"]], [count; 2], "{options}: {report}");
            let latencies = ["p50", "p90", "p99", "p999", "max"];
            assert!(latencies.map(|name| report["latency_us"][name].as_u64().unwrap()).is_sorted());
        }
    }
}

#[test]
fn a_duration_ends_the_run_and_a_rate_spreads_it() {
    let broker = start("");
    for protocol in PROTOCOLS {
        let report = run(&broker, protocol, "--duration 200ms");
        assert_eq!(report["sent"], report["received"]);

        let report = run(&broker, protocol, "--duration 200ms --rate 100");
        let [sent, unsent] = ["sent", "unsent"].map(|name| report[name].as_u64().unwrap());
        assert_eq!(sent + unsent, 20);
        assert!(unsent > 0 || report["seconds"].as_f64().unwrap() >= 0.19, "{report}");
    }
}

#[test]
fn amqp_deletes_its_queues_and_smqp_names_those_that_it_leaves() {
    let broker = start("queues: [{name: bench}]");
    broker.publisher().ok("publish bench mine");
    run(&broker, "amqp", "--queues 2 --count 100");
    assert_eq!(queues(&broker, "name"), json!(["bench"]));

    let finished = Process::run(&mut bench("smqp", broker.address("smqp"), "--count 9 --durable"));
    let left = queues(&broker, "name")[1].as_str().unwrap().to_owned();
    assert!(finished.stderr.contains(&format!("{}*", left.strip_suffix('0').unwrap())));
    assert!(finished.success().contains("9 sent, 9 received"));
    assert_eq!(queues(&broker, "durable"), json!([false, true]));
    assert!(broker.drain(&left).is_empty());
    assert_eq!(broker.drain("bench"), ["mine"]);
}

#[test]
fn a_refusal_is_named_and_the_queues_are_deleted_all_the_same() {
    let broker = start("limits: {max_queues: 2, max_message_size: 1KiB}");
    for (options, cause) in [("--queues 3", "limit"), ("--size 2KiB", "406")] {
        let failure = Process::run(&mut bench("amqp", broker.address("amqp"), options)).failure();
        assert!(failure.contains("refused: ") && failure.contains(cause), "{failure}");
        assert_eq!(queues(&broker, "name"), json!([]));
    }
    let failure = Process::run(&mut bench("smqp", broker.address("smqp"), "--size 2KiB")).failure();
    assert!(failure.contains("too long"), "{failure}");
}

#[test]
fn a_signal_ends_the_run_with_its_queue_deleted() {
    let broker = start("");
    let mut process = begin(&broker, "amqp");
    process.signal(Signal::INT);
    let report = parse(&process.wait().success());
    assert_eq!(report["sent"], report["received"]);
    assert_eq!(queues(&broker, "name"), json!([]));
}

#[test]
fn a_broker_that_dies_fails_the_run() {
    for protocol in PROTOCOLS {
        let mut broker = start("");
        let mut process = begin(&broker, protocol);
        broker.kill();
        assert!(process.wait().failure().starts_with("lost the connection"));
    }
}

#[test]
fn mistakes_are_explained() {
    let broker = start("");
    let attempt = |options| Process::run(&mut bench("amqp", broker.address("smqp"), options));
    assert!(attempt("").failure().starts_with("expected AMQP"));
    assert!(attempt("--queues 5001").failure().contains("the limit is 10000"));
    for options in ["--size 15", "--size 65MiB", "--rate 0", "--count 1 --duration 1s"] {
        assert_eq!(attempt(options).status.code(), Some(2), "{options}");
    }
}
