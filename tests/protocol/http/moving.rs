//! Moving messages between queues, and sending dead letters back.

use serde_json::{Value, json};

use super::client::{Http, column};
use super::manage::{ask, command, run};
use super::{connect, start_with};
use crate::harness::{Broker, Process, assert_holds_all, cheap_hash, eventually};

fn fill(broker: &Broker, queue: &str, count: usize) -> Vec<String> {
    let bodies = Vec::from_iter((0..count).map(|number| number.to_string()));
    let lines = bodies.iter().map(|body| format!("publish {queue} {body}"));
    broker.publisher().all_ok(lines);
    bodies
}

#[track_caller]
fn post(http: &mut Http, path: &str) -> Value {
    http.ask(&format!("POST /api/queues/{path}"), "").json(200)
}

fn bodies(http: &mut Http, queue: &str) -> Value {
    column(&http.get(&format!("/api/queues/{queue}/messages")), "body")
}

#[test]
fn a_move_keeps_order_headers_and_properties() {
    let (broker, mut http) = start_with("", "queues: [{name: a}, {name: b}]");
    let mut publisher = broker.publisher();
    publisher.ok("publish-bytes a 1 priority=3 id=17 header.n:int=4\nx");
    publisher.ok("publish-bytes a 1 delay=1h\ny");
    fill(&broker, "a", 3);
    let before = http.get("/api/queues/a/messages")[0].take();
    assert_eq!(
        run(&broker, "queues move a b --count 2").success(),
        "moved 2 messages to `b`\n"
    );
    assert_eq!(http.get("/api/queues/b/messages")[0], before);

    let finished = run(&broker, "queues move a b");
    assert_eq!(
        finished.stdout,
        "moved 2 messages to `b`\nleft 1 message in `a`: delayed\n"
    );
    assert_eq!(finished.failure(), "1 message could not be moved");
    assert_eq!(bodies(&mut http, "b"), json!(["x", "0", "1", "2"]));
}

#[test]
fn a_dead_letter_goes_only_to_the_queue_where_it_died() {
    let yaml = "
exchanges: [{name: all, type: fanout}]
queues:
  - {name: a, delivery_limit: 1, dead_letter: {exchange: default, key: dead}, bindings: [{exchange: all}]}
  - {name: gone, delivery_limit: 1, dead_letter: {exchange: default, key: dead}}
  - {name: bystander, bindings: [{exchange: all}]}
  - {name: dead, delivery_limit: 1}
";
    let (broker, mut http) = start_with("", yaml);
    let mut publisher = broker.publisher();
    publisher.ok("publish dead stray").ok("publish gone orphan");
    publisher.ok("exchange fanout all").ok("publish key m");
    for (ready, queue, body) in [(2, "gone", "orphan"), (3, "a", "m")] {
        broker.subscribe_with(queue, "ack").receive(body);
        http.wait_until("/api/queues/dead", "/ready", ready);
    }
    publisher.ok("delete-queue gone");
    assert_holds_all(
        &run(&broker, "queues peek dead").success(),
        &["from `a`: delivery-limit, at 20"],
    );

    let expected = json!({
        "total": 3,
        "moved": 1,
        "queues": [{ "queue": "a", "count": 1 }],
        "left": [
            { "reason": "no queue `gone`", "count": 1 },
            { "reason": "not a dead letter", "count": 1 },
        ],
        "done": true,
        "error": null,
    });
    assert_eq!(post(&mut http, "dead/redrive"), expected);
    let back = http.get("/api/queues/a/messages")[0].take();
    assert_eq!([&back["exchange"], &back["key"]], ["all", "key"]);
    assert_eq!(column(&back["deaths"], "queue"), json!(["a"]));
    assert_eq!(bodies(&mut http, "bystander"), json!(["m"]));
    // Being passed over is not a delivery, or the limit would have dropped these.
    assert_eq!(bodies(&mut http, "dead"), json!(["stray", "orphan"]));
}

#[test]
fn a_move_stops_at_what_was_there_at_its_start() {
    // Each message comes straight back, ahead of the older ones if it has a priority.
    let yaml = "
queues:
  - {name: dead, max_priority: 1}
  - {name: loop, ttl: 1ms, dead_letter: {exchange: default, key: dead}}
";
    let (broker, mut http) = start_with("", yaml);
    let mut publisher = broker.publisher();
    publisher.write("publish-bytes loop 1 priority=1\nx\n".repeat(2500));
    assert_eq!(publisher.exactly(3 * 2500), b"ok\n".repeat(2500));
    fill(&broker, "loop", 2500);
    http.wait_until("/api/queues/dead", "/ready", 5000);
    assert_eq!(ask(&broker, "queues redrive dead")["moved"], 5000);
    http.wait_until("/api/queues/dead", "/ready", 5000);
    let last = broker.drain("dead").pop();
    assert_eq!(last.as_deref(), Some("2499"));
    assert_eq!(http.get("/api/queues/loop")["totals"]["published"], 10_000);
}

