//! Between MQTT and AMQP.

use super::client::{Message, MqttClient, PUBACK, text, text_property};
use super::{connect, contains};
use crate::amqp::client::AmqpClient;
use crate::amqp::wire::{self, short};
use crate::harness::{Broker, listeners};

/// An AMQP consumer of all that MQTT's clients publish, and one of those.
fn start() -> (Broker, AmqpClient, MqttClient) {
    let queues = "queues: [{name: all, bindings: [{exchange: amq.topic, key: 'in.#'}]}]";
    let broker = Broker::start(&(listeners([("amqp", ""), ("mqtt", "")]) + queues));
    let (mut amqp, mqtt) = (
        AmqpClient::connect(broker.address("amqp")),
        connect(broker.address("mqtt")),
    );
    amqp.subscribe("all");
    (broker, amqp, mqtt)
}

#[test]
fn topics_are_keys_and_user_properties_are_headers() {
    let (_broker, mut amqp, mut mqtt) = start();
    mqtt.subscribe("out/#", 1);
    let colour = [text_property(0x26, "colour"), text("red")].concat();
    for (levels, words) in [("a/b", "a.b"), ("v1.2", "v1/2"), ("/*", "+.+*")] {
        mqtt.publish(&Message::new(&format!("in/{levels}"), "up", 1).with(&colour));
        let delivery = amqp.receive("up");
        assert_eq!(delivery.key, format!("in.{words}"));
        assert!(contains(&delivery.properties, b"\x06colourS\0\0\0\x03red"));

        let properties = wire::persistent_with(&[("count", wire::int(3))]);
        amqp.write(&amqp.encode("amq.topic", &format!("out.{words}"), &properties, b"down"));
        let message = mqtt.receive("down");
        assert_eq!((message.topic, message.qos), (format!("out/{levels}"), 1));
        assert_eq!(
            message.properties,
            [text_property(0x26, "count"), text("3")].concat()
        );
    }
    amqp.publish("amq.topic", "out.c#", "odd");
    assert_eq!(mqtt.receive("odd").topic, "out/c%23");
}

#[test]
fn a_client_calls_an_amqp_service() {
    let (_broker, mut service, mut caller) = start();
    caller.subscribe("replies/+", 0);
    let properties = [
        text_property(3, "text/plain"),
        text_property(9, "17"),
        text_property(8, "replies/me"),
    ];
    for exchange in ["", "amq.topic"] {
        caller.publish(&Message::new("in/sum", "1 + 1", 1).with(&properties.concat()));
        let request = service.receive("1 + 1").properties;
        assert!(
            contains(&request, &short("text/plain"))
                && contains(&request, &[short("17"), short("replies.me")].concat())
        );
        service.write(&service.encode(
            exchange,
            "replies.me",
            &[vec![0x04, 0], short("17")].concat(),
            b"2",
        ));
        assert_eq!(
            caller.message(),
            Message::new("replies/me", "2", 0).with(&properties[1])
        );
    }
}

#[test]
fn an_amqp_client_calls_an_mqtt_service() {
    let (_broker, mut caller, mut service) = start();
    service.subscribe("sum", 0);
    let properties = [vec![0x06, 0], short("17"), short("in.reply")].concat();
    caller.write(&caller.encode("amq.topic", "sum", &properties, b"1 + 1"));
    let correlation = text_property(9, "17");
    assert_eq!(
        service.receive("1 + 1").properties,
        [correlation.clone(), text_property(8, "in/reply")].concat()
    );
    service.publish(&Message::new("in/reply", "2", 0).with(&correlation));
    assert!(contains(&caller.receive("2").properties, &short("17")));
}

#[test]
fn a_message_that_only_its_cc_key_routes_arrives() {
    let (_broker, mut amqp, mut mqtt) = start();
    // Subscriptions that differ are matched against each message.
    mqtt.subscribe("copy", 1).subscribe("other", 0);
    let properties = wire::persistent_with(&[("CC", wire::array(&[wire::text("copy")]))]);
    amqp.write(&amqp.encode("amq.topic", "main", &properties, b"m"));
    assert_eq!(mqtt.receive("m").qos, 1);
}

#[test]
fn properties_that_would_not_fit_in_an_amqp_frame_are_refused() {
    let (_broker, mut amqp, mut mqtt) = start();
    let pair = [text_property(0x26, "n"), text("v".repeat(50_000))].concat();
    let message = |count| Message::new("in/a", "m", 1).with(&pair.repeat(count));
    mqtt.publish(&message(2));
    amqp.receive("m");
    assert_eq!(mqtt.send(&message(3)).expect(PUBACK)[2], 0x97);
}
