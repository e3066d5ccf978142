//! Reading from the middle of large files, and what retention keeps.

use std::time::Duration;

use fastrand::Rng;
use postyard_types::spec::QueueSpec;

use super::observe::read_stream;
use super::workload::{TICK, queue, stream};
use super::world::World;
use crate::{StoreError, names};

/// Forty records, numbered from 1, of two 2,000-byte messages each.
fn filled(spec: QueueSpec) -> World {
    let mut world = World::new(100_000, &mut Rng::with_seed(0));
    world.commit(|batch| batch.declare(spec));
    for n in 0..40 {
        world.commit(|batch| batch.publish(&[1], &[&[2 * n; 2000], &[2 * n + 1; 2000]]));
    }
    world
}

#[test]
fn a_stream_is_read_from_any_offset_or_time() {
    let running = filled(stream("s"));
    let restarted = running.now().restart(&mut Rng::with_seed(0));
    for world in [running, restarted] {
        for n in 0..=80 {
            let read = |from| Vec::from_iter(read_stream(&world.store, 1, from).into_keys());
            assert_eq!(read((n, 0)), Vec::from_iter(n..80));
            assert_eq!(read((0, (n / 2 + 1) * TICK)), Vec::from_iter(n / 2 * 2..80));
        }
    }
}

#[test]
fn records_are_read_in_any_order() {
    let world = filled(queue("a"));
    let mut reader = world.store.reader();
    for seq in (0..80).map(|n| n * 37 % 80) {
        let (message, _) = &world.model.queues[&1].messages[&seq];
        assert_eq!(
            reader.read(seq / 2 + 1, 1, seq..seq + 1).unwrap(),
            **message
        );
    }
    assert!(reader.read(41, 1, 80..81).is_err());
}

#[test]
fn messages_are_read_across_records_and_segments() {
    let world = filled(queue("a"));
    let messages = world.model.queues[&1].messages.range(3..77);
    let wanted = Vec::from_iter(messages.flat_map(|(_, (message, _))| message.to_vec()));
    let mut reader = world.store.reader();
    assert_eq!(reader.read_across(1..=40, 1, 3..77).unwrap(), wanted);
    assert!(reader.read_across(1..=38, 1, 3..77).is_err());
    assert!(reader.read_across(3..=40, 1, 3..77).is_err());
}

#[test]
fn retention_keeps_about_the_limit_and_frees_the_rest() {
    let limited = |limit: fn(&mut QueueSpec)| {
        let mut spec = stream("s");
        limit(&mut spec);
        spec
    };
    let cases = [
        (limited(|spec| spec.max_length = Some(20)), 20..=20),
        (limited(|spec| spec.max_bytes = Some(20 * 2000)), 16..=20),
        (
            limited(|spec| spec.max_age = Some(Duration::from_millis(10 * TICK))),
            20..=24,
        ),
    ];
    for (spec, expected) in cases {
        let mut world = filled(spec);
        world.enforce_retention().unwrap();
        world.compact().unwrap();
        world.check();
        let kept = world.model.queues[&1].messages.len();
        assert!(expected.contains(&kept), "{kept} is not in {expected:?}");
        let image = world.disk.image();
        let files = image.files().filter(|(name, _)| name.starts_with("stream"));
        assert!(files.map(|(_, bytes)| bytes.len()).sum::<usize>() < 40 * 2000);
    }
}

/// With 100 streams, the last is past the descriptors that are kept open.
#[test]
fn a_failed_write_back_stops_the_checkpoint_that_would_rely_on_it() {
    for victim in [1, 100] {
        let rng = &mut Rng::with_seed(0);
        let mut world = World::new(1 << 20, rng);
        for id in 1..=100 {
            world.commit(|batch| batch.declare(stream(&format!("s{id}"))));
            world.commit(|batch| batch.publish(&[id], &[b"confirmed"]));
        }
        world
            .disk
            .lose_write_back(&names::stream_segment(victim, 0));
        let rolled = world
            .store
            .roll(world.store.writer.lock().as_mut().unwrap());
        assert!(
            matches!(rolled, Err(StoreError::Sync { .. })),
            "{victim}: {rolled:?}"
        );
        world.now().lose_power(rng).restart(rng);
    }
}
