//! A newcomer's likely mistakes, and the forms that they are likely to guess.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::commands::{feed, run};
use crate::harness::{Broker, Process, assert_holds_all, listeners, postyard};

#[test]
fn a_message_that_no_queue_takes_is_not_dropped_in_silence() {
    let broker = Broker::start("queues: [{name: billing}]");
    let warned = run(&broker, "publish biling hi");
    assert_holds_all(&warned.stderr, &["WARN", "there is no queue `biling`"]);
    warned.success();
    let failure = run(&broker, "publish biling hi --mandatory").failure();
    assert_holds_all(&failure, &["there is no queue `biling`"]);

    let lines = "line\n".repeat(30_000);
    let warned = feed(&broker, "publish biling --json", &lines);
    assert_eq!(warned.stderr.lines().count(), 2, "{warned:?}");
    let counts: Value = serde_json::from_str(&warned.success()).unwrap();
    assert_eq!(counts, json!({ "published": 30_000, "unroutable": 30_000 }));
    let failure = feed(&broker, "publish biling --mandatory", "a\nb\n").failure();
    assert_holds_all(&failure, &["from line 1 on", "there is no queue"]);

    let taken = run(&broker, "publish billing hi --mandatory");
    assert_eq!((taken.status.code(), &*taken.stderr), (Some(0), ""));
    assert_eq!(broker.drain("billing"), ["hi"]);
}

#[test]
fn an_exchange_that_exists_needs_no_type() {
    let broker = Broker::start("exchanges: [{name: orders, type: topic}]");
    run(
        &broker,
        "subscribe q --exchange orders --bind a.* --count 0",
    )
    .success();
    let publish = "publish a.b hi --exchange orders --header n:int=3 --property id=7";
    run(&broker, publish).success();
    let printed = run(&broker, "subscribe q --count 1 --json").success();
    let expected = json!({
        "tag": 1,
        "key": "a.b",
        "headers": { "n": 3 },
        "properties": { "id": "7" },
        "body": "hi",
        "encoding": "utf-8",
    });
    assert_eq!(serde_json::from_str::<Value>(&printed).unwrap(), expected);
    let failure = run(&broker, "publish k m --exchange odrers").failure();
    assert_holds_all(&failure, &["no exchange `odrers`", "--type"]);
}

#[test]
fn check_and_serve_take_the_file_in_either_form() {
    let mut broker = Broker::start("");
    broker.stop();
    let file = broker.config_file();
    for arguments in [&["check"][..], &["check", "--config"]] {
        let printed = Process::run(postyard(arguments).arg(&file)).success();
        assert!(printed.starts_with("ok\n"));
    }
    let mut server = Process::spawn(postyard(&["serve", "--accept-loss"]).arg(&file));
    assert!(server.line().unwrap().starts_with("smqp listening on"));
    server.signal(Signal::TERM);
    server.wait().success();
}

#[test]
fn the_shell_knows_exit_and_quit() {
    for word in ["exit", "QUIT"] {
        let finished = Process::feed(&mut postyard(&["shell"]), format!("{word}\nhelp\n"));
        assert_eq!(finished.success(), "");
    }
}

#[test]
fn another_protocol_s_port_is_named() {
    let broker = Broker::start(&listeners(
        ["smqp", "http", "amqp", "mqtt"].map(|it| (it, "")),
    ));
    let began = Instant::now();
    let mut running = Vec::new();
    for (arguments, expected) in [(&["publish", "k", "m"][..], "smqp"), (&["queues"], "http")] {
        for (found, address) in broker.addresses.iter().filter(|(it, _)| it != expected) {
            let process = Process::spawn(postyard(arguments).args(["--broker", address]));
            let cause = format!("{found}, not {expected}").to_uppercase();
            running.push((process, cause.replace("NOT", "not")));
        }
    }
    for (mut process, cause) in running {
        assert_holds_all(&process.wait().failure(), &[&cause]);
    }
    assert!(began.elapsed() < Duration::from_secs(10));
}

#[test]
fn the_file_may_bind_to_amqp_s_own_exchanges() {
    let queues = "queues: [{name: q, bindings: [{exchange: amq.topic, key: '#'}]}]";
    let broker = Broker::start(&(listeners([("smqp", ""), ("amqp", "")]) + queues));
    run(&broker, "publish k m --exchange amq.topic").success();
    assert_eq!(broker.drain("q"), ["m"]);
}

#[test]
fn smqp_deletes_and_can_refuse_what_no_queue_takes() {
    let broker = Broker::start("");
    broker
        .connect()
        .answers("use-exchange x", "error no exchange `x`")
        .ok("exchange fanout x")
        .ok("queue q")
        .ok("bind none")
        .ok("mandatory on")
        .ok("publish k taken")
        .ok("delete-queue q")
        .answers("publish k m", "error unroutable: no queue took the message")
        .ok("MANDATORY off")
        .ok("publish k dropped")
        .answers("delete-queue q", "error no queue `q`")
        .ok("delete-exchange x")
        .answers("publish k m", "error no exchange `x`")
        .answers("delete-queue", "error usage: delete-queue <name>")
        .answers("mandatory", "error usage: mandatory <on|off>")
        .answers("delete q", "error usage: <command> <args>");
}

#[test]
fn the_port_of_rabbitmq_s_api_is_named() {
    let broker = Broker::start(&(listeners([("rabbitmq-api", "")]) + "queues: [{name: q}]"));
    for arguments in [&["queues"][..], &["queues", "show", "q"]] {
        let address = ["--broker", broker.address("rabbitmq-api")];
        let failure = Process::run(postyard(arguments).args(address)).failure();
        assert_holds_all(&failure, &["RabbitMQ's management API"]);
    }
}
