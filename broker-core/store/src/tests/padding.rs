//! Padding spares small commits a change of the file's length, and is told apart from damage.

use std::sync::Arc;

use fastrand::Rng;

use super::harm::open_segment;
use super::workload::queue;
use super::world::World;
use crate::repair::repair_on;
use crate::simulation::disk::SimDisk;
use crate::simulation::image::Image;

const SEGMENT_BYTES: u64 = 1 << 20;

fn with_a_message(rng: &mut Rng) -> World {
    let mut world = World::new(SEGMENT_BYTES, rng);
    world.commit(|batch| batch.declare(queue("a")));
    world.commit(|batch| batch.publish(&[1], &[&[7; 3000]]));
    world.commit(|batch| batch.publish(&[1], &[b"first"]));
    world
}

fn frames_end(world: &World) -> usize {
    world.store.writer.lock().as_ref().unwrap().frames.len() as usize
}

fn has_kept_tail(image: &Image) -> bool {
    image.files().any(|(name, _)| name.contains(".kept-"))
}

#[test]
fn a_small_commit_does_not_grow_the_file_and_a_large_one_adds_no_padding() {
    let mut world = with_a_message(&mut Rng::with_seed(0));
    let before = world.disk.image().used_bytes();
    world.commit(|batch| batch.publish(&[1], &[b"second"]));
    assert_eq!(world.disk.image().used_bytes(), before);
    world.commit(|batch| batch.publish(&[1], &[&[7; 9000]]));
    assert_eq!(world.disk.image().used_bytes(), frames_end(&world));
}

#[test]
fn a_clean_stop_leaves_no_padding() {
    let world = with_a_message(&mut Rng::with_seed(0));
    let end = frames_end(&world);
    world.store.close();
    assert_eq!(world.disk.image().used_bytes(), end);
}

#[test]
fn padding_is_neither_a_torn_tail_nor_damage() {
    let rng = &mut Rng::with_seed(0);
    let world = with_a_message(rng);
    assert!(world.disk.image().used_bytes() > frames_end(&world));
    assert!(!has_kept_tail(&world.now().restart(rng).disk.image()));
    let disk = Arc::new(SimDisk::new(world.disk.image(), rng.fork()));
    assert!(repair_on(disk, SEGMENT_BYTES).unwrap().is_clean());
}

#[test]
fn a_last_batch_that_turns_to_zeros_is_reported() {
    let rng = &mut Rng::with_seed(0);
    let mut world = with_a_message(rng);
    let start = frames_end(&world);
    world.commit(|batch| batch.publish(&[1], &[b"second"]));
    let mut image = world.disk.image();
    let name = open_segment(&image).to_owned();
    let mut bytes = image.contents(&name).unwrap().to_vec();
    bytes[start..].fill(0);
    image.tamper(&name, Some(bytes));
    let reopened = World::open(image, SEGMENT_BYTES, rng).unwrap();
    assert!(has_kept_tail(&reopened.disk.image()));
}

#[test]
fn a_commit_needs_no_room_for_padding() {
    let rng = &mut Rng::with_seed(0);
    let mut world = with_a_message(rng);
    world.limit_room(200);
    world.commit(|batch| batch.publish(&[1], &[b"second"]));
    world.now().lose_power(rng).restart(rng);
}
