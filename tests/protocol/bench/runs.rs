//! Against a sound broker.

use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{bench, parse};
use crate::harness::{Broker, Process, TIMEOUT, listeners};
use crate::http::client::{Http, column};

const PROTOCOLS: [&str; 2] = ["smqp", "amqp"];

fn start(yaml: &str) -> Broker {
    Broker::start(&(listeners(["smqp", "amqp", "http"].map(|protocol| (protocol, ""))) + yaml))
}

fn run(broker: &Broker, protocol: &str, options: &str) -> Value {
    let finished = Process::run(bench(protocol, broker.address(protocol), options).arg("--json"));
    parse(&finished.success())
}

fn queues(broker: &Broker, field: &str) -> Value {
    column(
        &Http::connect(broker.address("http")).get("/api/queues"),
        field,
    )
}

#[track_caller]
fn eventually(mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !is_so() {
        assert!(Instant::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(3));
    }
}

/// Starts a long run, and waits until it publishes.
fn begin(broker: &Broker, protocol: &str, options: &str) -> Process {
    let options = format!("--rate 500 --duration 1h --json {options}");
    let process = Process::spawn(&mut bench(protocol, broker.address(protocol), &options));
    eventually(|| {
        queues(broker, "totals")[0]["published"]
            .as_u64()
            .unwrap_or(0)
            > 0
    });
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
        (50, "--backlog 1 --in-flight 0"),
        (1000, "--bindings 300 --queues 2 --publishers 2"),
    ];
    for protocol in PROTOCOLS {
        for (count, options) in shapes {
            let report = run(&broker, protocol, &format!("--count {count} {options}"));
            assert_eq!(
                [&report["sent"], &report["received"]],
                [count; 2],
                "{options}: {report}"
            );
            let latencies = ["p50", "p90", "p99", "p999", "max"];
            assert!(
                latencies
                    .map(|name| report["latency_us"][name].as_u64().unwrap())
                    .is_sorted()
            );
        }
    }
}

#[test]
fn a_fanout_gives_every_queue_every_message() {
    let broker = start("");
    for protocol in PROTOCOLS {
        let options = "--fanout --queues 3 --publishers 2 --consumers 2 --count 501";
        let report = run(&broker, protocol, options);
        assert_eq!(
            [&report["sent"], &report["received"]],
            [501, 1503],
            "{report}"
        );
    }
}

#[test]
fn bindings_are_made_and_go_on_changing() {
    for protocol in PROTOCOLS {
        let broker = start("");
        let mut process = begin(&broker, protocol, "--bindings 7 --rebind 100");
        let mut http = Http::connect(broker.address("http"));
        let name = queues(&broker, "name")[0].as_str().unwrap().to_owned();
        let path = format!(
            "/api/bindings?exchange={}x",
            name.strip_suffix('0').unwrap()
        );
        let mut bindings = || column(&http.get(&path), "key").as_array().unwrap().len();
        for count in [7, 8, 7] {
            eventually(|| bindings() == count);
        }
        process.signal(Signal::INT);
        assert!(
            parse(&process.wait().success())["rebinds"]
                .as_u64()
                .unwrap()
                >= 1
        );
    }
}

#[test]
fn consumers_can_wait_until_publishing_is_over() {
    for protocol in PROTOCOLS {
        let broker = start("");
        let mut process = begin(&broker, protocol, "--durable --consume-later");
        assert_eq!(queues(&broker, "consumers"), json!([0]));
        process.signal(Signal::INT);
        let report = parse(&process.wait().success());
        assert_eq!(
            [&report["received"], &report["latency_us"]],
            [&report["sent"], &Value::Null]
        );
    }
}

#[test]
fn queue_arguments_reach_the_broker_with_their_types() {
    let broker = start("");
    let typed = "--count 9 --queue-arg x-expires=60000 --queue-arg x-single-active-consumer=true";
    run(&broker, "amqp", typed);
    for (protocol, cause) in [
        ("amqp", "a quorum queue must be durable"),
        ("smqp", "use AMQP"),
    ] {
        let options = "--queue-arg x-queue-type=quorum";
        let failure =
            Process::run(&mut bench(protocol, broker.address(protocol), options)).failure();
        assert!(failure.contains(cause), "{failure}");
    }
}

