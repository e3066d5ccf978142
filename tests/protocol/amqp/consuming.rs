//! Deliveries, prefetch and settling.

use std::time::Duration;

use super::wire::*;
use super::{assert_has, assert_starts, connect, fill, start};

const MULTIPLE: u8 = 1;
const REQUEUE: u8 = 2;

#[test]
fn after_a_reset_each_unacknowledged_message_comes_back_once() {
    let (broker, mut client) = start("");
    let numbers: Vec<_> = (0..10_001).map(|number| number.to_string()).collect();
    fill(
        &mut client,
        "q",
        &numbers.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    assert_eq!(client.count("q"), 10_001);
    let mut doomed = connect(&broker);
    doomed.consume("q");
    numbers[..10_000]
        .iter()
        .for_each(|number| _ = doomed.receive(number));
    // Closing a socket with unread input resets it.
    doomed.send(FLOW, &[1]).socket().peek(&mut [0]).unwrap();
    drop(doomed);

    client.consume("q");
    numbers
        .iter()
        .for_each(|number| assert!(client.receive(number).redelivered));
    assert_eq!(client.count("q"), 0);
}

#[test]
fn a_returned_message_comes_next_and_is_marked() {
    let (_broker, mut client) = start("");
    fill(&mut client, "q", &["1", "2", "3"]);
    let first = client.prefetch(1, false).consume("q").receive("1");
    assert!(!first.redelivered);
    assert!(
        client
            .settle(NACK, first.tag, REQUEUE)
            .receive("1")
            .redelivered
    );
    assert!(client.ok(RECOVER, &[1]).receive("1").redelivered);
    client
        .ok(CHANNEL_CLOSE, &[0; 7])
        .open(1)
        .prefetch(1, false)
        .consume("q");
    assert!(client.receive("1").redelivered);
    assert!(!client.ack(1).receive("2").redelivered);
}

#[test]
fn a_new_prefetch_applies_to_a_live_consumer() {
    let (_broker, mut client) = start("");
    fill(&mut client, "q", &["1", "2", "3", "4"]);
    client.prefetch(1, false).consume("q").receive("1");
    client.prefetch(3, false).receive("2");
    client.receive("3");
    assert_eq!(client.count("q"), 1);
}

#[test]
fn a_prefetch_below_what_is_held_waits_without_using_cpu() {
    for global in [false, true] {
        let (broker, mut client) = start("");
        fill(&mut client, "q", &["1", "2", "3", "4"]);
        client.prefetch(3, global).consume("q");
        ["1", "2", "3"]
            .iter()
            .for_each(|body| _ = client.receive(body));
        client.prefetch(1, global).ack(1).ack(2);
        assert_eq!(client.count("q"), 1);
        let before = broker.cpu_time();
        std::thread::sleep(Duration::from_millis(500));
        assert!(broker.cpu_time() - before <= Duration::from_millis(20));
        client.ack(3).receive("4");
    }
}

#[test]
fn a_global_prefetch_is_shared_fairly_and_hoards_nothing() {
    let (_broker, mut client) = start("");
    fill(&mut client, "a", &["a1", "a2"]);
    fill(&mut client, "b", &["b1", "b2"]);
    client.prefetch(1, true).consume("a").receive("a1");
    client.consume("b");
    assert_eq!((client.count("a"), client.count("b")), (1, 2));
    for (tag, body) in (1..).zip(["b1", "a2", "b2"]) {
        assert_eq!(client.ack(tag).receive(body).consumer, body[..1]);
    }
}

#[test]
fn a_global_prefetch_does_not_count_what_get_holds() {
    let (_broker, mut client) = start("");
    fill(&mut client, "q", &["1", "2", "3", "4"]);
    let got = client.prefetch(1, true).get("q", false).unwrap();
    let delivered = client.consume("q").receive("2");
    assert_eq!(client.ack(got.tag).count("q"), 2);
    client.ack(delivered.tag).receive("3");
}

#[test]
fn a_consumer_gets_only_what_those_of_a_higher_priority_have_no_room_for() {
    let (_broker, mut client) = start("");
    client.declare("q", 0, &[]).prefetch(2, false);
    for (tag, priority) in [("low", -1), ("high", 5), ("usual", 0)] {
        client.ok(
            CONSUME,
            &consume("q", tag, 0, &[("x-priority", int(priority))]),
        );
    }
    for consumer in ["high", "high", "usual", "usual", "low"] {
        assert_eq!(client.publish("", "q", "m").receive("m").consumer, consumer);
    }
    assert_eq!(client.ack(1).count("q"), 0);
    assert_eq!(client.publish("", "q", "m").receive("m").consumer, "high");
}

#[test]
fn tags_run_through_all_of_a_channels_consumers_and_gets() {
    let (_broker, mut client) = start("");
    fill(&mut client, "a", &["a1", "a2", "a3"]);
    fill(&mut client, "b", &["b1", "b2", "b3"]);
    assert_eq!(client.get("b", false).unwrap().tag, 1);
    assert_eq!(client.get("b", true).unwrap().tag, 2);
    client.consume("a");
    assert_eq!(
        ["a1", "a2", "a3"].map(|body| client.receive(body).tag),
        [3, 4, 5]
    );
    assert_eq!(client.get("b", false).unwrap().tag, 6);

    client
        .ok(CANCEL, &[short("a"), vec![0]].concat())
        .ack(4)
        .settle(NACK, 3, MULTIPLE | REQUEUE);
    assert_eq!(
        (client.drain("a"), client.drain("b")),
        (vec!["a1".into()], vec!["b1".into()])
    );
    assert_eq!(
        client.ack(6).ack(4).channel_error(),
        "406 PRECONDITION_FAILED - unknown delivery tag 4"
    );
    assert_eq!(
        (client.drain("a"), client.drain("b")),
        (vec!["a3".into()], vec![])
    );
}

#[test]
fn flow_pauses_deliveries() {
    let (_broker, mut client) = start("");
    client
        .declare("q", 0, &[])
        .subscribe("q")
        .ok(FLOW, &[0])
        .publish("", "q", "later");
    assert_eq!(client.count("q"), 1);
    client.ok(FLOW, &[1]).receive("later");
}

#[test]
fn deleting_a_queue_cancels_its_consumer_and_what_it_holds_can_be_settled() {
    let (broker, mut client) = start("");
    fill(&mut client, "q", &["got", "held"]);
    client.get("q", false).unwrap();
    client.consume("q").receive("held");
    let mut other = connect(&broker);
    other.ok(QUEUE_DELETE, &[subject("q"), vec![0]].concat());
    assert_eq!(client.expect(CANCEL).text(1), "q");
    fill(&mut client, "q", &["new"]);
    assert_eq!(client.drain("q"), ["new"]);
    assert_eq!(client.ack(1).ack(2).count("q"), 0);
}

#[test]
fn one_consumer_at_a_time() {
    let (broker, mut first) = start("");
    let mut second = connect(&broker);
    first
        .declare("own", 0, &[])
        .ok(CONSUME, &consume("own", "", 4, &[]));
    let refusal = second
        .send(CONSUME, &consume("own", "", 0, &[]))
        .channel_error();
    assert_eq!(
        refusal,
        "403 ACCESS_REFUSED - queue 'own' in vhost '/' in exclusive use"
    );

    first
        .declare("q", 0, &[("x-single-active-consumer", typed('t', &[1]))])
        .subscribe("q");
    second
        .subscribe("q")
        .publish("", "q", "1")
        .publish("", "q", "2");
    ["1", "2"].iter().for_each(|body| _ = first.receive(body));
    first
        .ok(CANCEL, &[short("q"), vec![0]].concat())
        .publish("", "q", "3");
    second.receive("3");
}

#[test]
fn a_stream_is_read_from_the_next_message_or_from_an_offset() {
    let (_broker, mut client) = start("");
    client.declare(
        "log",
        DURABLE,
        &[("x-queue-type", text("stream")), ("x-max-age", text("7D"))],
    );
    ["0", "1", "2"]
        .iter()
        .for_each(|body| _ = client.publish("", "log", body));
    client
        .prefetch(1, false)
        .consume("log")
        .publish("", "log", "3");
    assert_has(&client.receive("3").headers(), &["x-stream-offset=3"]);

    let offsets = [
        (text("first"), "0"),
        (int(2), "2"),
        (text("last"), "3"),
        (text("1h"), "0"),
        (typed('T', &[0; 8]), "0"),
    ];
    for (channel, (offset, body)) in (2..).zip(offsets) {
        client.open(channel).prefetch(1, false);
        client
            .ok(
                CONSUME,
                &consume("log", "", 0, &[("x-stream-offset", offset)]),
            )
            .receive(body);
    }
    client.ack(1).receive("1");
}

#[test]
fn direct_reply_to() {
    const PSEUDO: &str = "amq.rabbitmq.reply-to";
    let (broker, mut caller) = start("");
    let (mut server, reply_to) = (connect(&broker), [vec![2, 0], short(PSEUDO)].concat());
    server.declare("rpc", 0, &[]).subscribe("rpc");
    assert_starts(
        caller.enqueue("rpc", &reply_to, "early").channel_error(),
        "406 ",
    );

    caller.subscribe(PSEUDO).enqueue("rpc", &reply_to, "ping");
    let address = Fields(server.receive("ping").properties.split_off(2)).text(1);
    server
        .declare(&address, PASSIVE, &[])
        .publish("", &address, "pong");
    caller.receive("pong");
    caller.ok(CHANNEL_CLOSE, &[0; 7]);
    assert_starts(
        server
            .send(QUEUE_DECLARE, &queue(&address, PASSIVE, &[]))
            .channel_error(),
        "404 ",
    );
}

#[test]
fn get_reads_a_backlog_back_from_the_disk() {
    let (_broker, mut client) = start("limits: {memory: 1MiB}");
    let bodies: Vec<_> = (0..80)
        .map(|number| format!("{number:02}").repeat(25_000))
        .collect();
    fill(
        &mut client,
        "q",
        &bodies.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    assert!(client.drain("q") == bodies);
}
