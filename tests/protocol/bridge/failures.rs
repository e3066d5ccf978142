//! Nothing is lost when an end crashes, or the destination does not take a message.

use super::*;
use crate::amqp::wire::{self, QUEUE_BIND};

const COUNT: u64 = 1500;
/// A bridge that gave its messages back would lose them to the delivery limit.
const STRICT_SOURCE: &str = "{name: in, durable: true, delivery_limit: 1}";

/// Starts a source with this queue `in`, and a destination with this YAML. The bridge runs on one
/// of them.
fn pair(is_pulling: bool, queue: &str, yaml: &str, to: &str, rest: &str) -> (Site, Site) {
    let source_yaml = format!("queues: [{queue}]");
    if is_pulling {
        let source = Site::start(&source_yaml);
        let bridge = bridge(&(source.url() + ", queue: in"), to, rest);
        (source, Site::start(&(yaml.to_owned() + &bridge)))
    } else {
        let destination = Site::start(yaml);
        let bridge = bridge("queue: in", &format!("{}, {to}", destination.url()), rest);
        (Site::start(&(source_yaml + &bridge)), destination)
    }
}

/// Consumes until the number before `end` has come. Duplicates are allowed, and gaps are not.
fn consume_through(site: &Site, next: &mut u64, end: u64) {
    let mut consumer = site.amqp();
    consumer.prefetch(100, false).consume("out");
    while *next < end {
        let delivery = consumer.delivery();
        let number: u64 = delivery.text().parse().unwrap();
        assert!(number <= *next, "{number} came before {next}");
        *next = (*next).max(number + 1);
        consumer.ack(delivery.tag);
    }
}

#[test]
fn killing_either_end_loses_nothing() {
    // The limit keeps most of the messages at the source or in the bridge until the kill.
    let yaml = "queues: [{name: out, durable: true, max_length: 200, overflow: block}]";
    for (is_pulling, kills_source) in [(true, true), (true, false), (false, true), (false, false)] {
        let queue = "{name: in, durable: true}";
        let (mut source, mut destination) =
            pair(is_pulling, queue, yaml, "queue: out", "prefetch: 300");
        source.fill("in", 0..COUNT);
        let mut next = 0;
        consume_through(&destination, &mut next, COUNT / 3);
        assert!(source.depth("in") > 0);
        let victim = if kills_source {
            &mut source
        } else {
            &mut destination
        };
        victim.crash_and_restart();
        consume_through(&destination, &mut next, COUNT);
        source.await_depth("in", 0);
    }
}

#[test]
fn a_full_queue_that_rejects_or_blocks_gets_each_message_once_it_has_room() {
    for (overflow, error) in [("reject", "rejected"), ("block", "blocked")] {
        for is_pulling in [true, false] {
            let queue = format!("name: out, durable: true, max_length: 10, overflow: {overflow}");
            let yaml = format!("queues: [{{{queue}}}]");
            let (source, destination) = pair(is_pulling, STRICT_SOURCE, &yaml, "queue: out", "");
            source.fill("in", 0..30);
            let host = if is_pulling { &destination } else { &source };
            host.await_bridge("error", error);
            source.await_depth("in", 20);

            let mut consumer = destination.amqp();
            consumer.subscribe("out");
            let mut received =
                Vec::from_iter((0..30).map(|_| consumer.delivery().text().to_owned()));
            if !is_pulling && overflow == "reject" {
                // Another broker may take a message that was sent behind one that it rejects.
                received.sort_by_key(|body| body.parse::<u64>().unwrap());
            }
            assert_eq!(received, bodies(0..30));
            source.await_depth("in", 0);
            assert_eq!(consumer.count("out"), 0);
        }
    }
}

const SORTING: &str = "
exchanges: [{name: sorter, type: direct}]
queues: [{name: out, bindings: [{exchange: sorter, key: known}]}]";

