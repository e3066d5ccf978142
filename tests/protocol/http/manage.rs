//! The commands that manage a broker, run as a user runs them.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::client::column;
use super::{start, start_with};
use crate::harness::{Broker, Finished, Process, assert_holds_all, postyard, terminal};

/// The words of `line`, aimed at this broker.
pub(super) fn command(broker: &Broker, line: &str) -> Command {
    let mut command = postyard(&Vec::from_iter(line.split(' ')));
    command.args(["--broker", broker.address("http")]);
    command
}

pub(super) fn run(broker: &Broker, line: &str) -> Finished {
    Process::run(&mut command(broker, line))
}

#[track_caller]
pub(super) fn ask(broker: &Broker, line: &str) -> Value {
    serde_json::from_str(&run(broker, &format!("{line} --json")).success()).unwrap()
}

#[test]
fn a_topology_is_made_traced_and_removed() {
    let (broker, mut http) = start("");
    let ok = |line| run(&broker, line).success();
    ok("exchanges create lost --type fanout");
    ok("exchanges create orders --type topic --durable --alternate lost");
    let create = "queues create a/b --durable --ttl 1h --retry-backoff 1s,2s --dead-letter lost \
                  --set max_priority=3";
    ok(create);
    ok(create);
    assert_holds_all(
        &run(&broker, "queues create a/b --durable").failure(),
        &["ttl from \"1h\" to null", "--replace"],
    );
    ok("bindings add orders a/b *.paid");
    let queue = ask(&broker, "queues show a/b");
    assert_eq!(
        ["ttl", "retry_backoff", "max_priority"].map(|key| queue[key].clone()),
        [json!("1h"), json!(["1s", "2s"]), json!(3)]
    );
    assert_eq!(queue["bindings"], http.get("/api/bindings"));
    assert_holds_all(&ok("queues show a/b"), &["exchange=lost", "*.paid"]);
    assert_eq!(
        ok("exchanges route orders eu.paid"),
        "it would reach: a/b\n\nEXCHANGE  KEY     QUEUE\norders    *.paid  a/b\n"
    );
    assert_eq!(
        ok("exchanges route orders eu"),
        "no queue would get it\nnothing matches in `orders`, so its alternate `lost` gets it\n"
    );

    let mistyped = run(&broker, "bindings remove orders a/b *.payd").failure();
    assert!(mistyped.starts_with("there is no binding"), "{mistyped}");
    ok("bindings remove orders a/b *.paid");
    assert_eq!(ask(&broker, "bindings"), json!([]));
    ok("queues create a/b --durable --replace");
    assert_eq!(http.get("/api/queues")[0]["ttl"], Value::Null);
    ok("queues delete a/b");
    ok("exchanges delete orders");
    assert_eq!(ask(&broker, "queues"), json!([]));
    assert_eq!(
        column(&ask(&broker, "exchanges"), "name"),
        json!(["default", "lost", "topics"])
    );
}

#[test]
fn a_message_cannot_control_the_terminal() {
    let (broker, _) = start_with("", "queues: [{name: q}]");
    let body = "\x1b[2J\u{9b}0m\u{202e}\n";
    let line = format!("publish-bytes q {} header.%1b=%07 id=%1b", body.len());
    broker.publisher().ok(&format!("{line}\n{body}"));
    let text = run(&broker, "queues peek q").success();
    assert_holds_all(&text, &[r"\u{1b}[2J\u{9b}0m\u{202e}\n", r"\u{1b}=\u{7}"]);
    let json = run(&broker, "queues --json peek q").success();
    for printed in [&text, &json] {
        assert!(!printed.replace('\n', "").contains(char::is_control));
    }
    let messages: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(messages[0]["body"], body);
}

#[test]
fn only_a_terminal_is_asked_before_messages_are_destroyed() {
    let (broker, mut http) = start_with("", "queues: [{name: q}]\n");
    let answer = |line: &str, typed: &str| {
        let (mut keyboard, input) = terminal();
        keyboard.write_all(typed.as_bytes()).unwrap();
        let mut command = command(&broker, line);
        let output = command.stdin(input).stdout(Stdio::null()).output().unwrap();
        let asked = String::from_utf8(output.stderr).unwrap();
        (output.status.success(), asked)
    };
    http.create("/api/vhosts/shop", json!({}));
    broker.publisher().ok("publish q one");
    for line in [
        "queues purge q",
        "queues delete q",
        "vhosts delete shop",
        "policies set short q --max-length 1",
    ] {
        let (is_done, asked) = answer(line, "\n");
        assert!(!is_done && asked.contains("? [y/N]"), "{line}: {asked}");
    }
    assert_eq!(http.get("/api/queues/q")["ready"], 1);
    assert_eq!(
        answer("queues purge q", "y\n"),
        (true, "Drop 1 message from queue `q`? [y/N] ".into())
    );
    assert_eq!(http.get("/api/queues/q")["ready"], 0);
    assert_eq!(answer("vhosts delete shop --yes", ""), (true, "".into()));
    assert_eq!(ask(&broker, "queues delete q"), json!({ "deleted": "q" }));
}

