//! Backlogs that are many times the memory budget.

use super::{answer, eventually, expect_numbered, file_lengths, fill, numbered, publish_with};
use crate::harness::Broker;

const COUNT: usize = 20_000;
const WIDTH: usize = 400;
const BACKLOG_BYTES: u64 = (COUNT * WIDTH) as u64;

fn start(queues: &str) -> Broker {
    Broker::start(&format!("limits: {{memory: 1MiB}}\nqueues: [{queues}]"))
}

fn spill_files(broker: &Broker) -> Vec<u64> {
    file_lengths(&broker.data_dir().join("spill"))
}

#[track_caller]
fn expect_backlog(broker: &Broker, queue: &str) {
    let mut subscriber = broker.subscribe(queue);
    expect_numbered(&mut subscriber, 0..COUNT, WIDTH);
    subscriber.ok("stop");
    eventually("the spill files are gone", || {
        spill_files(broker).is_empty()
    });
}

#[test]
fn an_abandoned_transient_queue_goes_to_disk_and_stops_nobody() {
    let broker = start("{name: q}, {name: other}");
    fill(&broker, "q", 0..COUNT, WIDTH);
    assert!(spill_files(&broker).iter().sum::<u64>() > BACKLOG_BYTES - (2 << 20));
    fill(&broker, "other", 0..100, 1);
    assert!(broker.drain("other").into_iter().eq(numbered(0..100, 1)));
    expect_backlog(&broker, "q");
}

#[test]
fn a_durable_backlog_is_not_written_twice_and_drains_after_a_crash() {
    let mut broker = start("{name: q, durable: true}");
    fill(&broker, "q", 0..COUNT, WIDTH);
    for _ in 0..2 {
        assert!((1..BACKLOG_BYTES / 10).contains(&spill_files(&broker).iter().sum::<u64>()));
        broker.crash_and_restart();
    }
    expect_backlog(&broker, "q");
}

#[test]
fn small_messages_spread_over_many_queues_keep_their_order_on_disk_and_after_a_crash() {
    const QUEUES: usize = 200;
    let specs = Vec::from_iter((0..QUEUES).map(|at| format!("{{name: q{at}, durable: true}}")));
    let mut broker = start(&specs.join(","));
    let (mut rng, mut bodies) = (fastrand::Rng::with_seed(1), vec![Vec::new(); QUEUES]);
    broker
        .publisher()
        .all_ok(numbered(0..COUNT / 2, 128).map(|body| {
            let at = rng.usize(..QUEUES);
            bodies[at].push(body.clone());
            format!("publish q{at} {body}")
        }));
    let check = |broker: &Broker, at: usize| {
        let mut subscriber = broker.subscribe(&format!("q{at}"));
        bodies[at]
            .iter()
            .for_each(|body| _ = subscriber.expect(body));
    };
    assert!(!spill_files(&broker).is_empty());
    (0..10).for_each(|at| check(&broker, at));
    broker.crash_and_restart();
    (10..QUEUES).for_each(|at| check(&broker, at));
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn the_memory_of_a_drained_backlog_goes_back_to_the_system() {
    let broker = Broker::start("queues: [{name: q}, {name: kept}]");
    let resident = || broker.process.status_bytes("RssAnon");
    let rest = resident();
    // The messages that stay lie among the others, so no heap can shrink from its end.
    for first in (0..4000).step_by(200) {
        fill(&broker, "q", first..first + 200, 20_000);
        fill(&broker, "kept", 0..1, 20_000);
    }
    assert!(resident() > rest + (64 << 20));
    expect_numbered(&mut broker.subscribe("q"), 0..4000, 20_000);
    eventually("the memory is given back", || {
        resident() < rest + (24 << 20)
    });
}

#[test]
fn a_start_clears_what_a_transient_queue_had_spilled() {
    let mut broker = start("{name: q}");
    fill(&broker, "q", 0..COUNT, WIDTH);
    broker.crash_and_restart();
    assert!(spill_files(&broker).is_empty());
    assert_eq!(broker.drain("q"), [""; 0]);
}

#[test]
fn returns_and_priorities_go_ahead_of_what_is_on_disk() {
    let broker = start("{name: q, max_priority: 1}");
    let mut holder = broker.subscribe_with("q", "ack 1");
    fill(&broker, "q", 0..COUNT, WIDTH);
    publish_with(&mut broker.publisher(), "q", "urgent", "priority=1");
    let first = "0".repeat(WIDTH);
    answer(&mut holder, &first, "nack");
    answer(&mut holder, "urgent", "ack");
    holder.receive(&first);
    holder.ok("stop");
    expect_backlog(&broker, "q");
}

#[test]
fn a_backlog_on_disk_expires_into_its_dead_letter_queue_in_order() {
    let broker = start(
        "{name: q, durable: true, ttl: 1s, dead_letter: {exchange: default, key: dead}}, {name: dead}",
    );
    fill(&broker, "q", 0..COUNT, WIDTH);
    expect_backlog(&broker, "dead");
}

#[test]
fn a_consumer_that_hoards_stops_nobody() {
    let broker = start("{name: hoarded}, {name: q}");
    let mut hoarder = broker.subscribe_with("hoarded", "ack 1000000");
    fill(&broker, "hoarded", 0..COUNT, WIDTH);
    fill(&broker, "q", 0..COUNT, WIDTH);
    expect_numbered(&mut broker.subscribe("q"), 0..COUNT, WIDTH);
    numbered(0..COUNT, WIDTH).for_each(|body| answer(&mut hoarder, &body, "ack"));
}