#[test]
fn smqp_s_queues_and_exchange_are_deleted_by_itself_or_over_amqp() {
    let (broker, other) = (start(""), start(""));
    let exchanges = || {
        column(
            &Http::connect(broker.address("http")).get("/api/exchanges"),
            "name",
        )
    };
    let before = exchanges();
    let run = |cleaner: &Broker| {
        let url = format!("amqp://{}", cleaner.address("amqp"));
        let options = format!("--fanout --queues 2 --count 9 --delete-via {url}");
        Process::run(&mut bench("smqp", broker.address("smqp"), &options)).stderr
    };
    assert_eq!(run(&broker), "");
    let options = "--fanout --queues 2 --count 9";
    let alone = Process::run(&mut bench("smqp", broker.address("smqp"), options));
    assert_eq!(alone.stderr, "");
    assert_eq!((queues(&broker, "name"), exchanges()), (json!([]), before));
    assert!(run(&other).contains("are left on the broker"));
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
        assert!(
            unsent > 0 || report["seconds"].as_f64().unwrap() >= 0.19,
            "{report}"
        );
    }
}

#[test]
fn a_run_deletes_its_own_queues_and_no_other() {
    let broker = start("queues: [{name: bench}]");
    broker.publisher().ok("publish bench mine");
    run(&broker, "amqp", "--queues 2 --count 100");
    assert_eq!(queues(&broker, "name"), json!(["bench"]));

    run(&broker, "smqp", "--count 9 --durable");
    assert_eq!(queues(&broker, "name"), json!(["bench"]));
    assert_eq!(broker.drain("bench"), ["mine"]);
}

#[test]
fn a_refusal_is_named_and_the_queues_are_deleted_all_the_same() {
    let broker = start("limits: {max_queues: 2, max_message_size: 1KiB}");
    for (options, cause) in [("--queues 3", "limit"), ("--size 2KiB", "406")] {
        let failure = Process::run(&mut bench("amqp", broker.address("amqp"), options)).failure();
        assert!(
            failure.contains("refused: ") && failure.contains(cause),
            "{failure}"
        );
        assert_eq!(queues(&broker, "name"), json!([]));
    }
    let failure = Process::run(&mut bench("smqp", broker.address("smqp"), "--size 2KiB")).failure();
    assert!(failure.contains("too long"), "{failure}");
}

#[test]
fn a_signal_ends_the_run_with_its_queue_deleted() {
    let broker = start("");
    let mut process = begin(&broker, "amqp", "");
    process.signal(Signal::INT);
    let report = parse(&process.wait().success());
    assert_eq!(report["sent"], report["received"]);
    assert_eq!(queues(&broker, "name"), json!([]));
}

#[test]
fn a_broker_that_dies_fails_the_run() {
    for protocol in PROTOCOLS {
        let mut broker = start("");
        let mut process = begin(&broker, protocol, "");
        broker.kill();
        assert!(process.wait().failure().starts_with("lost the connection"));
    }
}

#[test]
fn mistakes_are_explained() {
    let broker = start("");
    let attempt = |options| Process::run(&mut bench("amqp", broker.address("smqp"), options));
    assert!(attempt("").failure().starts_with("expected AMQP"));
    assert!(
        attempt("--queues 5001")
            .failure()
            .contains("the limit is 10000")
    );
    assert!(
        attempt("--queues 2 --bindings 500001")
            .failure()
            .contains("the limit is 1000000")
    );
    assert!(
        attempt("--consume-later --in-flight 0")
            .failure()
            .contains("raise --in-flight")
    );
    for options in [
        "--size 15",
        "--size 65MiB",
        "--rate 0",
        "--count 1 --duration 1s",
        "--fanout --bindings 1",
        "--fanout --rebind 1",
        "--rebind 1",
        "--queue-arg x",
        "--delete-via ftp://127.0.0.1:1",
    ] {
        assert_eq!(attempt(options).status.code(), Some(2), "{options}");
    }
}
