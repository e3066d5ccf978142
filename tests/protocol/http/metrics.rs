//! Each counter counts exactly what happened.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::Command;

use super::client::Http;
use super::{connect, start, start_with};
use crate::harness::Process;

/// By what follows `postyard_`. With `PROMTOOL` set, that program checks the text too.
fn scrape(http: &mut Http) -> BTreeMap<String, f64> {
    let text = http.text("/metrics");
    if let Some(promtool) = std::env::var_os("PROMTOOL") {
        let mut check = Process::spawn(Command::new(promtool).args(["check", "metrics"]));
        check.stdin().write_all(text.as_bytes()).unwrap();
        check.wait().success();
    }
    let sample = |line: &str| {
        let (name, value) = line
            .strip_prefix("postyard_")
            .unwrap()
            .rsplit_once(' ')
            .unwrap();
        (name.to_owned(), value.parse().unwrap())
    };
    text.lines()
        .filter(|line| !line.starts_with('#'))
        .map(sample)
        .collect()
}

/// Expects these counters, written as `queue/NAME event count` or `event count`, and no other
/// event above zero.
#[track_caller]
fn assert_counted(http: &mut Http, expected: &[&str]) {
    let sample = |line: &&str| {
        let mut words = line.rsplit(' ');
        let (count, event) = (
            words.next().unwrap().parse().unwrap(),
            words.next().unwrap(),
        );
        match words.next().and_then(|of| of.split_once('/')) {
            Some((kind, name)) => (
                format!("{kind}_messages_{event}_total{{{kind}=\"{name}\"}}"),
                count,
            ),
            None => (format!("messages_{event}_total"), count),
        }
    };
    let mut counted = scrape(http);
    counted.retain(|name, count| {
        name.contains("_total") && !name.contains("_arrivals_") && *count > 0.0
    });
    assert_eq!(counted, expected.iter().map(sample).collect());
}

#[test]
fn publishes_are_counted_once_however_many_queues_take_them() {
    let yaml = "
exchanges: [{name: topics, type: topic}]
queues:
  - {name: a, bindings: [{exchange: topics, key: k}]}
  - {name: full, max_length: 1, overflow: reject, bindings: [{exchange: topics, key: k}]}
";
    let (broker, mut http) = start_with("", yaml);
    http.publish("k", "taken by both");
    http.send_publish("key=k", "taken by one")
        .response()
        .json(429);
    http.publish("other", "taken by none");
    http.ask("POST /api/exchanges/missing/publish", "refused")
        .json(404);
    broker
        .publisher()
        .all_ok(["a", "a", "nobody"].map(|key| format!("publish {key} m")));
    let expected = [
        "published 6",
        "unroutable 2",
        "rejected 1",
        "exchange/topics published 3",
        "exchange/topics unroutable 1",
        "exchange/default published 3",
        "exchange/default unroutable 1",
        "queue/a published 4",
        "queue/full published 1",
        "queue/full rejected 1",
    ];
    assert_counted(&mut http, &expected);
}

#[test]
fn deliveries_and_their_outcomes_are_counted() {
    let yaml = "queues: [{name: q, delivery_limit: 2, dead_letter: {exchange: default, key: dead}}, {name: dead}]";
    let (broker, mut http) = start_with("", yaml);
    broker
        .publisher()
        .all_ok(["bad", "good", "held", "waits"].map(|body| format!("publish q {body}")));
    let mut consumer = broker.subscribe_with("q", "ack 1");
    for (body, outcome) in [("bad", "nack"), ("bad", "nack"), ("good", "ack")] {
        let tag = consumer.receive(body);
        consumer.send(&format!("{outcome} {tag}"));
    }
    consumer.receive("held");
    http.wait_until("/api/queues/dead", "/ready", 1);
    let outcomes = [
        "published 4",
        "delivered 4",
        "redelivered 1",
        "acknowledged 1",
        "dead_lettered 1",
    ];
    let of_queue = outcomes.map(|outcome| format!("queue/q {outcome}"));
    let mut expected = vec!["exchange/default published 4", "queue/dead published 1"];
    expected.extend(
        outcomes
            .into_iter()
            .chain(of_queue.iter().map(String::as_str)),
    );
    assert_counted(&mut http, &expected);
    let metrics = scrape(&mut http);
    let gauges = [
        "messages_ready",
        "messages_unacked",
        "consumers",
        "size_bytes",
    ];
    assert_eq!(
        gauges.map(|gauge| metrics[&format!("queue_{gauge}{{queue=\"q\"}}")]),
        [1., 1., 1., 5.]
    );
}

