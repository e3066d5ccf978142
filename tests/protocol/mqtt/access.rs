//! Logins, permissions and virtual hosts.

use rustix::process::Signal;

use super::client::{Connect, Message, PUBACK, packet, text, text_property};
use super::crash;
use crate::harness::{Broker, cheap_hash, eventually, listeners};
use crate::http::client::Http;

const PASSWORD: &str = "secret";

fn config(reader_may_read: &str) -> String {
    let hash = cheap_hash(PASSWORD);
    let own = r"'^devices\.{client_id}\.'";
    listeners([("mqtt", ""), ("mqtt", "vhost: shop"), ("http", "")])
        + &format!(
            "vhosts: [{{name: shop}}]
users:
- {{name: root, password_hash: '{hash}', admin: true}}
- {{name: reader, password_hash: '{hash}', write: '^amq', read: '{reader_may_read}'}}
- name: device
  password_hash: '{hash}'
  vhosts: {{shop: {{read: '.*', write: '.*', topics: [{{exchange: amq.topic, read: {own}, write: {own}}}]}}}}"
        )
}

fn user(name: &str, id: &str) -> Connect {
    Connect::new(5, id).login(name, PASSWORD)
}

#[test]
fn a_client_must_log_in_and_cannot_take_anothers_session() {
    let mut broker = Broker::start(&config(".*"));
    let address = broker.address("mqtt").to_owned();
    let _owner = user("root", "taken").persistent().to(&address);
    for (code, connect) in [
        (5, Connect::new(4, "")),
        (0x87, Connect::new(5, "")),
        (0x86, Connect::new(5, "").login("root", "wrong")),
        (0x87, user("shop:reader", "")),
        (0x87, user("missing:root", "")),
        (0x87, user("reader", "taken")),
    ] {
        assert_eq!(connect.attempt(&address).connack[1], code, "{connect:?}");
    }
    assert_eq!(
        user("reader", "taken").attempt(&crash(&mut broker)).connack[1],
        0x87
    );
}

#[test]
fn topic_permissions_cover_messages_subscriptions_and_wills() {
    let broker = Broker::start(&config(".*"));
    let address = broker.address("mqtt");
    let mut device = user("shop:device", "d1")
        .will(Message::new("devices/d2/will", "forged", 0))
        .to(address);
    assert_eq!(
        device
            .subscribe("devices/d1/in/#", 0)
            .try_subscribe("devices/#", 0, &[]),
        0x87
    );
    assert_eq!(device.try_subscribe("$share/g/devices/#", 0, &[]), 0x87);
    let forged = Message::new("devices/d2/out", "forged", 1).retained();
    assert_eq!(device.send(&forged).expect(PUBACK)[2], 0x87);

    let mut watcher = user("shop:root", "").to(address);
    watcher.subscribe("#", 0);
    device.send(&Message { qos: 0, ..forged }).expect_end(0x87);
    user("shop:device", "d1")
        .to(address)
        .publish(&Message::new("devices/d1/out", "own", 1));
    watcher.receive("own");
}

#[test]
fn a_subscription_ends_with_its_permission() {
    let broker = Broker::start(&config(".*"));
    let (address, reader) = (broker.address("mqtt"), user("reader", "r").persistent());
    let mut silent = user("reader", "").to(address);
    silent.subscribe("t", 1);
    let mut client = reader.to(address);
    client.subscribe("t", 1);
    broker.configure(&config("nothing"));
    broker.process.signal(Signal::HUP);
    eventually("the reader is disconnected", || {
        client
            .write(&[0xC0, 0])
            .next_packet()
            .is_some_and(|(_, body)| body.first() == Some(&0x87))
    });
    // The other one's check is due by now too, and unsubscribing does not get round it.
    let unsubscribe = packet(0xA2, &[vec![0, 1, 0], text("t")].concat());
    silent.write(&unsubscribe).expect_end(0x87);
    user("root", "")
        .to(address)
        .publish(&Message::new("t", "secret", 1));
    reader.to(address).ping().ping();
}

#[test]
fn virtual_hosts_share_no_message_session_or_retained_message() {
    let mut broker = Broker::start(&config(".*"));
    let mut clients = ["/:root", "shop:root"]
        .map(|name| user(name, "same").persistent().to(broker.address("mqtt")));
    for (client, body) in clients.iter_mut().zip(["default", "shop"]) {
        client
            .publish(&Message::new("kept", body, 1).retained())
            .subscribe("t", 1);
    }
    clients[0].ping();
    crash(&mut broker);
    // The second listener is in `shop`.
    for ((_, address), body) in broker.addresses.iter().zip(["default", "shop"]) {
        user("root", "")
            .to(address)
            .publish(&Message::new("t", body, 1));
        let mut client = user("root", "same").persistent().to(address);
        client.receive(body);
        client.subscribe("kept", 0).receive(body);
        client.ping();
    }
}

#[test]
fn replies_by_queue_name_end_with_their_permission() {
    const RESPONSE_TOPIC: u8 = 0x08;
    let mut broker = Broker::start(&config(".*"));
    let reader = user("reader", "r").persistent();
    let request = Message::new("request", "", 1).with(&text_property(RESPONSE_TOPIC, "orders"));
    let mut client = reader.to(broker.address("mqtt"));
    client.subscribe("orders", 1).publish(&request);
    let has_route = |broker: &Broker| {
        let mut http = Http::connect(broker.address("http"));
        let bindings = http
            .log_in(&format!("root:{PASSWORD}"))
            .get("/api/bindings?exchange=default");
        bindings != serde_json::json!([])
    };
    client.subscribe("other", 1).unsubscribe("other");
    assert!(has_route(&broker));
    broker.configure(&config("^amq"));
    let address = crash(&mut broker);
    reader.to(&address).ping();
    assert!(!has_route(&broker));
}

#[test]
fn a_sessions_consumers_are_listed_with_its_connection() {
    let broker = Broker::start(&config(".*"));
    let mut client = user("reader", "r").to(broker.address("mqtt"));
    client.subscribe("t", 0).subscribe("$share/g/t", 0);
    let mut http = Http::connect(broker.address("http"));
    http.log_in(&format!("root:{PASSWORD}"));
    let consumers = http.get("/api/consumers");
    let id = &consumers[0]["connection"];
    assert_eq!(&consumers[1]["connection"], id);
    http.ask(&format!("DELETE /api/connections/{id}"), "")
        .json(204);
    client.expect_end(0x98);
}

#[test]
fn a_session_that_keeps_one_subscription_gets_no_backlog_of_a_revoked_one() {
    let mut broker = Broker::start(&config(".*").replace("{client_id}\\.", "(open|shut)"));
    let device = user("shop:device", "d").persistent();
    device
        .to(broker.address("mqtt"))
        .subscribe("devices/open", 1)
        .subscribe("devices/shut", 1)
        .disconnect();
    broker.restart_with(&config(".*").replace("{client_id}\\.", "open"));
    let mut root = user("shop:root", "").to(broker.address("mqtt"));
    root.publish(&Message::new("devices/shut", "secret", 1));
    let mut device = device.to(broker.address("mqtt"));
    root.publish(&Message::new("devices/open", "allowed", 1));
    device.receive("allowed");
}
