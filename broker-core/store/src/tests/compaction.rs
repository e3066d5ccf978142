//! Disk space comes back, and at a bounded cost.

use fastrand::Rng;

use super::workload::{queue, stream};
use super::world::World;

const SEGMENT_BYTES: usize = 16 * 1024;
const BODY: &[u8] = &[7; 1000];

fn with_queues(count: u64) -> World {
    let mut world = World::new(SEGMENT_BYTES as u64, &mut Rng::with_seed(0));
    world.commit(|batch| {
        for n in 0..count {
            batch.declare(queue(&n.to_string()));
        }
    });
    world
}

/// How many bytes a compaction writes.
fn compact(world: &mut World) -> usize {
    let before = world.disk.state().counts.written_bytes;
    world.compact().unwrap();
    world.disk.state().counts.written_bytes - before
}

#[test]
fn one_old_message_pins_neither_its_segment_nor_later_ones() {
    let mut world = with_queues(2);
    world.commit(|batch| batch.publish(&[1], &[b"old"]));
    for _ in 0..50 {
        world.commit(|batch| batch.publish(&[2], &[BODY; 4]));
    }
    assert_eq!(compact(&mut world), 0);
    assert!(world.disk.image().names.len() > 10);

    world.commit(|batch| batch.settle(2, 0..200));
    compact(&mut world);
    let image = world.disk.image();
    let sizes = Vec::from_iter(image.files().map(|(_, bytes)| bytes.len()));
    assert!(matches!(sizes[..], [..200, _open]), "{sizes:?}");
    world.now().restart(&mut Rng::with_seed(0));
}

#[test]
fn long_lived_messages_are_copied_once_whatever_else_passes_through() {
    let mut world = with_queues(2);
    let mut copied = 0;
    for round in 0..100 {
        world.commit(|batch| {
            if round < 20 {
                batch.publish(&[1], &[BODY]);
            }
            batch.publish(&[2], &[BODY; 4]);
            batch.settle(2, 0..4 * (round + 1));
        });
        copied += compact(&mut world);
    }
    assert!(
        (20 * BODY.len()..24 * BODY.len()).contains(&copied),
        "{copied}"
    );
    let mut world = world.now().restart(&mut Rng::with_seed(0));
    assert_eq!(compact(&mut world), 0);
}

#[test]
fn a_slow_drain_copies_less_than_was_stored() {
    let mut world = with_queues(1);
    for _ in 0..64 {
        world.commit(|batch| batch.publish(&[1], &[BODY]));
    }
    let copies = (0..64).map(|n| {
        let seq = n * 27 % 64;
        world.commit(|batch| batch.settle(1, seq..seq + 1));
        compact(&mut world)
    });
    let copied: usize = copies.sum();
    assert!((1..64 * BODY.len()).contains(&copied), "{copied}");
}

#[test]
fn a_body_for_many_queues_is_stored_once_also_after_a_rewrite() {
    let (mut world, body) = (with_queues(11), b"for ten queues");
    let count = |world: &World| -> usize {
        let image = world.disk.image();
        image
            .files()
            .map(|(_, bytes)| memchr::memmem::find_iter(bytes, body).count())
            .sum()
    };
    world.commit(|batch| batch.publish(&Vec::from_iter(1..=10), &[body]));
    assert_eq!(count(&world), 1);

    world.commit(|batch| batch.publish(&[11], &[BODY; 20]));
    world.commit(|batch| {
        for (id, n) in [(11, 20), (1, 1)] {
            batch.settle(id, 0..n);
        }
    });
    assert!(compact(&mut world) > 0);
    assert_eq!(count(&world), 1);
    world.check();

    world.commit(|batch| {
        for id in 2..=10 {
            batch.settle(id, 0..1);
        }
    });
    compact(&mut world);
    assert_eq!(count(&world), 0);
}

#[test]
fn a_stream_needs_no_sealed_journal_segment() {
    let mut world = with_queues(0);
    world.commit(|batch| batch.declare(stream("s")));
    for _ in 0..20 {
        world.commit(|batch| batch.publish(&[1], &[BODY; 4]));
    }
    assert_eq!(compact(&mut world), 0);
    let names = world.disk.image().names.into_keys();
    assert_eq!(names.filter(|name| name.starts_with("journal")).count(), 1);
    world.check();
}

#[test]
fn a_closed_store_deletes_nothing() {
    let mut world = with_queues(1);
    world.commit(|batch| batch.publish(&[1], &[BODY; 20]));
    world.commit(|batch| batch.settle(1, 0..20));
    world.store.close();
    world.disk.take_steps();
    world.store.compact().unwrap();
    assert!(world.disk.take_steps().is_empty());
}
