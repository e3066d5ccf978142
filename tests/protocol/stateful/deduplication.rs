//! `x-message-deduplication`.

use std::thread;

use serde_json::json;

use super::{amqp, confirming, send, smqp, start, trace};
use crate::amqp::client::AmqpClient;
use crate::amqp::wire::*;
use crate::harness::eventually;

const KIND: &str = "x-message-deduplication";
const SETTINGS: &str = "type: x-message-deduplication";
const ID: &str = "x-deduplication-header";

/// Publishes a message whose body is its id.
fn send_id<'a>(client: &'a mut AmqpClient, id: &str) -> &'a mut AmqpClient {
    send(client, &[(ID, text(id))], id)
}

fn confirm_ids(client: &mut AmqpClient, ids: &[&str]) {
    for id in ids {
        send_id(client, id).expect(ACK);
    }
}

#[test]
fn ids_outlive_a_crash_and_a_restart_and_go_with_their_exchange() {
    let mut broker = start(SETTINGS, &["a", "b"]);
    confirm_ids(&mut confirming(&broker), &["1", "2", "1"]);
    broker.crash_and_restart();
    confirm_ids(&mut confirming(&broker), &["2", "3"]);
    broker.stop();
    broker.resume(&[]);
    let mut client = confirming(&broker);
    confirm_ids(&mut client, &["1", "2", "3", "4"]);
    for queue in ["a", "b"] {
        assert_eq!(client.drain(queue), ["1", "2", "3", "4"]);
    }

    client
        .ok(EXCHANGE_DELETE, &[subject("x"), vec![0]].concat())
        .ok(EXCHANGE_DECLARE, &exchange("x", KIND, DURABLE, &[]))
        .ok(QUEUE_BIND, &binding("a", "x", "", &[]));
    confirm_ids(&mut client, &["1", "1"]);
    assert_eq!(client.drain("a"), ["1"]);
}

#[test]
fn a_message_with_no_id_always_passes_and_a_number_differs_from_its_text() {
    let broker = start(SETTINGS, &["q"]);
    let mut client = amqp(&broker);
    for _ in 0..2 {
        send(&mut client, &[], "none");
        send(&mut client, &[(ID, int(1))], "number");
        send(&mut client, &[(ID, text("1"))], "text");
    }
    assert_eq!(client.drain("q"), ["none", "number", "text", "none"]);
}

#[test]
fn the_message_id_serves_if_the_option_says_so() {
    let broker = start(&format!("{SETTINGS}, options: {{by: message-id}}"), &["q"]);
    let mut client = amqp(&broker);
    for id in ["1", "2", "1"] {
        let properties = [vec![0, 0x80], short(id)].concat();
        client.write(&client.encode("x", "k", &properties, id.as_bytes()));
    }
    assert_eq!(client.drain("q"), ["1", "2"]);
    let mut publisher = smqp(&broker, KIND);
    for id in ["2", "3", "3"] {
        publisher.send(&format!("publish-bytes k 1 id={id}")).ok(id);
    }
    assert_eq!(client.drain("q"), ["3"]);
}

#[test]
fn smqp_shares_the_ids_and_a_bad_time_to_live_is_refused() {
    let broker = start(SETTINGS, &["q"]);
    confirm_ids(&mut confirming(&broker), &["1"]);
    let mut publisher = smqp(&broker, KIND);
    let mut publish = |id: &str, ttl: &str| {
        let line = format!("publish-bytes k 1 header.{ID}={id} header.x-cache-ttl={ttl}");
        publisher.send(&line).ask(id)
    };
    let refusal = publish("2", "soon");
    assert!(refusal.contains("`x-cache-ttl` must be"), "{refusal}");
    for id in ["1", "2", "2"] {
        assert_eq!(publish(id, "3600000"), "ok");
    }
    assert_eq!(broker.drain("q"), ["1", "2"]);
}

#[test]
fn a_full_cache_forgets_its_oldest_id() {
    let settings = format!("{SETTINGS}, options: {{x-cache-size: 2, x-cache-persistence: disk}}");
    let mut broker = start(&settings, &["q"]);
    confirm_ids(&mut confirming(&broker), &["b", "a", "b"]);
    broker.crash_and_restart();
    let mut client = confirming(&broker);
    confirm_ids(&mut client, &["c", "a", "c", "b"]);
    assert_eq!(client.drain("q"), ["b", "a", "c", "b"]);
}

