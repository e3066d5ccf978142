//! Starting and stopping `postyard serve`, and what the binary is made of.

use std::net::{TcpListener, TcpStream};

use rustix::process::Signal;

use crate::harness::{Broker, Client, Process, postyard};

fn listener(address: impl std::fmt::Display) -> String {
    format!("listeners: [{{protocol: smqp, listen: '{address}'}}]")
}

#[test]
fn a_signal_stops_it_without_waiting_for_idle_clients_and_frees_the_port() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut broker = Broker::start("limits: {shutdown_grace: 1h}");
        let address = broker.address("smqp").to_owned();
        let mut clients = [
            broker.connect(),
            broker.subscribe("q"),
            broker.subscribe_with("q", "ack"),
        ];
        let mut typing = broker.connect();
        typing.write("publish q half a li");
        broker.process.signal(signal);
        broker.process.wait().success();
        clients.iter_mut().for_each(|client| client.expect_end());
        assert!(TcpStream::connect(&address).is_err());

        broker.configure(&listener(&address));
        broker.resume(&[]);
        assert_eq!(broker.address("smqp"), address);
        broker.connect().ok("queue q");
    }
}

#[test]
fn a_waiting_publisher_does_not_hold_up_a_stop() {
    let mut broker =
        Broker::start("queues: [{name: q, max_length: 1}]\nlimits: {shutdown_grace: 1h}");
    let mut publisher = broker.publisher();
    publisher.ok("publish q 1").send("publish q 2");
    broker.process.expect_log("the queue is full");
    broker.stop();
    publisher.expect_end();
}

#[test]
fn a_taken_port_is_one_sentence() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = holder.local_addr().unwrap();
    let mut broker = Broker::start("");
    broker.stop();
    let name_server = format!("dns: {{listen: '{address}'}}");
    for (protocol, yaml) in [("smqp", listener(address)), ("sdp", name_server)] {
        broker.configure(&yaml);
        let finished = Process::run(&mut broker.command());
        assert_eq!(
            (finished.stdout.as_str(), finished.stderr.lines().count()),
            ("", 1)
        );
        let way_out = "the port is already in use; stop the program that has it, or choose another";
        assert_eq!(
            finished.failure(),
            format!("{protocol}: cannot listen on {address}: {way_out}")
        );
    }
}

#[test]
fn all_listeners_serve_one_broker() {
    let one = "{protocol: smqp, listen: '127.0.0.1:0'}";
    let broker = Broker::start(&format!("listeners: [{one}, {one}]"));
    let mut subscriber = broker.subscribe("q");
    let mut second = Client::connect(&broker.addresses[1].1);
    second
        .expect("ok SMQP")
        .ok("exchange default default")
        .ok("publish q across");
    subscriber.expect("across");
}

#[test]
fn logs_can_be_json_and_can_be_filtered() {
    let log_of_a_run = |variable, value| {
        let mut program = postyard(&[]);
        program.env(variable, value);
        Broker::start_in(tempfile::tempdir().unwrap(), "", program)
            .stop()
            .stderr
    };
    let log = log_of_a_run("POSTYARD_LOG_FORMAT", "json");
    assert!(
        log.contains(r#""level":"INFO","message":"stopping"}"#),
        "{log}"
    );
    assert_eq!(log_of_a_run("RUST_LOG", "warn"), "");
}

#[test]
fn plugins_lists_the_whole_registry() {
    let listing = Process::run(&mut postyard(&["plugins"])).success();
    let named = |line: &str| {
        line.split_whitespace()
            .take(2)
            .collect::<Vec<_>>()
            .join(" ")
    };
    let expected = [
        "exchange default",
        "exchange direct",
        "exchange fanout",
        "exchange filter",
        "exchange headers",
        "exchange regex",
        "exchange round-robin",
        "exchange topic",
        "exchange x-consistent-hash",
        "exchange x-lvc",
        "exchange x-message-deduplication",
        "exchange x-random",
        "exchange x-recent-history",
        "protocol amqp",
        "protocol boxes",
        "protocol datagram",
        "protocol http",
        "protocol micromq",
        "protocol mqtt",
        "protocol rabbitmq-api",
        "protocol smqp",
        "task bridges",
        "task monitoring",
        "replicas cluster",
    ];
    assert_eq!(listing.lines().map(named).collect::<Vec<_>>(), expected);
}
