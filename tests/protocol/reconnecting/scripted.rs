//! The commands against a stand-in, which stays at one address and fails as a cluster's node can.

use std::io::Write;
use std::net::TcpListener;
use std::thread;

use crate::harness::{Client, Process, postyard};

const EXCHANGE: &str = "exchange default default";
const MANDATORY: &str = "mandatory on";

struct Node(TcpListener);

impl Node {
    fn start(line: &str) -> (Self, Process) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut command = postyard(&line.split(' ').collect::<Vec<_>>());
        command.args(["--broker", &listener.local_addr().unwrap().to_string()]);
        (
            Self(listener),
            Process::spawn(command.env("POSTYARD_PASSWORD", "secret")),
        )
    }

    fn accept(&self) -> Client {
        Client::over(self.0.accept().unwrap().0)
    }

    /// Greets the next client, and agrees to these commands.
    #[track_caller]
    fn admit(&self, commands: &[&str]) -> Client {
        let mut client = self.accept();
        client.send("ok SMQP");
        commands
            .iter()
            .for_each(|command| _ = client.expect(command).send("ok"));
        client
    }
}

#[test]
fn exactly_the_unanswered_lines_are_sent_again() {
    let (node, mut publisher) = Node::start("publish q");
    publisher.stdin().write_all(b"a\nb\nc\n").unwrap();
    node.admit(&[])
        .expect(EXCHANGE)
        .send("error storage failed: the leader has changed");
    let mut first = node.admit(&[EXCHANGE, MANDATORY, "publish q a"]);
    first
        .expect("publish q b")
        .expect("publish q c")
        .send("error storage failed: no majority");
    node.accept().send("error no leader: try again");
    drop(node.accept());
    publisher.stdin().write_all(b"d\n").unwrap();
    let mut last = node.admit(&[
        EXCHANGE,
        MANDATORY,
        "publish q b",
        "publish q c",
        "publish q d",
    ]);
    let finished = publisher.wait();
    last.expect_end();
    assert_eq!(
        finished.stderr.matches("reconnected to").count(),
        2,
        "{finished:#?}"
    );
    finished.success();
}

#[test]
fn a_server_that_does_not_know_mandatory_is_still_published_to() {
    let unknown = "error usage: <command> <args>";
    let (node, mut publisher) = Node::start("publish q a");
    let mut client = node.admit(&[EXCHANGE]);
    client.expect(MANDATORY).send(unknown);
    client.expect("publish q a").send("ok");
    publisher.wait().success();

    let (node, mut publisher) = Node::start("publish q a");
    node.admit(&[EXCHANGE, MANDATORY]).expect("publish q a");
    let mut older = node.admit(&[EXCHANGE]);
    older.expect(MANDATORY).send(unknown);
    older.expect("publish q a").send("ok");
    publisher.wait().success();

    let (node, mut publisher) = Node::start("publish q a --mandatory");
    let mut client = node.admit(&[EXCHANGE]);
    client.expect(MANDATORY).send(unknown);
    publisher.wait().failure();
    client.expect_end();
}

#[test]
fn a_wrong_password_is_not_tried_again() {
    let (node, mut publisher) = Node::start("publish q --user app --reconnect 1h");
    publisher.stdin().write_all(b"a\n").unwrap();
    node.admit(&["auth app secret", EXCHANGE, MANDATORY])
        .expect("publish q a");
    node.admit(&[])
        .expect("auth app secret")
        .send("error login failed: wrong password");
    let error = publisher.wait().failure();
    assert!(
        error.starts_with("nothing from line 1 on was confirmed: lost the"),
        "{error}"
    );
    assert!(error.ends_with("login failed: wrong password"), "{error}");
}

#[test]
fn connections_that_all_fail_do_not_renew_the_time() {
    let (node, mut publisher) = Node::start("publish q a --reconnect 500ms");
    thread::spawn(move || {
        loop {
            let mut client = node.accept();
            let _ = client.socket().write_all(b"ok SMQP\n");
            for reply in ["ok\n", "ok\n", "error storage failed: no disk\n"] {
                client.try_bytes();
                let _ = client.socket().write_all(reply.as_bytes());
            }
        }
    });
    let finished = publisher.wait();
    assert!(
        finished.stderr.matches("reconnected to").count() < 10,
        "{finished:#?}"
    );
    assert!(finished.failure().contains("gave up after 500ms"));
}

#[test]
fn no_more_than_a_window_is_sent_unanswered() {
    let (node, mut publisher) = Node::start("publish q");
    let body = "x".repeat(1 << 20);
    let command = format!("publish q {body}");
    let mut first = node.admit(&[EXCHANGE, MANDATORY]);
    thread::scope(|scope| {
        scope.spawn(|| {
            publisher
                .stdin()
                .write_all(format!("{body}\n").repeat(5).as_bytes())
                .unwrap()
        });
        (0..4).for_each(|_| assert!(first.line() == command));
    });
    first.socket().shutdown(std::net::Shutdown::Write).unwrap();
    assert!(first.try_bytes().is_none());
    let _second = node.admit(&[
        EXCHANGE, MANDATORY, &command, &command, &command, &command, &command,
    ]);
    publisher.wait().success();
}

#[test]
fn a_subscriber_asks_only_for_what_is_left_of_its_count() {
    let (node, mut subscriber) = Node::start("subscribe q --count 3");
    node.admit(&[EXCHANGE, "queue q", "subscribe ack 3"])
        .send("msg 1 1 q\na\nmsg 2 9 q\ncut");
    let mut second = node.admit(&["queue q", EXCHANGE]);
    second
        .expect("subscribe ack 2 from 2")
        .send("error queue `q` is not a stream");
    second
        .expect("subscribe ack 2")
        .send("ok\nmsg 1 1 q\na\nmsg 2 1 q\nb")
        .expect("ack 1");
    second
        .send("msg 3 1 q\nc")
        .expect("ack 2")
        .expect("ack 3")
        .expect("stop")
        .send("ok");
    assert_eq!(subscriber.wait().success(), "a\na\nb\nc\n");
}
