//! Many connections at once, and what they make the broker hold.

use std::io::Read;

use super::{Fixture, Outcome, Setup, amqp, each, http, outcome_of, write_filler, xs};
use crate::harness::Client;
use crate::raw::amqp::client::AmqpClient;
use crate::raw::amqp::wire;
use crate::raw::micromq::client::MicroMq;
use crate::{KIB, MIB};

limits! {
    smqp_clients: 10_000, 15_000, "too many clients", |t, n| greeted(t, "smqp", n);
    micromq_clients: 10_000, 15_000, "too many clients", |t, n| greeted(t, "micromq", n);
    sdp_clients: 10_000, 15_000, "too many clients", |t, n| greeted(t, "sdp", n);
    amqp_clients: 10_000, 15_000, "too many clients", amqp_crowd;
    http_clients: 10_000, 15_000, " 503 ", http_crowd;
    descriptors: 900, 5000, "too many clients", |t, n| greeted(t, "smqp", n), Setup::descriptors(1024);

    small_unfinished: 4000, 9000, "stopped in the middle", |t, n| unfinished_lines(t, n, 127 * KIB);
    smqp_unfinished: 15, 200, "line dropped", |t, n| unfinished_lines(t, n, 16 * MIB);
    micromq_unfinished: 15, 200, "frame dropped", unfinished_frames;
    amqp_unfinished: 15, 200, "311 ", unfinished_content;
    http_unfinished: 15, 200, " 503 ", unfinished_bodies;
}

/// Only `max_clients` bounds these buffers, and its default is more than the cap can hold. So this
/// checks what the manual says that each client may cost.
#[test]
fn a_client_costs_no_more_than_is_stated() {
    let check = |name, count, stated: usize, abuse: fn(&Fixture, usize) -> Outcome| {
        let setup = Setup::yaml(
            "queues: [{name: full, max_length: 1, overflow: block}, {name: own, max_length: 1}]",
        );
        Fixture::run(name, setup, |fixture| {
            abuse(fixture, count).unwrap();
            assert!(
                fixture.broker.process.peak_bytes() < 64 * MIB + count * stated,
                "{name}"
            );
        });
    };
    check("blocked", 3000, 96 * KIB, blocked_publishers);
    check("unread_small", 200, MIB, |t, n| {
        unread_deliveries(t, n, 1000, 8 * KIB)
    });
    check("unread_large", 200, MIB, |t, n| {
        unread_deliveries(t, n, 1, 16 * MIB)
    });
}

/// Each hash takes 19 MiB, so all of these at once would be ten times the cap.
#[test]
fn guessers_take_turns() {
    Fixture::run(
        "guessers",
        Setup::listener("smqp", "login_timeout: 1h").with_users(),
        |fixture| {
            let mut guessers = Vec::from_iter((0..500).map(|_| fixture.broker.connect()));
            for client in &mut guessers {
                client.send("auth ann guess");
            }
            for client in &mut guessers {
                assert!(outcome_of(client.line()).is_err());
            }
            let peak = fixture.broker.process.peak_bytes() / MIB;
            assert!(peak < 96, "{peak} MiB");
        },
    );
}

fn greeted(fixture: &Fixture, protocol: &str, count: usize) -> Outcome {
    each(count, |_| {
        let mut client = fixture.dial(protocol);
        outcome_of(client.line()).map(|()| fixture.hold(client))
    })
}

fn amqp_crowd(fixture: &Fixture, count: usize) -> Outcome {
    for _ in 0..count.min(10_000) {
        fixture.hold(fixture.amqp());
    }
    each(count.saturating_sub(10_000), |_| {
        amqp::answer(AmqpClient::dial(fixture.broker.address("amqp")).write(b"AMQP\0\0\x09\x01"))
    })
}

fn http_crowd(fixture: &Fixture, count: usize) -> Outcome {
    each(count, |_| {
        let mut client = fixture.http();
        http::outcome_of(client.ask("GET /healthz", "")).map(|()| fixture.hold(client))
    })
}

