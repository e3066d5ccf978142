//! A log file tells a torn append from damage to one that was synced.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use tempfile::TempDir;

use crate::frame::{FRAME_HEADER_BYTES, FrameWriter, PADDING};
use crate::simulation::disk::SimDisk;
use crate::simulation::for_seeds;
use crate::simulation::image::Image;
use crate::{LogFile, StoreError};

const NAME: &str = "log";
const SEAL_BYTES: usize = FRAME_HEADER_BYTES + 1;

fn entries(rng: &mut Rng) -> Vec<Vec<u8>> {
    (0..rng.usize(1..4))
        .map(|_| vec![rng.u8(..); rng.usize(1..40)])
        .collect()
}

fn reopen(folder: &Path, bytes: &[u8]) -> Result<Vec<Vec<u8>>, StoreError> {
    fs::write(folder.join(NAME), bytes).unwrap();
    let mut found = Vec::new();
    LogFile::open(folder, NAME, true, |_, entry| found.push(entry.to_vec()))?;
    Ok(found)
}

#[test]
fn damage_to_any_entry_is_refused_even_to_the_last_or_after_a_cut() {
    for_seeds(10, |mut rng| {
        let folder = TempDir::new().unwrap();
        let mut file = LogFile::create(folder.path(), NAME, &[]).unwrap();
        file.append(&entries(&mut rng)).unwrap();
        let offsets = file.append(&entries(&mut rng)).unwrap();
        if rng.bool() {
            file.truncate(*rng.choice(&offsets).unwrap()).unwrap();
        }
        let intact = fs::read(folder.path().join(NAME)).unwrap();
        for offset in 0..file.size() as usize - SEAL_BYTES {
            let mut damaged = intact.clone();
            damaged[offset] ^= 1 << rng.u8(..8);
            let outcome = reopen(folder.path(), &damaged);
            assert!(
                matches!(outcome, Err(StoreError::Damaged { .. })),
                "{offset}: {outcome:?}"
            );
        }
    });
}

#[test]
fn whatever_a_crash_keeps_of_an_append_the_synced_entries_are_read() {
    for_seeds(50, |mut rng| {
        let (folder, synced, unsynced) = (
            TempDir::new().unwrap(),
            // A long file gets padding.
            [vec![vec![7; rng.usize(1..2000)]], entries(&mut rng)].concat(),
            entries(&mut rng),
        );
        let mut file = LogFile::create(folder.path(), NAME, &[]).unwrap();
        file.append(&synced).unwrap();
        let safe = file.size() as usize - SEAL_BYTES;
        file.append(&unsynced).unwrap();

        // The earlier seal is as unsafe as the append, and the later one is not written yet.
        let mut bytes = fs::read(folder.path().join(NAME)).unwrap();
        let (kept, length) = (
            rng.usize(safe..=file.size() as usize - SEAL_BYTES),
            bytes.len(),
        );
        bytes.truncate(kept);
        let hole = rng.usize(safe..=bytes.len());
        for byte in bytes[hole..].iter_mut().take(rng.usize(..30)) {
            *byte = if rng.bool() { 0 } else { PADDING };
        }
        if rng.bool() {
            bytes.resize(length, PADDING);
        }
        let found = reopen(folder.path(), &bytes).unwrap();
        assert!(found.starts_with(&synced) && unsynced.starts_with(&found[synced.len()..]));
    });
}

#[test]
fn what_a_restart_finds_after_a_failed_sync_outlasts_a_power_cut() {
    let open = |disk: &SimDisk| {
        let mut found = Vec::new();
        let file = LogFile::open_on(disk, NAME, true, |_, entry| found.push(entry.to_vec()));
        (file.unwrap(), found)
    };
    for_seeds(50, |mut rng| {
        let disk = SimDisk::new(Image::default(), rng.fork());
        FrameWriter::begin(disk.as_disk().new_file(NAME).unwrap())
            .flush_and_sync()
            .unwrap();
        disk.as_disk().sync_names().unwrap();
        let (mut file, _) = open(&disk);
        file.append(&entries(&mut rng)).unwrap();
        disk.state().faults.good_syncs = Some(0);
        file.append(&[vec![1; 2000], vec![2; 2000]]).unwrap_err();

        let (_, after_restart) = open(&disk);
        disk.state().image.lose_power(&mut rng);
        assert_eq!(open(&disk).1, after_restart);
    });
}