/// Sends three messages through the queue `in`, of which the second has an unknown key.
fn publish_with_keys(source: &Site) {
    let mut client = source.amqp();
    for key in ["known", "unknown"] {
        client.ok(QUEUE_BIND, &wire::binding("in", "amq.direct", key, &[]));
    }
    for (key, body) in [("known", "0"), ("unknown", "1"), ("known", "2")] {
        client.publish("amq.direct", key, body);
    }
    client.count("in");
}

#[test]
fn an_unroutable_message_waits_for_a_binding() {
    for is_pulling in [true, false] {
        let (source, destination) =
            pair(is_pulling, STRICT_SOURCE, SORTING, "exchange: sorter", "");
        publish_with_keys(&source);
        let host = if is_pulling { &destination } else { &source };
        host.await_bridge("error", "`sorter` has no queue for the key `unknown`");
        source.await_depth("in", 2);

        let mut client = destination.amqp();
        client.ok(QUEUE_BIND, &wire::binding("out", "sorter", "unknown", &[]));
        source.await_depth("in", 0);
        let mut received = client.drain("out");
        received.sort();
        assert_eq!(received, bodies(0..3));
        assert!(host.await_bridge("state", "running")["error"].is_null());
    }
}

#[test]
fn an_unroutable_message_is_dropped_if_the_bridge_says_so() {
    for is_pulling in [true, false] {
        let to = "exchange: sorter, drop_unroutable: true";
        let (source, destination) = pair(is_pulling, STRICT_SOURCE, SORTING, to, "");
        publish_with_keys(&source);
        source.await_depth("in", 0);
        assert_eq!(destination.amqp().drain("out"), ["0", "2"]);
    }
}

#[test]
fn the_source_keeps_its_consumer_while_the_destination_is_down() {
    let yaml = "queues: [{name: out, durable: true}]";
    let (source, mut destination) = pair(false, STRICT_SOURCE, yaml, "queue: out", "");
    source.await_bridge("state", "running");
    destination.kill();
    source.fill("in", 0..100);
    source.await_bridge("error", "cannot connect");
    destination.resume(&[]);
    source.await_depth("in", 0);
    assert_eq!(destination.amqp().drain("out"), bodies(0..100));
}

#[test]
fn a_clean_stop_leaves_at_the_source_exactly_what_was_not_moved() {
    let yaml = "queues: [{name: out, durable: true, max_length: 200, overflow: block}]";
    let (source, mut destination) = pair(true, "{name: in}", yaml, "queue: out", "");
    source.fill("in", 0..COUNT);
    destination.await_depth("out", 200);
    destination.stop();
    source.await_depth("in", COUNT - 200);
}

#[test]
fn a_message_that_is_too_large_stays_at_the_source() {
    let yaml = "limits: {max_message_size: 1KiB}\nqueues: [{name: out}]";
    let (source, destination) = pair(true, STRICT_SOURCE, yaml, "queue: out", "");
    let mut client = source.amqp();
    client
        .publish("", "in", "small")
        .publish("", "in", [0; 2000]);
    destination.await_bridge("error", "2000 bytes, and limits.max_message_size is 1024");
    destination.amqp().subscribe("out").receive("small");
    source.await_depth("in", 1);
}

#[test]
fn a_local_destination_drops_duplicates_and_gets_no_copy_of_a_rejected_message() {
    let yaml = "
exchanges: [{name: once, type: x-message-deduplication}]
queues:
- {name: in}
- {name: roomy, bindings: [{exchange: once}]}
- {name: tight, max_length: 1, overflow: reject, bindings: [{exchange: once}]}";
    let site = Site::start(&(yaml.to_owned() + &bridge("queue: in", "exchange: once", "")));
    let mut client = site.amqp();
    for id in ["1", "1", "2"] {
        let properties = wire::persistent_with(&[("x-deduplication-header", wire::text(id))]);
        client.enqueue("in", &properties, id);
    }
    site.await_bridge("error", "full");
    site.await_depth("in", 1);
    assert_eq!(client.drain("roomy"), ["1"]);
    client.subscribe("tight");
    site.await_depth("in", 0);
    assert_eq!(site.amqp().drain("roomy"), ["2"]);
}