/// Begins this many messages, and only then finishes them.
fn begin_all_then_finish<C>(
    count: usize,
    begin: impl Fn() -> C,
    finish: impl Fn(&mut C) -> Outcome,
) -> Outcome {
    let mut clients: Vec<_> = (0..count).map(|_| begin()).collect();
    each(count, |number| finish(&mut clients[number]))
}

fn unfinished_lines(fixture: &Fixture, count: usize, length: usize) -> Outcome {
    let begin = || {
        let mut client = fixture.broker.publisher();
        write_filler(client.write("publish k ").socket(), length);
        client
    };
    begin_all_then_finish(count, begin, |client| {
        let _ = std::io::Write::write_all(&mut client.socket(), b"\n");
        outcome_of(client.line())
    })
}

fn unfinished_frames(fixture: &Fixture, count: usize) -> Outcome {
    let begin = || {
        let mut client = MicroMq::connect(&fixture.broker);
        write_filler(client.raw.write("topic: k\nbody: ").socket(), 16 * MIB);
        client
    };
    begin_all_then_finish(count, begin, |client| outcome_of(client.send("").frame()))
}

fn unfinished_content(fixture: &Fixture, count: usize) -> Outcome {
    let message = fixture
        .amqp()
        .encode("", "k", wire::PLAIN, &vec![0; 16 * MIB]);
    // The last frame has 1 KiB of the body.
    let (most, last) = message.split_at(message.len() - KIB - 8);
    let begin = || {
        let mut client = fixture.amqp();
        client.write(most);
        client
    };
    begin_all_then_finish(count, begin, |client| {
        amqp::settle(client, &[last.to_vec()])
    })
}

fn unfinished_bodies(fixture: &Fixture, count: usize) -> Outcome {
    let begin = || {
        let client = http::begin_message(fixture, 16 * MIB);
        write_filler(client.connection.socket(), 16 * MIB - 1);
        client
    };
    begin_all_then_finish(count, begin, |client| {
        write_filler(client.connection.socket(), 1);
        http::outcome_of(client.response())
    })
}

/// Each sends 200 kB to a full queue. An AMQP client must still be read ahead among them, to reach
/// the acknowledgements that unblock it. A consumer then takes the first few.
fn blocked_publishers(fixture: &Fixture, count: usize) -> Outcome {
    let flood = format!("publish full {}\n", xs(10_000)).repeat(20);
    for _ in 0..count {
        let mut client = fixture.broker.publisher();
        client.write(&flood);
        fixture.hold(client);
    }
    let (mut worker, body) = (fixture.amqp(), xs(100 * KIB));
    worker.prefetch(1, false).consume("own");
    (0..5).for_each(|_| _ = worker.publish("", "own", &body));
    for tag in 1..=5 {
        while worker.method().0 != wire::DELIVER {}
        worker.content();
        worker.ack(tag);
    }
    let mut consumer = fixture.broker.subscribe("full");
    for _ in 0..100 {
        consumer.expect(&xs(10_000));
    }
    Ok(())
}

/// Subscribers to one fanout, who read nothing until all is published.
fn unread_deliveries(fixture: &Fixture, count: usize, messages: usize, size: usize) -> Outcome {
    let subscribe = |number| {
        let mut client = fixture.broker.connect();
        client
            .ok("exchange fanout all")
            .ok(&format!("queue q{number}"))
            .ok("bind k");
        client.ok("subscribe");
        client
    };
    let subscribers: Vec<Client> = (0..count).map(subscribe).collect();
    let lines = (0..messages).map(|_| format!("publish k {}", xs(size)));
    fixture
        .broker
        .connect()
        .ok("exchange fanout all")
        .all_ok(lines);
    for client in &subscribers {
        let _ = client.socket().peek(&mut [0]);
    }
    for client in &subscribers {
        let wanted = (messages * size) as u64;
        let read = std::io::copy(&mut client.socket().take(wanted), &mut std::io::sink());
        assert_eq!(read.unwrap(), wanted);
    }
    Ok(())
}