#[test]
fn an_id_expires_and_a_message_can_say_when() {
    let broker = start(&format!("{SETTINGS}, options: {{x-cache-ttl: 20}}"), &["q"]);
    let mut client = amqp(&broker);
    let lasting = [(ID, text("long")), ("x-cache-ttl", int(3_600_000))];
    send(&mut client, &lasting, "long");
    send_id(&mut client, "short");
    eventually("it passed again", || {
        send_id(&mut client, "short").count("q") == 3
    });
    send(&mut client, &lasting, "long");
    assert_eq!(client.drain("q"), ["long", "short", "short"]);
}

#[test]
fn a_message_that_had_to_wait_is_not_its_own_duplicate() {
    let broker = start(SETTINGS, &["q, max_length: 1"]);
    let mut publisher = confirming(&broker);
    confirm_ids(&mut publisher, &["1"]);
    send_id(&mut publisher, "2").expect(BLOCKED);
    let mut consumer = amqp(&broker);
    consumer.subscribe("q").receive("1");
    consumer.receive("2");
    send_id(send_id(&mut publisher, "2"), "3");
    consumer.receive("3");
}

#[test]
fn a_message_that_was_refused_can_be_sent_again() {
    let broker = start(SETTINGS, &["q, max_length: 1, overflow: reject"]);
    let mut client = confirming(&broker);
    confirm_ids(&mut client, &["1"]);
    send_id(&mut client, "2").expect(NACK);
    assert_eq!(client.drain("q"), ["1"]);
    confirm_ids(&mut client, &["2"]);
    assert_eq!(client.drain("q"), ["2"]);
}

#[test]
fn a_transaction_sees_its_own_ids_and_one_that_does_not_commit_leaves_none() {
    let broker = start(SETTINGS, &["q"]);
    let mut client = amqp(&broker);
    send_id(client.ok(TX_SELECT, &[]), "1").ok(TX_ROLLBACK, &[]);
    send_id(&mut client, "2")
        .publish("missing", "", "fails the commit")
        .send(TX_COMMIT, &[])
        .channel_error();
    client.ok(TX_SELECT, &[]);
    for id in ["1", "2", "1"] {
        send_id(&mut client, id);
    }
    assert_eq!(client.ok(TX_COMMIT, &[]).drain("q"), ["1", "2"]);
}

#[test]
fn a_route_trace_reads_the_ids_and_adds_none() {
    let broker = start(SETTINGS, &["q"]);
    let query = format!("headers=%7B%22{ID}%22:%221%22%7D");
    for _ in 0..2 {
        assert_eq!(trace(&broker, &query), json!(["q"]));
    }
    assert_eq!(send_id(&mut amqp(&broker), "1").drain("q"), ["1"]);
    assert_eq!(trace(&broker, &query), json!([]));
}

#[test]
fn publishers_that_race_get_one_copy_of_each_id_through() {
    let broker = start(SETTINGS, &["q"]);
    let ids = Vec::from_iter((0..300).map(|id| format!("{id:03}")));
    thread::scope(|scope| {
        for mut client in [(); 4].map(|()| amqp(&broker)) {
            let ids = &ids;
            scope.spawn(move || {
                for id in ids {
                    send_id(&mut client, id);
                }
                client.count("q");
            });
        }
    });
    let mut received = broker.drain("q");
    received.sort();
    assert_eq!(received, ids);
}

#[test]
fn an_id_that_is_too_long_is_refused_and_the_exchange_goes_on() {
    let broker = start(SETTINGS, &["q"]);
    let mut client = amqp(&broker);
    let error = send_id(&mut client, &"x".repeat(70_000)).channel_error();
    assert!(error.contains("key"), "{error}");
    assert_eq!(send_id(&mut client, "1").drain("q"), ["1"]);
}

#[test]
fn an_id_is_not_remembered_while_there_is_no_binding() {
    let broker = start(SETTINGS, &[]);
    let mut client = confirming(&broker);
    client.declare("q", 0, &[]);
    confirm_ids(&mut client, &["1"]);
    client.ok(QUEUE_BIND, &binding("q", "x", "", &[]));
    confirm_ids(&mut client, &["1", "1"]);
    assert_eq!(client.drain("q"), ["1"]);
}
