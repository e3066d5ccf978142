//! A full disk makes a commit wait.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use fastrand::Rng;
use postyard_types::spec::QueueSpec;

use super::observe::{observe, read_stream};
use super::workload::{Batch, queue, stream};
use super::world::World;
use crate::recovery::recover;
use crate::simulation::disk::SimDisk;
use crate::{Store, StoreError};

const BODY: &[u8] = &[7; 2000];

/// Commits a message with this much room, and calls `relieve` once the commit has had to retry.
fn commit_when_full(
    spec: QueueSpec,
    room_bytes: usize,
    relieve: impl FnOnce(&World),
) -> (World, Result<(), StoreError>) {
    let mut world = World::new(1 << 20, &mut Rng::with_seed(0));
    world.commit(|batch| batch.declare(spec));
    world.store.waits_for_space.store(true, Ordering::Relaxed);
    world.limit_room(room_bytes);
    let mut batch = Batch::after(&world.model);
    batch.publish(&[1], &[BODY]);
    let outcome = thread::scope(|scope| {
        let commit = scope.spawn(|| world.store.apply(&batch.records));
        world.disk.wait_until(|counts| counts.refused_writes >= 2);
        assert!(!commit.is_finished());
        relieve(&world);
        commit.join().unwrap()
    });
    if outcome.is_ok() {
        world.model = Rc::new(batch.model);
    }
    (world, outcome)
}

#[test]
fn a_commit_waits_for_room_in_the_journal_and_in_a_stream() {
    for (spec, room_bytes) in [(queue("a"), 1000), (stream("s"), 3000)] {
        let (world, outcome) = commit_when_full(spec, room_bytes, |world| {
            world.disk.state().faults.capacity_bytes = None;
        });
        outcome.unwrap();
        world.check();
        let rng = &mut Rng::with_seed(0);
        world.now().lose_power(rng).restart(rng);
    }
}

#[test]
fn a_waiting_commit_fails_when_the_broker_stops() {
    let (world, outcome) = commit_when_full(queue("a"), 1000, |world| world.store.stop_waiting());
    assert!(outcome.unwrap_err().is_shortage());
    world.now().restart(&mut Rng::with_seed(0));
}

#[test]
fn acknowledgements_free_a_disk_that_has_no_room_for_a_new_segment() {
    let mut world = World::new(1000, &mut Rng::with_seed(0));
    world.commit(|batch| batch.declare(queue("a")));
    for _ in 0..3 {
        world.commit(|batch| batch.publish(&[1], &[BODY]));
    }
    world.limit_room(100);
    world.commit(|batch| batch.settle(1, 0..3));
    world.compact().unwrap();
    world.commit(|batch| batch.publish(&[1], &[BODY]));
    world.check();
}

/// Kills the process while a commit waits for room, and starts again on the disk, which is still full.
fn restart_while_full(spec: QueueSpec, room_bytes: usize) -> (World, SimDisk, Store) {
    let mut image = None;
    let (world, _) = commit_when_full(spec, room_bytes, |world| {
        image = Some(world.disk.image());
        world.store.stop_waiting();
    });
    let disk = SimDisk::new(image.unwrap(), Rng::with_seed(0));
    let capacity = disk.image().used_bytes();
    disk.state().faults.capacity_bytes = Some(capacity);
    let store = recover(Arc::new(disk.clone()), 1 << 20).unwrap();
    (world, disk, store)
}

#[test]
fn a_torn_tail_is_cut_when_there_is_no_room_for_a_copy() {
    let (world, disk, store) = restart_while_full(queue("a"), 1000);
    assert_eq!(observe(&store), *world.model);
    assert_eq!(disk.image().files().count(), 1);
}

#[test]
fn a_stream_that_has_no_room_at_a_start_is_completed_later() {
    let (_, disk, store) = restart_while_full(stream("s"), 3000);
    assert!(
        store
            .read_stream(1, (0, 0), 1, |_, _| {})
            .unwrap_err()
            .is_shortage()
    );
    assert!(store.compact().unwrap(), "it must ask to be called again");

    disk.state().faults.capacity_bytes = None;
    assert!(!store.compact().unwrap());
    assert!(read_stream(&store, 1, (0, 0))[&0].ends_with(BODY));
}
