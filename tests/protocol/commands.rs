//! `publish`, `subscribe`, `dns` and `resolve`, run as a user runs them.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::Command;

use rustix::process::Signal;
use tokio::net::TcpSocket;

use crate::harness::{Broker, Client, Finished, Process, postyard};

/// The words of `line`, aimed at this broker.
fn command(broker: &Broker, line: &str) -> Command {
    let mut command = postyard(&line.split(' ').collect::<Vec<_>>());
    command.args(["--broker", broker.address("smqp")]);
    command
}

pub(crate) fn run(broker: &Broker, line: &str) -> Finished {
    Process::run(&mut command(broker, line))
}

pub(crate) fn feed(broker: &Broker, line: &str, input: impl AsRef<[u8]>) -> Finished {
    Process::feed(&mut command(broker, line), input)
}

/// Runs a command whose standard output the test has taken over.
fn redirect(broker: &Broker, line: &str, output: &str) -> Process {
    let command = command(broker, line);
    let mut shell = Command::new("sh");
    shell
        .args(["-c", "exec \"$@\" > \"$0\"", output])
        .arg(command.get_program());
    Process::spawn(shell.args(command.get_args()).env_remove("RUST_LOG"))
}

/// A subscriber to `q` that writes into a pipe, and the other end of that.
fn subscribe_into_pipe(broker: &Broker) -> (Process, BufReader<File>) {
    let pipe = broker.config_file().with_file_name("pipe");
    assert!(
        Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    let process = redirect(broker, "subscribe q", pipe.to_str().unwrap());
    (process, BufReader::new(File::open(pipe).unwrap()))
}

fn numbers(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

const QUEUE: &str = "queues: [{name: q}]";

#[test]
fn a_message_goes_through_a_named_exchange() {
    let broker = Broker::start("");
    let orders = "--exchange orders --type topic";
    run(
        &broker,
        &format!("subscribe q --bind a.* --bind b.* --count 0 {orders}"),
    )
    .success();
    for arguments in ["a.1 -5", "c.1 dropped", "b.1 two\nlines"] {
        assert_eq!(
            run(&broker, &format!("publish {arguments} {orders}")).success(),
            ""
        );
    }
    assert_eq!(
        run(&broker, "subscribe q --count 2").success(),
        "-5\ntwo\nlines\n"
    );
}

#[test]
fn every_line_of_input_is_a_message() {
    let broker = Broker::start(QUEUE);
    let long = "x".repeat(200_000);
    feed(
        &broker,
        "publish q",
        format!("a\r\n\n  b \n{long}\nunfinished"),
    )
    .success();
    assert_eq!(broker.drain("q"), ["a", "", "  b ", &long, "unfinished"]);
}

#[test]
fn a_line_is_published_before_the_next_arrives() {
    let broker = Broker::start("");
    let mut subscriber = broker.subscribe("q");
    let mut publisher = Process::spawn(&mut command(&broker, "publish q"));
    for (input, message) in [("one\ntw", "one"), ("o\n", "two")] {
        publisher.stdin().write_all(input.as_bytes()).unwrap();
        subscriber.expect(message);
    }
    publisher.wait().success();
}

#[test]
fn many_lines_pass_through_a_small_queue_in_order() {
    let broker = Broker::start("queues: [{name: q, max_length: 500}]");
    let mut subscriber = Process::spawn(&mut command(&broker, "subscribe q --count 30000"));
    feed(&broker, "publish q", numbers(0..30_000)).success();
    assert!(subscriber.wait().success() == numbers(0..30_000));
}

#[test]
fn publish_passes_its_options_on() {
    let broker = Broker::start("queues: [{name: q, max_priority: 9}]");
    run(&broker, "publish q expired --ttl 1ms").success();
    run(&broker, "publish q plain").success();
    run(&broker, "publish q withheld --delay 1h").success();
    feed(&broker, "publish q --priority 5 --ttl 1h", "urgent\n").success();
    assert_eq!(broker.drain("q"), ["urgent", "plain"]);
}

#[test]
fn a_refused_line_is_named() {
    let broker = Broker::start(
        "{queues: [{name: q, max_length: 4, overflow: reject}], limits: {max_message_size: 1KiB},
          listeners: [{protocol: smqp, listen: '127.0.0.1:0'}]}",
    );
    let error = feed(
        &broker,
        "publish q",
        format!("a\n{}\nc\n", "x".repeat(1500)),
    )
    .failure();
    assert!(
        error.starts_with("line 2 failed, and 2 of the first 3 were confirmed: "),
        "{error}"
    );
    let error = feed(&broker, "publish q", numbers(0..5)).failure();
    assert!(
        error.starts_with("nothing from line 3 on was confirmed: "),
        "{error}"
    );
    assert!(
        run(&broker, "publish q more")
            .failure()
            .contains("queue full")
    );
}

#[test]
fn losing_the_broker_is_a_failure_even_while_input_stays_open() {
    let mut broker = Broker::start(QUEUE);
    let mut subscriber = Process::spawn(&mut command(&broker, "subscribe q"));
    let mut publisher = Process::spawn(&mut command(&broker, "publish q"));
    publisher.stdin().write_all(b"one\n").unwrap();
    assert_eq!(subscriber.line().unwrap(), "one");
    broker.kill();
    assert_eq!(publisher.line(), None);
    assert!(publisher.wait().failure().contains("lost the connection"));
    assert!(subscriber.wait().failure().contains("lost the connection"));
}

/// With this delivery limit, a message that was handed over and not taken would be dropped.
#[test]
fn count_is_handed_no_message_too_many() {
    let broker = Broker::start("queues: [{name: q, delivery_limit: 1}]");
    feed(&broker, "publish q", numbers(0..5000)).success();
    let mut taken = 0;
    for count in [3, 1, 1000, 1001, 2500] {
        let output = run(&broker, &format!("subscribe q --count {count}")).success();
        assert!(output == numbers(taken..taken + count), "--count {count}");
        taken += count;
    }
    assert_eq!(broker.drain("q").join("\n") + "\n", numbers(taken..5000));
}

#[test]
fn a_signal_ends_a_subscriber_with_its_output_acknowledged() {
    let broker = Broker::start(QUEUE);
    for (signal, line) in [
        (Signal::INT, "subscribe q --count 5"),
        (Signal::TERM, "subscribe q"),
    ] {
        broker.publisher().ok("publish q one");
        let mut subscriber = Process::spawn(&mut command(&broker, line));
        assert_eq!(subscriber.line().unwrap(), "one");
        subscriber.signal(signal);
        assert_eq!(subscriber.wait().success(), "");
        assert!(broker.drain("q").is_empty());
    }
}

#[test]
fn a_subscriber_ends_quietly_when_its_reader_leaves() {
    let broker = Broker::start(QUEUE);
    broker.publisher().ok("publish q one");
    let (mut subscriber, pipe) = subscribe_into_pipe(&broker);
    assert_eq!(pipe.lines().next().unwrap().unwrap(), "one");
    let finished = subscriber.wait();
    assert_eq!(
        (finished.status.code(), finished.stderr.as_str()),
        (Some(0), "")
    );
    assert!(broker.drain("q").is_empty());
}

#[test]
fn a_message_that_was_only_partly_written_stays_queued() {
    for reader_leaves in [true, false] {
        let broker = Broker::start(QUEUE);
        let more_than_a_pipe_holds = "x".repeat(2 << 20);
        broker
            .publisher()
            .ok(&format!("publish q {more_than_a_pipe_holds}"));
        let (mut subscriber, mut pipe) = subscribe_into_pipe(&broker);
        assert!(!pipe.fill_buf().unwrap().is_empty());
        if reader_leaves {
            drop(pipe)
        } else {
            subscriber.signal(Signal::INT)
        }
        subscriber.wait().success();
        assert!(broker.drain("q") == [more_than_a_pipe_holds]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_fails_a_subscriber_and_loses_nothing() {
    let broker = Broker::start(QUEUE);
    broker.publisher().ok("publish q one");
    let error = redirect(&broker, "subscribe q", "/dev/full")
        .wait()
        .failure();
    assert!(
        error.starts_with("cannot write to standard output"),
        "{error}"
    );
    assert_eq!(broker.drain("q"), ["one"]);
}

#[test]
fn durable_queues_and_streams_are_declared_as_such() {
    let mut broker = Broker::start("");
    for (queue, kind) in [("jobs", "--durable"), ("log", "--stream")] {
        run(&broker, &format!("subscribe {queue} {kind} --count 0")).success();
        feed(&broker, &format!("publish {queue}"), "a\nb\nc\n").success();
    }
    run(&broker, "subscribe jobs --count 1").success();
    broker.crash_and_restart();
    assert_eq!(broker.drain("jobs"), ["b", "c"]);
    assert_eq!(run(&broker, "subscribe log --count 2").success(), "a\nb\n");
    assert_eq!(
        run(&broker, "subscribe log --count 2 --from 1").success(),
        "b\nc\n"
    );
    let since = "subscribe log --count 1 --from 2001-01-01T00:00:00Z";
    assert_eq!(run(&broker, since).success(), "a\n");
    assert!(
        run(&broker, "subscribe jobs --from next")
            .failure()
            .contains("refused")
    );
}

#[test]
fn bad_arguments_are_explained() {
    let broker = Broker::start("");
    for (line, cause) in [
        ("publish a\tb", "invalid routing key"),
        ("subscribe q --bind a\nexit", "invalid binding key"),
        ("publish k m --exchange e --type nope", "topic"),
    ] {
        let error = run(&broker, line).failure();
        assert!(error.contains(cause), "{error}");
    }
    for line in [
        "publish k m --type topic",
        "subscribe q --from soon",
        "publish k --ttl 5",
    ] {
        assert_eq!(run(&broker, line).status.code(), Some(2), "{line}");
    }
}

#[test]
fn a_closed_port_is_explained() {
    let never_listens = TcpSocket::new_v4().unwrap();
    never_listens
        .bind(SocketAddr::from(([127, 0, 0, 1], 0)))
        .unwrap();
    let address = never_listens.local_addr().unwrap().to_string();
    for (arguments, server) in [
        (["publish", "k", "--broker", &address], "the broker"),
        (["resolve", "a.at", "--dns", &address], "the name server"),
    ] {
        let error = Process::run(&mut postyard(&arguments)).failure();
        assert!(
            error.starts_with(&format!("cannot connect to {server} at {address}")),
            "{error}"
        );
    }
}

#[test]
fn a_broker_is_found_through_a_name_server_until_it_stops() {
    let mut name_server = Process::spawn(&mut postyard(&["dns", "--listen", "127.0.0.1:0"]));
    let announcement = name_server.line().unwrap();
    let dns = announcement.strip_prefix("sdp listening on ").unwrap();
    let taken = Process::run(&mut postyard(&["dns", "--listen", dns])).failure();
    assert!(taken.contains("already in use"), "{taken}");

    let mut broker = Broker::start(&format!(
        "{QUEUE}\nregister: {{server: '{dns}', domain: a.at}}"
    ));
    let ask = |arguments: &[&str]| Process::run(postyard(arguments).args(["--dns", dns]));
    broker.connect();
    assert_eq!(
        ask(&["resolve", "a.at"]).success().trim_end(),
        broker.address("smqp")
    );
    ask(&["publish", "q", "found", "--broker", "a.at"]).success();
    assert_eq!(
        ask(&["subscribe", "q", "--count", "1", "--broker", "a.at"]).success(),
        "found\n"
    );
    broker.stop();
    assert!(
        ask(&["resolve", "a.at"])
            .failure()
            .starts_with("domain not found")
    );

    let mut idle = Client::connect(dns);
    idle.expect("ok SDP");
    name_server.signal(Signal::TERM);
    name_server.wait().success();
    idle.expect_end();
}

#[test]
fn subscribe_reaches_a_count_that_is_more_than_the_broker_lets_it_hold() {
    let (broker, body) = (
        Broker::start("limits: {memory: 1MiB}\nqueues: [{name: q}]"),
        "x".repeat(300_000),
    );
    broker
        .publisher()
        .all_ok((0..4).map(|_| format!("publish q {body}")));
    let arguments = [
        "subscribe",
        "q",
        "--count",
        "4",
        "--broker",
        broker.address("smqp"),
    ];
    assert!(Process::run(&mut postyard(&arguments)).success() == format!("{body}\n").repeat(4));
}