#[test]
fn a_consumer_is_listed_and_its_connection_closed() {
    let (broker, _) = start_with("", "queues: [{name: q}]");
    broker.publisher().ok("publish q one");
    let mut consumer = broker.subscribe_with("q", "ack 7");
    consumer.receive("one");
    let listed = ask(&broker, "consumers --queue q")[0].take();
    assert_eq!([&listed["prefetch"], &listed["unacked"]], [7, 1]);
    let peer = consumer.socket().local_addr().unwrap().to_string();
    assert_holds_all(&run(&broker, "connections").success(), &[&peer]);
    let close = format!("connections close {} --reason bye", listed["connection"]);
    run(&broker, &close).success();
    consumer.expect("error connection closed: bye");
}

#[test]
fn virtual_hosts_and_policies_are_set_and_deleted() {
    let (broker, _) = start("");
    ask(&broker, "vhosts set shop --max-queues 5 --description old");
    let vhost = ask(&broker, "vhosts set shop --max-connections 9");
    assert_eq!(
        [&vhost["description"], &vhost["limits"]],
        [
            &json!("old"),
            &json!({ "max_connections": 9, "max_queues": 5 })
        ]
    );
    let vhost = ask(&broker, "vhosts set shop --no-limits");
    assert_eq!(vhost["limits"]["max_queues"], Value::Null);

    ask(&broker, "queues --vhost shop create jobs");
    ask(&broker, "policies set short ^j --ttl 1m --vhost shop");
    let show = || ask(&broker, "queues show jobs --vhost shop");
    assert_eq!(show()["effective"]["ttl"], "1m");
    assert_holds_all(
        &run(&broker, "policies --vhost shop").success(),
        &["ttl=1m"],
    );
    ask(&broker, "policies delete short --vhost shop");
    assert_eq!(show()["policy"], Value::Null);
    ask(&broker, "vhosts delete shop");
    assert_eq!(column(&ask(&broker, "vhosts"), "name"), json!(["/"]));
}

#[test]
fn one_command_adds_a_user_to_a_virtual_host() {
    let (broker, mut http) = start_with("", "vhosts: [{name: shop}, {name: logs}]");
    assert_holds_all(&run(&broker, "users set app").failure(), &["--admin"]);
    Process::feed(&mut command(&broker, "users set root --admin"), "top\n").success();
    let as_root = |line: &str| {
        let mut command = command(&broker, &format!("{line} --user root"));
        command.env("POSTYARD_PASSWORD", "top");
        command
    };
    let ok = |line| Process::run(&mut as_root(line)).success();
    Process::feed(&mut as_root("users set app --vhost shop"), "secret\n").success();
    let mut app = broker.connect();
    app.ok("auth app secret").ok("vhost shop").ok("queue jobs");

    ok(r"users set app --vhost logs --read ^a\.");
    ok("users set app --vhost logs --write ^b");
    // Naming the virtual host again does not widen what they may do there.
    assert_eq!(
        ok("users set app --vhost logs --tags monitoring"),
        r"NAME  ADMIN  TAGS        VHOST  CONFIGURE  WRITE  READ
app   false  monitoring  logs   -          ^b     ^a\.
app   false  monitoring  shop   .*         .*     .*
"
    );
    ok("users delete app --vhost shop");
    let user = http.log_in("root:top").get("/api/users/app");
    assert_eq!(user["vhosts"].as_object().unwrap().len(), 1);
    ok("users set app --admin --tags administrator");
    ok("users delete app --vhost logs");
    // With no entry there, an admin could do everything.
    assert_eq!(http.get("/api/permissions/app?vhost=logs")["read"], "");
    ok("users set app --admin=false");
    let user = http.get("/api/users/app");
    assert_eq!(json!([user["admin"], user["tags"]]), json!([false, []]));
    ok("users delete app");
    assert_eq!(column(&http.get("/api/users"), "name"), json!(["root"]));
}

#[test]
fn a_setting_that_would_discard_messages_must_be_accepted() {
    let (broker, mut http) = start_with("", "");
    run(&broker, "queues create q --durable").success();
    broker.publisher().ok("publish q 1").ok("publish q 2");
    let line = "queues create q --durable --max-length 1 --overflow drop-oldest --replace";
    assert_holds_all(&run(&broker, line).failure(), &["--accept-loss"]);
    run(&broker, &format!("{line} --accept-loss")).success();
    http.wait_until("/api/queues/q", "/ready", 1);
}
