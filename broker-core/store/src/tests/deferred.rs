//! Deferred batches are there for whoever needs them, and a crash only leaves the store behind.

use fastrand::Rng;

use super::model::Model;
use super::observe::observe;
use super::workload::{Batch, queue, stream};
use super::world::World;
use crate::simulation::disk::SimDisk;
use crate::simulation::for_seeds;
use crate::{Store, StoreError};

/// Defers a batch as the entry with this number, and returns the state after it.
fn defer(store: &Store, batch: &Batch, number: usize) -> Model {
    store.defer(batch.records.as_bytes().to_vec().into(), vec![number as u8]);
    batch.model.clone()
}

fn batch(world: &World, fill: impl FnOnce(&mut Batch)) -> Batch {
    let mut batch = Batch::after(&world.model);
    fill(&mut batch);
    batch
}

/// A queue, and entry 1, which publishes to it and is still deferred.
fn with_a_deferred_message() -> (World, Model) {
    let mut world = World::new(1 << 20, &mut Rng::with_seed(1));
    world.commit(|batch| batch.declare(queue("a")));
    let publish = batch(&world, |batch| batch.publish(&[1], &[b"body"]));
    let model = defer(&world.store, &publish, 1);
    world.check();
    (world, model)
}

#[test]
fn after_a_power_cut_at_any_step_the_log_brings_the_store_up_to_date() {
    for_seeds(30, |mut rng| {
        let world = World::tiny(&mut rng);
        // An entry's number is its place here.
        let (mut log, mut flushed) = (vec![batch(&world, |_| {})], 0);
        let mut cuts = Vec::new();
        for number in 1..15 {
            let mut batch = Batch::after(&log[number - 1].model);
            batch.push_random(&mut rng);
            defer(&world.store, &batch, number);
            log.push(batch);
            let before = flushed;
            match rng.u8(..6) {
                0 => _ = world.store.compact().unwrap(),
                1 => world.store.flush().unwrap(),
                _ => continue,
            }
            flushed = number;
            let steps = world.disk.take_steps().into_iter();
            cuts.extend(steps.map(|image| (image, [before, flushed])));
            cuts.push((world.disk.image(), [flushed; 2]));
        }
        for (mut image, allowed) in cuts {
            image.lose_power(&mut rng);
            let World { store, model, .. } = World::open(image, 1 << 20, &mut rng).unwrap();
            let applied = store.last_applied().pop().map_or(0, usize::from);
            assert!(allowed.contains(&applied), "{applied} for {allowed:?}");
            assert_eq!(*model, log[applied].model);
            for (number, batch) in log.iter().enumerate().skip(applied + 1) {
                defer(&store, batch, number);
            }
            store.flush().unwrap();
            assert_eq!(observe(&store), log[14].model);
        }
    });
}

#[test]
fn a_reader_finds_a_deferred_message() {
    let (world, model) = with_a_deferred_message();
    let (_, message) = model.messages().next().unwrap();
    assert_eq!(world.store.reader().read(1, 1, 0..1).unwrap(), *message);
}

#[test]
fn a_snapshot_holds_what_was_deferred() {
    let (world, _) = with_a_deferred_message();
    let file = SimDisk::empty().as_disk().new_file("snapshot").unwrap();
    assert_eq!(world.store.export(file).unwrap(), [1]);
}

#[test]
fn no_flush_succeeds_after_one_has_failed() {
    let (world, _) = with_a_deferred_message();
    world.disk.state().faults.good_syncs = Some(0);
    assert!(matches!(world.store.flush(), Err(StoreError::Sync { .. })));
    assert!(matches!(world.store.flush(), Err(StoreError::Closed)));
}

#[test]
fn only_the_messages_of_queues_can_be_deferred() {
    let mut world = World::new(1 << 20, &mut Rng::with_seed(1));
    world.commit(|batch| {
        batch.declare(queue("a"));
        batch.declare(stream("b"));
        batch.publish(&[1, 2], &[b"body"]);
    });
    let can_defer = |fill: fn(&mut Batch)| world.store.can_defer(&batch(&world, fill).records);
    assert!(can_defer(|batch| batch.publish(&[1], &[b"body"])));
    assert!(can_defer(|batch| batch.settle(1, 0..1)));
    assert!(!can_defer(|batch| batch.publish(&[1, 2], &[b"body"])));
    assert!(!can_defer(|batch| batch.settle(2, 0..1)));
    assert!(!can_defer(|batch| batch.declare(queue("c"))));
}
