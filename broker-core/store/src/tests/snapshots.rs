//! A snapshot carries the whole state, or is refused.

use fastrand::Rng;

use super::harm::open_segment;
use super::workload::stream;
use super::world::World;
use crate::simulation::disk::SimDisk;
use crate::simulation::for_seeds;
use crate::simulation::image::Image;
use crate::{Record, StoreError, snapshot};

const SEGMENT_BYTES: u64 = 500;
const NAME: &str = "snapshot";

/// A snapshot's bytes, as they are after a power cut.
fn export(world: &World, rng: &mut Rng) -> Vec<u8> {
    let disk = SimDisk::empty();
    world
        .store
        .export(disk.as_disk().new_file(NAME).unwrap())
        .unwrap();
    let mut image = disk.image();
    image.sync_names();
    image.lose_power(rng);
    image.contents(NAME).unwrap().to_vec()
}

fn install(bytes: &[u8]) -> Result<Image, StoreError> {
    install_in_segments(bytes, SEGMENT_BYTES)
}

fn install_in_segments(bytes: &[u8], segment_bytes: u64) -> Result<Image, StoreError> {
    let (source, target) = (SimDisk::empty(), SimDisk::empty());
    source.state().image.tamper(NAME, Some(bytes.to_vec()));
    snapshot::install(source.as_disk().file(NAME)?, &target, segment_bytes)?;
    Ok(target.image())
}

#[test]
fn an_installed_snapshot_is_the_same_state_and_goes_on_from_there() {
    for_seeds(150, |mut rng| {
        let mut original = World::tiny(&mut rng);
        original.run(rng.usize(..30)).unwrap();
        let mut image = install(&export(&original, &mut rng)).unwrap();
        image.lose_power(&mut rng);
        let mut copy = World::open(image, SEGMENT_BYTES, &mut rng).unwrap();
        assert_eq!(copy.model, original.model);
        copy.run(8).unwrap();
        copy.any_moment().crash(&mut rng).restart(&mut rng);
    });
}

#[test]
fn a_truncated_or_garbled_snapshot_is_refused() {
    let rng = &mut Rng::with_seed(1);
    let mut world = World::tiny(rng);
    world.run(8).unwrap();
    assert!(world.model.messages().count() > 0);
    let bytes = export(&world, rng);
    for at in 0..bytes.len() {
        assert!(
            matches!(install(&bytes[..at]), Err(StoreError::Damaged { .. })),
            "cut at {at}"
        );
        let mut garbled = bytes.clone();
        garbled[at] ^= 1 << (at % 8);
        assert!(
            matches!(install(&garbled), Err(StoreError::Damaged { .. })),
            "flipped at {at}"
        );
    }
}

#[test]
fn a_journal_segment_is_not_taken_for_a_snapshot() {
    let mut world = World::tiny(&mut Rng::with_seed(1));
    world.run(8).unwrap();
    let image = world.disk.image();
    let segment = image.contents(open_segment(&image)).unwrap();
    assert!(matches!(install(segment), Err(StoreError::Damaged { .. })));
}

#[test]
fn an_installed_stream_is_trimmed_a_little_at_a_time() {
    const LARGE: u64 = 32 << 20;
    for (is_by_policy, body) in [(false, &[0; 100][..]), (true, &[0; 4000])] {
        let (rng, mut limited) = (&mut Rng::with_seed(1), stream("s"));
        limited.max_bytes = Some(100 * body.len() as u64);
        let mut world = World::new(LARGE, rng);
        world.commit(|batch| {
            batch.declare(if is_by_policy {
                stream("s")
            } else {
                limited.clone()
            })
        });
        (0..99).for_each(|_| world.commit(|batch| batch.publish(&[1], &[body])));

        let image = install_in_segments(&export(&world, rng), LARGE).unwrap();
        let mut copy = World::open(image, LARGE, rng).unwrap();
        copy.store
            .override_retention(1, is_by_policy.then_some(&limited));
        (0..2).for_each(|_| copy.commit(|batch| batch.publish(&[1], &[body])));
        let (trims, _) = copy.store.past_retention(0);
        assert!(
            matches!(&trims[..], [Record::Settle { seqs, .. }] if seqs.end <= 13),
            "{trims:?}"
        );
    }
}
