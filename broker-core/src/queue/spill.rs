//! The files that backlog goes to when memory is short.
//!
//! They are never synced and never outlive the process. A durable run is written as a reference
//! to its journal record, so its bodies stay stored once. If the disk is full, such references are
//! kept in memory, or a large backlog could not be restored in order to be drained.

use std::fs;
use std::num::NonZeroU64;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::backlog::{Eviction, Page};
use super::run::{Label, Run};
use crate::clock::Millis;
use crate::cursor::{Cursor, put_sized};
use crate::gauge::Gauge;
use crate::store::{QueueId, Store, StoreError};

/// A shorter durable run is written out too: finding its record would cost more than it saves.
const MIN_REFERENCE_BYTES: usize = 512;

#[derive(Debug)]
pub(crate) struct Spill {
    folder: PathBuf,
    next_file: AtomicU64,
    /// The ends of files, which there was no room to write.
    unwritten: Mutex<HashMap<u64, Vec<u8>>>,
}

impl Spill {
    /// Deletes what an earlier process left. The data directory must be locked.
    pub(crate) fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let folder = data_dir.join("spill");
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(StoreError::io("clear", &folder))?;
        }
        match fs::create_dir(&folder).map_err(StoreError::io("create", &folder)) {
            Err(error) if error.is_shortage() => {}
            created => created?,
        }
        // A random start, in case a closed broker in this process still has a read under way.
        let next_file = AtomicU64::new(fastrand::u64(..1 << 62));
        Ok(Self { folder, next_file, unwritten: Mutex::default() })
    }

    pub(crate) fn close(&self) {
        // The next start deletes whatever this cannot.
        let _ = fs::remove_dir_all(&self.folder);
    }

    pub(super) fn new_file(&self) -> u64 {
        self.next_file.fetch_add(1, Ordering::Relaxed)
    }

    fn path(&self, file: u64) -> PathBuf {
        self.folder.join(format!("{file:016x}"))
    }

    pub(super) fn delete(&self, file: u64) {
        self.unwritten.lock().remove(&file);
        let _ = fs::remove_file(self.path(file));
    }

    /// Appends one checksummed section, and returns the file's new length.
    pub(super) fn write(&self, eviction: &Eviction) -> Result<u64, StoreError> {
        let mut section = encode(eviction, MIN_REFERENCE_BYTES);
        if !self.unwritten.lock().contains_key(&eviction.file) {
            let is_durable = eviction.runs.iter().all(|(_, run)| run.label.record.is_some());
            match self.append(eviction, &section) {
                Ok(()) => return Ok(eviction.offset + section.len() as u64),
                Err(error) if error.is_shortage() && is_durable => section = encode(eviction, 0),
                Err(error) => return Err(error),
            }
        }
        self.unwritten.lock().entry(eviction.file).or_default().extend(&section);
        Ok(eviction.offset + section.len() as u64)
    }

    fn append(&self, eviction: &Eviction, section: &[u8]) -> Result<(), StoreError> {
        let path = self.path(eviction.file);
        // There may have been no room for the folder at the start.
        fs::create_dir_all(&self.folder)
            .and_then(|()| fs::File::options().write(true).create(true).truncate(false).open(&path))
            .and_then(|file| file.write_all_at(section, eviction.offset))
            .map_err(StoreError::io("write", &path))
    }

    /// Reads a page's runs, each with its due time.
    pub(super) fn read(
        &self,
        page: &Page,
        queue: QueueId,
        store: &Store,
        memory: &Arc<Gauge>,
    ) -> Result<Vec<(Millis, Run)>, StoreError> {
        let path = self.path(page.file);
        let unwritten = self.unwritten.lock().get(&page.file).cloned().unwrap_or_default();
        let mut contents = vec![0; (page.file_length as usize).saturating_sub(unwritten.len())];
        if !contents.is_empty() {
            fs::File::open(&path)
                .and_then(|file| file.read_exact_at(&mut contents, 0))
                .map_err(StoreError::io("read", &path))?;
        }
        contents.extend(unwritten);
        let entries = decode(&contents).ok_or_else(|| {
            StoreError::io("read", &path)(std::io::Error::other("its checksum is wrong"))
        })?;
        let mut journal = store.reader();
        let runs = entries.into_iter().map(|Entry { due, label, count, messages }| {
            let bytes = match label.record {
                Some(record) if messages.is_empty() => {
                    journal.read(record.get(), queue, label.first_seq..label.first_seq + count)?
                }
                _ => messages.to_vec(),
            };
            Ok((due, Run::from_bytes(bytes, label, memory)))
        });
        runs.collect()
    }
}

pub(super) struct Entry<'a> {
    due: Millis,
    label: Label,
    count: u64,
    pub(super) messages: &'a [u8],
}

fn encode(eviction: &Eviction, min_reference_bytes: usize) -> Vec<u8> {
    let mut section = vec![0; 8];
    for ((due, _), run) in &eviction.runs {
        let Label { first_seq, record, expires_at, deliveries, priority } = run.label;
        let numbers = [*due, first_seq, run.count(), record.map_or(0, u64::from), expires_at];
        section.extend(numbers.map(u64::to_le_bytes).as_flattened());
        section.extend(deliveries.to_le_bytes());
        section.push(priority);
        let is_reference = record.is_some() && run.bytes().len() >= min_reference_bytes;
        put_sized(&mut section, if is_reference { &[] } else { run.bytes() });
    }
    let head = [crc32fast::hash(&section[8..]), section.len() as u32 - 8];
    section[..8].copy_from_slice(head.map(u32::to_le_bytes).as_flattened());
    section
}

pub(super) fn decode(contents: &[u8]) -> Option<Vec<Entry<'_>>> {
    let (mut sections, mut entries) = (Cursor(contents), Vec::new());
    while !sections.0.is_empty() {
        let checksum = sections.u32()?;
        let mut fields = Cursor(sections.sized().filter(|all| crc32fast::hash(all) == checksum)?);
        while !fields.0.is_empty() {
            let (due, first_seq, count) = (fields.u64()?, fields.u64()?, fields.u64()?);
            let label = Label {
                first_seq,
                record: NonZeroU64::new(fields.u64()?),
                expires_at: fields.u64()?,
                deliveries: fields.u32()?,
                priority: fields.u8()?,
            };
            entries.push(Entry { due, label, count, messages: fields.sized()? });
        }
    }
    Some(entries)
}
