//! What a client gets for breaking the protocol or a limit.

use super::client::{
    CONNACK, Connect, Message, MqttClient, PUBACK, PUBREC, number_property, packet, text,
    text_property,
};
use super::{connect, contains, start};
use crate::harness::{Broker, smqp_and};

#[test]
fn a_bad_packet_ends_its_connection_with_the_named_code() {
    let broker = Broker::start(&(smqp_and("mqtt", "") + "limits: {max_message_size: 1000}"));
    let address = broker.address("mqtt");
    let mut bystander = connect(address);
    bystander.subscribe("#", 0);
    let publish = |topic: &str, properties: &[u8]| {
        bystander.encode(&Message::new(topic, "", 1).with(properties))
    };
    let subscribe = |filter: &str, options| {
        packet(0x82, &[vec![0, 1, 0], text(filter), vec![options]].concat())
    };
    let cases = [
        (0x81, vec![0, 0]),
        (0x81, vec![0x30, 0xFF, 0xFF, 0xFF, 0xFF, 1]),
        (0x81, packet(0x36, b"\0\x01t\0\x01\0")),
        (0x81, packet(0x30, b"\0\x09t")),
        (0x81, packet(0x30, b"\0\x01\xFF\0")),
        (0x81, packet(0xC0, b"x")),
        (0x81, packet(0x80, b"\0\x01\0\0\x01t\0")),
        (0x81, publish("a\0", &[])),
        (0x81, publish("t", &[0x7F, 0])),
        (0x81, publish("t", &number_property(0x11, 1))),
        (0x81, subscribe("t", 0x40)),
        (0x82, Connect::new(5, "").encode()),
        (0x82, packet(0x32, b"\0\x01t\0\0\0")),
        (0x82, packet(0x82, b"\0\x01\0")),
        (
            0x82,
            packet(0xE0, &[vec![0, 5], number_property(0x11, 9)].concat()),
        ),
        (0x82, publish("", &[])),
        (0x82, publish("", &[0x23, 0, 1])),
        (0x82, publish("t", &[1, 0, 1, 0])),
        (0x82, publish("t", &text_property(8, "a/#"))),
        (0x82, subscribe("$share/g/t", 4)),
        (0x90, publish("a/+", &[])),
        (0x90, publish("a/#", &[])),
        (0x90, publish(&"t".repeat(256), &[])),
        (0x94, publish("t", &[0x23, 0, 0])),
        (0x94, publish("t", &[0x23, 0, 65])),
        (0x95, vec![0x30, 0xFF, 0xFF, 0x7F]),
        (
            0x95,
            bystander.encode(&Message::new("t", &"x".repeat(1001), 1)),
        ),
    ];
    for (code, bytes) in cases {
        println!("{}", bytes.escape_ascii());
        connect(address).write(&bytes).expect_end(code);
    }
    Connect::new(4, "")
        .to(address)
        .send(&Message::new("a/+", "", 0))
        .expect_end(0);
    connect(address).publish(&Message::new(&"t".repeat(255), "longest", 1));
    bystander.receive("longest");
}

#[test]
fn a_bad_connect_is_refused() {
    let (_broker, address) = start("");
    for (code, connect) in [
        (1, Connect::new(6, "")),
        (2, Connect::new(4, "").persistent()),
        (0x85, Connect::new(5, &"c".repeat(241))),
        (0x85, Connect::new(5, "a\nb")),
        (0x82, Connect::new(5, "").with(&[0x21, 0, 0])),
        (
            0x8C,
            Connect::new(5, "").with(&text_property(0x15, "SCRAM-SHA-1")),
        ),
        (0x90, Connect::new(5, "").will(Message::new("a/#", "", 0))),
    ] {
        let mut client = MqttClient::dial(&address, connect.level);
        assert_eq!(
            client.write(&connect.encode()).expect(CONNACK)[1],
            code,
            "{connect:?}"
        );
        assert_eq!(client.next_packet(), None);
    }
    MqttClient::dial(&address, 4)
        .write(&[0xC0, 0])
        .expect_end(0);
}

