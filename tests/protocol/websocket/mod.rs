//! `websocket: true` on TCP listeners.

pub(crate) mod client;
mod handshake;

use std::io::Write;

use postyard_testkit::Cluster;
use tempfile::TempDir;

use self::client::*;
use crate::amqp::client::AmqpClient;
use crate::harness::{Broker, Client, Tunnels, listeners, postyard, write_certificate};
use crate::micromq::client::MicroMq;
use crate::mqtt::client::Connect;

const PROTOCOLS: [&str; 3] = ["smqp", "amqp", "micromq"];

fn start(options: &str) -> Broker {
    Broker::start(&listeners([(
        "smqp",
        &*format!("websocket: true, {options}"),
    )]))
}

fn greeted(broker: &Broker) -> WebSocket {
    let mut client = WebSocket::open(broker.address("smqp"), "smqp");
    client.expect(BINARY, "ok SMQP\n");
    client
}

/// Sends a message, larger than any frame or buffer, from SMQP to the other protocols.
fn carry_a_large_message(address_of: impl Fn(&str) -> String) {
    let reach = |protocol| tunnel(&address_of(protocol), protocol);
    let body: String = (0..50_000).map(|number| format!("{number:08}")).collect();
    let mut device = MicroMq::connect_to(&reach("micromq"));
    device.subscribe("k");
    let mut line = Client::connect(&reach("smqp"));
    line.expect("ok SMQP").ok("exchange topic topics");
    line.ok("queue q").ok("bind k");
    line.ok(&format!("publish k {body}"));
    device.receive(&body);
    let mut amqp = AmqpClient::connect(&reach("amqp"));
    amqp.subscribe("q").receive(&body);
    line.answers("exit", "ok bye").expect_end();
}

#[test]
fn it_carries_every_protocol() {
    let broker = Broker::start(&listeners(PROTOCOLS.map(|it| (it, "websocket: true"))));
    carry_a_large_message(|protocol| broker.address(protocol).to_owned());
}

#[test]
fn it_works_inside_tls() {
    let folder = TempDir::new().unwrap();
    let tunnels = Tunnels::trusting(&write_certificate(folder.path(), "server"));
    let options = "websocket: true, tls: {cert: server.pem, key: server.key}";
    let yaml = listeners(PROTOCOLS.map(|protocol| (protocol, options)));
    let broker = Broker::start_in(folder, &yaml, postyard(&[]));
    carry_a_large_message(|protocol| tunnels.to(broker.address(protocol)));
}

#[test]
fn it_works_on_a_follower_and_on_the_leader() {
    let yaml = listeners(PROTOCOLS.map(|protocol| (protocol, "websocket: true")));
    let cluster = Cluster::start(postyard(&[]), 3, &yaml);
    let leader = cluster.settle();
    for node in [leader % 3 + 1, leader] {
        carry_a_large_message(|protocol| cluster[node].address(protocol));
    }
}

#[test]
fn messages_are_one_stream_and_pings_are_answered_inside_them() {
    let broker = start("");
    let mut client = greeted(&broker);
    client.send(TEXT - FINAL, "que").send(PING, "there?");
    client.expect(PONG, "there?").send(CONTINUATION, "ue ");
    client.send(BINARY, "").send(PONG, "unasked");
    client.send(BINARY, "q\n").expect(BINARY, "ok\n");
    client.send(CLOSE, 1001_u16.to_be_bytes());
    client.expect_close(1000, "");
}

#[test]
fn a_frame_of_any_length_is_served_as_it_arrives() {
    let broker = start("");
    let mut client = greeted(&broker);
    let start = frame_of(BINARY, 1 << 62, b"queue q\n");
    client.0.write_all(&start).unwrap();
    client.expect(BINARY, "ok\n");
}

#[test]
fn a_bad_frame_closes_its_own_connection_and_says_why() {
    let broker = start("");
    let (mut client, mut other) = (greeted(&broker), greeted(&broker));
    let frames = [frame_of(BINARY, 8, b"queue q\n"), vec![BINARY, 1, b'x']];
    client.0.write_all(&frames.concat()).unwrap();
    client.expect(BINARY, "ok\n");
    client.expect_close(1002, "a client's frames must be masked");
    other.send(TEXT, "queue q\n").expect(BINARY, "ok\n");
}

#[test]
fn one_client_too_many_is_told_so_in_its_protocol() {
    let broker = start("max_clients: 1");
    let _first = greeted(&broker);
    let mut second = WebSocket::open(broker.address("smqp"), "smqp");
    let (_, refusal) = second.frame().unwrap();
    assert!(refusal.starts_with(b"error too many clients"));
    second.expect_close(1000, "");
}

#[test]
fn mqtt_takes_only_binary_messages() {
    let broker = Broker::start(&listeners([("mqtt", "websocket: true")]));
    let mut client = WebSocket::open(broker.address("mqtt"), "mqtt");
    client.send(BINARY, Connect::new(4, "").encode());
    client
        .expect(BINARY, b"\x20\x02\0\0")
        .send(TEXT, b"\x30\x03\0\x01t");
    client.expect_close(1003, "this protocol needs binary messages");
}