#[test]
fn every_way_of_losing_a_message_counts_as_dropped() {
    let yaml = "
queues:
  - {name: expired, ttl: 1ms}
  - {name: trimmed, max_length: 1, overflow: drop-oldest}
  - {name: unforwarded, ttl: 1ms, dead_letter: {exchange: default, key: nobody}}
  - {name: purged}
  - {name: deleted}
";
    let (broker, mut http) = start_with("", yaml);
    for queue in ["expired", "trimmed", "unforwarded", "purged", "deleted"] {
        broker
            .publisher()
            .all_ok((0..3).map(|_| format!("publish {queue} m")));
    }
    let mut consumer = broker.subscribe_with("deleted", "ack 1");
    consumer.receive("m");
    http.ask("DELETE /api/queues/purged/messages", "").json(200);
    http.ask("DELETE /api/queues/deleted", "").json(204);
    drop(consumer);
    http.wait_until("/api/overview", "/totals/dropped", 14);
    let expected = [
        "published 15",
        "exchange/default published 15",
        "delivered 1",
        "dropped 14",
        "queue/expired published 3",
        "queue/expired dropped 3",
        "queue/trimmed published 3",
        "queue/trimmed dropped 2",
        "queue/unforwarded published 3",
        "queue/unforwarded dropped 3",
        "queue/purged published 3",
        "queue/purged dropped 3",
    ];
    assert_counted(&mut http, &expected);
}

#[test]
fn publishers_count_as_blocked_until_they_go_on_or_leave() {
    let (broker, mut http) = start_with("", "queues: [{name: q, max_length: 1}]");
    let (mut patient, mut leaving) = (broker.publisher(), connect(&broker));
    patient.ok("publish q 1").send("publish q 2");
    leaving.send("POST /api/exchanges/default/publish?key=q", "3");
    let mut expect_blocked = |count: u8| {
        http.wait_until("/api/overview", "/blocked_publishers", count.into());
        let metrics = scrape(&mut http);
        let names = [
            "blocked_publishers",
            "queue_blocked_publishers{queue=\"q\"}",
        ];
        assert_eq!(names.map(|name| metrics[name]), [f64::from(count); 2]);
    };
    expect_blocked(2);
    drop(leaving);
    expect_blocked(1);
    connect(&broker)
        .ask("DELETE /api/queues/q/messages", "")
        .json(200);
    patient.expect("ok");
    expect_blocked(0);
    assert_eq!(scrape(&mut http)["messages_published_total"], 2.0);
}

#[test]
fn each_sync_is_timed() {
    let (broker, mut http) = start_with("", "queues: [{name: durable, durable: true}, {name: q}]");
    let mut publisher = broker.publisher();
    publisher.ok("publish durable first");
    let before = scrape(&mut http);
    publisher
        .ok("publish durable 1")
        .ok("publish q 2")
        .ok("publish durable 3");
    let after = scrape(&mut http);
    let rise = |part| {
        let name = format!("sync_duration_seconds_{part}");
        after[&name] - before[&name]
    };
    assert_eq!([rise("count"), rise("bucket{le=\"+Inf\"}")], [2.0; 2]);
    assert!(rise("sum") > 0.0);
}

#[test]
fn a_name_cannot_break_out_of_its_label() {
    let (broker, mut http) = start("");
    broker.connect().ok(r#"queue a"}\né"#);
    assert_eq!(
        scrape(&mut http)[r#"queue_consumers{queue="a\"}\\né"}"#],
        0.0
    );
}