#[test]
fn a_bad_filter_fails_alone() {
    let (_broker, address) = start("");
    let (mut new, mut old) = (connect(&address), Connect::new(4, "").to(&address));
    for filter in [
        "",
        "a/#/b",
        "a+",
        "#a",
        "$share/g",
        "$share//t",
        "$share/+/t",
        &"f".repeat(256),
    ] {
        assert_eq!(
            [
                new.try_subscribe(filter, 0, &[]),
                old.try_subscribe(filter, 0, &[])
            ],
            [0x8F, 0x80],
            "{filter}"
        );
    }
}

#[test]
fn one_too_many_is_refused() {
    let (_broker, address) = start("max_sessions: 2, max_subscriptions: 1");
    Connect::new(5, "away")
        .persistent()
        .to(&address)
        .disconnect();
    let mut client = connect(&address);
    let refused = Connect::new(5, "").attempt(&address).connack;
    assert!(refused[1] == 0x97 && contains(&refused, b"max_sessions is 2"));
    assert_eq!(Connect::new(4, "").attempt(&address).connack, [0, 3]);
    Connect::new(5, "away").persistent().to(&address);

    assert_eq!(
        client
            .subscribe("a", 0)
            .subscribe("a", 1)
            .try_subscribe("b", 0, &[]),
        0x97
    );
    (1..=1025).for_each(|id| {
        _ = client.send(&Message {
            id,
            ..Message::new("t", "", 2)
        })
    });
    (1..=1024).for_each(|id| _ = client.expect_ack(PUBREC, id));
    client.expect_end(0x93);
}

#[test]
fn a_full_queue_refuses_a_message_or_holds_its_publisher_back() {
    let queues = "queues:
- {name: rejects, max_length: 1, overflow: reject, bindings: [{exchange: amq.topic, key: r}]}
- {name: blocks, max_length: 1, bindings: [{exchange: amq.topic, key: b}]}";
    let broker = Broker::start(&(smqp_and("mqtt", "") + queues));
    let mut client = Connect::new(5, "device")
        .persistent()
        .to(broker.address("mqtt"));
    let message = Message::new("r", "", 1);
    assert_eq!(
        client.publish(&message).send(&message).expect(PUBACK)[2],
        0x97
    );
    client
        .publish(&Message::new("b", "1", 2))
        .send(&Message::new("b", "2", 2));
    broker.subscribe("blocks").expect("1").expect("2");
    client.expect_ack(PUBREC, 1);
}

#[test]
fn a_refused_message_of_qos_2_reaches_no_queue() {
    let bound = "bindings: [{exchange: amq.topic, key: t}]";
    let rest = format!(
        "limits: {{max_state_size: 64KiB}}
queues:
- {{name: short, max_length: 1, overflow: reject-dead-letter, {bound},
   dead_letter: {{exchange: default, key: long}}}}
- {{name: long, max_length: 2, overflow: reject, {bound}}}"
    );
    let broker = Broker::start(&(smqp_and("mqtt", "") + &rest));
    let address = broker.address("mqtt");
    let (mut subscriber, mut publisher) = (connect(address), connect(address));
    subscriber.subscribe("t", 0);
    let too_large = Message::new("t", &"x".repeat(70_000), 2).retained();
    assert_eq!(publisher.send(&too_large).expect(PUBREC)[2], 0x97);

    let second = Message::new("t", "2", 2);
    publisher.publish(&Message::new("t", "1", 2));
    assert_eq!(publisher.send(&second).expect(PUBREC)[2], 0x97);
    let device = Connect::new(4, "device").persistent();
    device.to(address).send(&second).expect_end(0);
    let mut reader = broker.subscribe("short");
    reader.expect("1");
    device.to(address).publish(&second);
    reader.expect("2");

    publisher.publish(&Message::new("t", "end", 0));
    for body in ["1", "2", "end"] {
        subscriber.receive(body);
    }
}
