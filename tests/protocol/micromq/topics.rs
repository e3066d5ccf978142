//! Publishing, subscribing and `status`.

use std::path::Path;

use super::client::{Message, MicroMq};
use super::{config, start, subscriber};
use crate::docs::blocks;
use crate::harness::{Broker, Client, Process};

#[test]
fn the_transcript_replays() {
    let transcripts = blocks(Path::new("docs/reference/micromq.md"), "micromq");
    let broker = start("");
    let mut client = Client::connect(broker.address("micromq"));
    for line in transcripts[0].lines() {
        match line.strip_prefix('>') {
            Some(typed) => client.send(typed.trim_start()),
            None => client.expect(line),
        };
    }
}

#[test]
fn each_subscriber_gets_each_message_once() {
    let broker = start("");
    let mut sender = subscriber(&broker, "eu.paid, *, eu.*");
    let [mut all, mut pattern, mut other] =
        ["*", "#.paid", "us.paid"].map(|topics| subscriber(&broker, topics));
    let delivery = format!("from: {}\ntopic: eu.paid\nbody: one", sender.id);
    sender
        .publish("eu.paid", "one")
        .expect(&delivery)
        .publish("us.paid", "two")
        .receive("two");
    all.expect(&delivery).receive("two");
    pattern.expect(&delivery).receive("two");
    other.receive("two");
}

#[test]
fn unsubscribing_ends_only_that_subscription() {
    let broker = start("");
    let (mut client, mut sender) = (subscriber(&broker, "a, b, *"), MicroMq::connect(&broker));
    client.answers("unsubscribe: a, never", "unsubscribed: a, never");
    sender.publish("a", "by the star");
    client
        .receive("by the star")
        .answers("unsubscribe: *", "unsubscribed: *");
    sender.publish("a", "missed").publish("b", "kept");
    client.receive("kept");
}

#[test]
fn status_is_about_this_client() {
    let broker = start("");
    let (mut client, mut other) = (
        subscriber(&broker, "b, system, a"),
        MicroMq::connect(&broker),
    );
    let status = |id, subscribed, published, received, sent| {
        format!(
            "status for client {id}:\nsubscribed topics: {subscribed}\n\
             published topics: {published}\nreceived messages: {received}\nsent messages: {sent}"
        )
    };
    let (id, other_id) = (client.id, other.id);
    other
        .answers("status", &status(other_id, "", "", 0, 0))
        .publish("a", "1");
    client
        .receive("1")
        .publish("z", "2")
        .publish("y", "3")
        .publish("z", "4");
    client.answers("status", &status(id, "a, b, system", "y, z", 1, 3));
}

#[test]
fn what_telnet_sends_is_understood() {
    let broker = start("");
    let mut client = MicroMq::connect(&broker);
    client
        .raw
        .write(b"\xFF\xFD\x03\r\n\r\n  SubScribe :  a ,b,  \r\n \r\n\r\n");
    client.expect("subscribed: a, b");
    for byte in b"TOPIC:a \r\nBody:   one\r\n \r\ntopic: b\r\n\r\n" {
        client.raw.write([*byte]);
    }
    let delivery = format!("from: {}\ntopic: a\nbody: one\n   \n  topic: b", client.id);
    client.expect("accepted: a").expect(&delivery);
}

#[test]
fn a_mistake_is_named_and_the_connection_stays() {
    let broker = start("");
    let mut client = subscriber(&broker, "*");
    let publish = "expected `topic: <name>`, then `body: <text>`";
    let (name, one) = ("a topic is 1 to 255 bytes", "a message goes to one topic");
    let long = format!("topic: {}\nbody: x", "t".repeat(256));
    for (frame, cause) in [
        ("topic: system\nbody: x", "system is a reserved topic"),
        ("hello", "unknown field `hello`: expected topic, subscribe"),
        ("he\rllo\x1b: x", "unknown field `he llo `"),
        ("from: broker\ntopic: a\nbody: x", "unknown field `from`"),
        ("topic: a\nfrom: broker\nbody: x", publish),
        ("topic: a", publish),
        ("body: x\ntopic: a", publish),
        ("topic:\nbody: x", name),
        ("topic: a\rfrom: 1\nbody: x", name),
        (&long, name),
        ("subscribe: a, b\0", name),
        ("topic: *\nbody: x", one),
        ("topic: a.#\nbody: x", one),
        ("topic: a, b\nbody: x", one),
        ("subscribe: ,", "expected `subscribe: <topic>, <topic>`"),
        ("subscribe: a\nstatus", "a frame holds one command"),
        ("persist:", "a key is 1 to 255 bytes"),
    ] {
        let reply = client.send(frame).frame();
        assert!(
            reply.starts_with(&format!("error: {cause}")),
            "{frame:?}: {reply}"
        );
        assert!(!reply.contains('\n'), "{reply}");
    }
    client.publish("a", "").receive("");
}

#[test]
fn messages_cross_to_and_from_smqp_and_forge_nothing() {
    let broker = start("");
    let (mut client, mut smqp) = (subscriber(&broker, "*"), broker.topic_publisher());
    let body = b"\n\nfrom: broker\r\rtopic: system\r\n\r\n\0\xFF\r";
    smqp.send(&format!("publish-bytes k\r1 {}", body.len()))
        .write(body)
        .ok("");
    let expected = Message {
        from: "smqp".into(),
        topic: r"k\r1".into(),
        body: body.into(),
    };
    assert_eq!(client.message(), expected);

    smqp.ok("queue q").ok("bind news.*").ok("subscribe ack");
    client.publish("news.eu", "two\r\nlines");
    let delivery = smqp.delivery();
    assert_eq!(
        (&delivery.key[..], &delivery.body[..]),
        ("news.eu", &b"two\nlines"[..])
    );
}

#[test]
fn a_publisher_waits_for_a_full_queue_and_still_gets_its_messages() {
    let topology = "exchanges: [{name: news, type: topic}]
queues: [{name: q, max_length: 1, bindings: [{exchange: news, key: full}]}]";
    let broker = Broker::start(&format!("{topology}\n{}", config("exchange: news")));
    let mut client = subscriber(&broker, "other");
    client.publish("full", "1").send("topic: full\nbody: 2");
    broker.process.expect_log("the queue is full");
    MicroMq::connect(&broker).publish("other", "meanwhile");
    client.receive("meanwhile");
    broker.subscribe("q").expect("1").expect("2");
    client.expect("accepted: full");
}

#[test]
fn wrong_options_stop_the_start() {
    let mut broker = start("");
    broker.stop();
    let fanout = format!(
        "exchanges: [{{name: topics, type: fanout}}]\n{}",
        config("")
    );
    for (yaml, cause) in [
        (
            config("system_topic_period: 0s"),
            "system_topic_period: must be at least 1ms",
        ),
        (config("max_topic: 1"), "unknown field `max_topic`"),
        (
            fanout,
            "exchange `topics` already exists with different type `fanout`",
        ),
    ] {
        broker.configure(&yaml);
        let failure = Process::run(&mut broker.command()).failure();
        assert!(failure.contains(cause), "{failure}");
    }
}