#[test]
fn a_full_queue_loses_nothing_to_a_move() {
    let (broker, mut http) = start_with("", "queues: [{name: dead}]");
    let modes = ["block", "reject", "reject-dead-letter", "drop-oldest"];
    for mode in modes {
        let dead_letter = json!({ "exchange": "default", "key": "dead" });
        let settings = json!({ "max_length": 2, "overflow": mode, "dead_letter": dead_letter });
        http.create(&format!("/api/queues/{mode}"), settings);
        broker.connect().ok("queue a");
        fill(&broker, "a", 5);
        let reason = format!("queue `{mode}` is full");
        assert_eq!(
            post(&mut http, &format!("a/move?to={mode}"))["left"],
            json!([{ "reason": reason, "count": 3 }])
        );
        assert_eq!(bodies(&mut http, mode), json!(["0", "1"]));
        assert_eq!(broker.drain("a"), ["2", "3", "4"]);
    }
    assert_eq!(bodies(&mut http, "dead"), json!([]));
}

#[test]
fn a_move_waits_for_a_full_queue_s_consumer() {
    let (broker, _) = start_with("", "queues: [{name: a}, {name: b, max_length: 5}]");
    let sent = fill(&broker, "a", 50);
    let mut consumer = broker.subscribe_with("b", "ack 1");
    let mut mover = Process::spawn(&mut command(&broker, "queues move a b"));
    for body in sent {
        let tag = consumer.receive(&body);
        consumer.send(&format!("ack {tag}"));
    }
    assert_eq!(mover.wait().success(), "moved 50 messages to `b`\n");
}

#[test]
fn a_move_that_cannot_begin_is_refused() {
    let yaml = format!(
        "queues:
  - {{name: mine}}
  - {{name: mine2}}
  - {{name: other, ttl: 1ms, dead_letter: {{exchange: default, key: mine}}}}
  - {{name: mine3, kind: stream}}
users:
  - {{name: root, password_hash: '{0}', admin: true}}
  - {{name: app, password_hash: '{0}', read: '^mine', write: '^mine'}}",
        cheap_hash("secret")
    );
    let (_broker, mut http) = start_with("", &yaml);
    http.log_in("root:secret")
        .ask("POST /api/exchanges/default/publish?key=other", "m")
        .json(202);
    http.wait_until("/api/queues/mine", "/ready", 1);
    http.log_in("app:secret");
    for (path, status, cause) in [
        ("mine/move?to=other", 403, "access refused"),
        ("mine/move?to=absent", 403, "access refused"),
        ("other/move?to=mine", 403, "access refused"),
        ("other/redrive", 403, "access refused"),
        ("mine/move?to=mine9", 404, "no queue `mine9`"),
        ("mine/move?to=mine", 400, "another queue"),
        ("mine/move", 400, "`to` is missing"),
        ("mine/move?to=mine2&count=-1", 400, "count"),
        ("mine3/move?to=mine", 400, "is a stream"),
    ] {
        http.ask(&format!("POST /api/queues/{path}"), "")
            .refused(status, cause);
    }
    let report = post(&mut http, "mine/redrive");
    assert_holds_all(
        report["left"][0]["reason"].as_str().unwrap(),
        &["access refused"],
    );
    assert_eq!(bodies(&mut http, "mine"), json!(["m"]));
}

#[test]
fn after_a_crash_each_message_is_in_exactly_one_queue() {
    let yaml = "queues: [{name: a, durable: true}, {name: b, durable: true}]";
    let (mut broker, _) = start_with("", yaml);
    let sent = fill(&broker, "a", 40_000);
    let ready = |http: &mut Http, queue| {
        let queue = http.get(&format!("/api/queues/{queue}"));
        queue["ready"].as_u64().unwrap()
    };
    for _ in 0..3 {
        let mut http = connect(&broker);
        let before = ready(&mut http, "b");
        let mut mover = connect(&broker);
        mover.send("POST /api/queues/a/move?to=b&count=13000", "");
        eventually("it moves", || ready(&mut http, "b") > before);
        broker.crash_and_restart();
        let mut http = connect(&broker);
        assert_eq!(ready(&mut http, "a") + ready(&mut http, "b"), 40_000);
    }
    ask(&broker, "queues move a b");
    assert!(broker.drain("b") == sent);
}
