//! The files that backlog goes to when memory is short.
//!
//! They are never synced and never outlive the process. A durable run is written as a reference
//! to its journal record, so its bodies stay stored once.

use std::fs;
use std::num::NonZeroU64;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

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
}

impl Spill {
    /// Deletes what an earlier process left. The data directory must be locked.
    pub(crate) fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let folder = data_dir.join("spill");
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(StoreError::io("clear", &folder))?;
        }
        fs::create_dir(&folder).map_err(StoreError::io("create", &folder))?;
        // A random start, in case a closed broker in this process still has a read under way.
        Ok(Self { folder, next_file: AtomicU64::new(fastrand::u64(..1 << 62)) })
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
        let _ = fs::remove_file(self.path(file));
    }

    /// Appends one checksummed section, and returns the file's new length.
    pub(super) fn write(&self, eviction: &Eviction) -> Result<u64, StoreError> {
        let mut section = vec![0; 8];
        for ((due, _), run) in &eviction.runs {
            let Label { first_seq, record, expires_at, deliveries, priority } = run.label;
            let numbers = [*due, first_seq, run.count(), record.map_or(0, u64::from), expires_at];
            section.extend(numbers.map(u64::to_le_bytes).as_flattened());
            section.extend(deliveries.to_le_bytes());
            section.push(priority);
            let is_reference = record.is_some() && run.bytes().len() >= MIN_REFERENCE_BYTES;
            put_sized(&mut section, if is_reference { &[] } else { run.bytes() });
        }
        let head = [crc32fast::hash(&section[8..]), section.len() as u32 - 8];
        section[..8].copy_from_slice(head.map(u32::to_le_bytes).as_flattened());

        let path = self.path(eviction.file);
        let file = fs::File::options().write(true).create(true).truncate(false).open(&path);
        file.and_then(|file| file.write_all_at(&section, eviction.offset))
            .map_err(StoreError::io("write", &path))?;
        Ok(eviction.offset + section.len() as u64)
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
        let mut contents = vec![0; page.file_length as usize];
        fs::File::open(&path)
            .and_then(|file| file.read_exact_at(&mut contents, 0))
            .map_err(StoreError::io("read", &path))?;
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

struct Entry<'a> {
    due: Millis,
    label: Label,
    count: u64,
    messages: &'a [u8],
}

fn decode(contents: &[u8]) -> Option<Vec<Entry<'_>>> {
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
