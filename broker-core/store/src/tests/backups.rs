//! A backup carries the state of one moment, or is refused.

use std::io::{self, Write};
use std::path::Path;

use fastrand::Rng;

use super::world::World;
use crate::backup::{Reader, Writer};
use crate::simulation::disk::SimDisk;
use crate::simulation::for_seeds;
use crate::simulation::image::Image;
use crate::{BackupError, Record, Records, Store, StoreError};

const SEGMENT_BYTES: u64 = 500;

fn back_up(world: &World) -> Vec<u8> {
    let mut bytes = Vec::new();
    world.store.back_up(&mut bytes).unwrap();
    bytes
}

fn open(bytes: &[u8]) -> Result<Reader<&[u8]>, BackupError> {
    Reader::new(bytes, Path::new("backup"))
}

fn install(bytes: &[u8]) -> Result<Image, BackupError> {
    let disk = SimDisk::empty();
    open(bytes)?.install(&disk, SEGMENT_BYTES)?;
    Ok(disk.image())
}

#[track_caller]
fn assert_refused(bytes: &[u8]) {
    for outcome in [
        open(bytes).and_then(Reader::verify),
        install(bytes).map(drop),
    ] {
        assert!(
            matches!(
                outcome,
                Err(BackupError::Damaged { .. } | BackupError::NotABackup { .. })
            ),
            "{outcome:?}"
        );
    }
}

/// Settles every message in the store once the backup has begun.
struct Settling<'a> {
    store: Option<&'a Store>,
    bytes: Vec<u8>,
}

impl Write for Settling<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(store) = self.store.take() {
            let mut records = Records::default();
            records.set_last_applied(b"later");
            for (id, queue) in store.catalog(|catalog| catalog.queues.clone()) {
                Record::settle_all(id, &queue.live).for_each(|record| records.push(&record));
            }
            store.apply(&records).unwrap();
            // Neither waits for the backup, and the files that it needs stay.
            assert!(store.compact().unwrap());
            store.back_up(io::sink()).unwrap();
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_backup_holds_the_state_at_its_start_while_commits_go_on() {
    for_seeds(100, |mut rng| {
        let mut original = World::tiny(&mut rng);
        original.run(rng.usize(..30)).unwrap();
        let mut out = Settling {
            store: Some(&original.store),
            bytes: Vec::new(),
        };
        original.store.back_up(&mut out).unwrap();
        open(&out.bytes).unwrap().verify().unwrap();
        let mut image = install(&out.bytes).unwrap();
        image.lose_power(&mut rng);
        let mut copy = World::open(image, SEGMENT_BYTES, &mut rng).unwrap();
        assert_eq!(copy.model, original.model);
        copy.run(8).unwrap();
    });
}

#[test]
fn a_backup_that_is_cut_or_garbled_at_any_byte_is_refused() {
    let mut world = World::tiny(&mut Rng::with_seed(1));
    world.run(8).unwrap();
    assert!(world.model.messages().count() > 0);
    let bytes = back_up(&world);
    for at in 0..bytes.len() {
        assert_refused(&bytes[..at]);
        let mut garbled = bytes.clone();
        garbled[at] ^= 1 << (at % 8);
        assert_refused(&garbled);
    }
}

#[test]
fn a_backup_with_a_range_dropped_repeated_or_added_is_refused() {
    for_seeds(30, |mut rng| {
        let mut world = World::tiny(&mut rng);
        world.run(rng.usize(..12)).unwrap();
        let bytes = back_up(&world);
        for _ in 0..20 {
            let start = rng.usize(..bytes.len());
            let end = rng.usize(start + 1..=bytes.len());
            assert_refused(&[&bytes[..start], &bytes[end..]].concat());
            assert_refused(&[&bytes[..end], &bytes[start..]].concat());
            assert_refused(&[&bytes[..], &bytes[start..end]].concat());
        }
    });
}

#[test]
fn a_backup_of_a_later_version_asks_for_an_upgrade() {
    for (version, format) in [(7, 1), (1, 7)] {
        let mut bytes = Vec::new();
        Writer::begin(&mut bytes, version, format).unwrap();
        assert!(matches!(
            open(&bytes),
            Err(BackupError::Store(StoreError::NewerFormat {
                version: 7,
                ..
            }))
        ));
    }
}
