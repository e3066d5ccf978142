//! A file of opaque entries, so that a replicated journal needs no file format of its own.
//!
//! After each sync comes a *seal*: an empty note, and the only frame that begins a batch. So a bad
//! frame before a seal is damage, and one with no seal after it is a torn append.

use std::path::{Path, PathBuf};

use crate::disk::{Disk, Folder};
use crate::frame::{FILE_HEADER_BYTES, FIRST, FrameWriter, LAST};
use crate::recovery::last_whole_batch;
use crate::scanner::Scanner;
use crate::{Record, StoreError, names};

const SEAL: &[u8] = &[];

/// An append-only file of checksummed entries, each known by its offset. Its methods block, and
/// what they change is on disk when they return. No entry may be empty.
pub struct LogFile {
    folder: PathBuf,
    name: String,
    frames: FrameWriter,
}

impl LogFile {
    /// Creates the file, and its folder if need be, or replaces it whole or not at all.
    pub fn create(folder: &Path, name: &str, entries: &[Vec<u8>]) -> Result<Self, StoreError> {
        let disk: &dyn Disk = &Folder::at(folder.to_owned())?;
        let frames = FrameWriter::begin(disk.new_file(&names::temporary(name))?);
        let mut file = Self {
            folder: folder.to_owned(),
            name: name.to_owned(),
            frames,
        };
        file.write(entries)?;
        file.frames.file.sync()?;
        disk.move_file(&names::temporary(name), name)?;
        disk.sync_names()?;
        file.frames.file.path = disk.path(name);
        Ok(file)
    }

    /// Checks the file, and visits each entry. If it `was_open`, that is not
    /// [finished](Self::finish), a last append that a crash cut short is dropped. Any other damage
    /// is an error.
    pub fn open(
        folder: &Path,
        name: &str,
        was_open: bool,
        visit: impl FnMut(u64, &[u8]),
    ) -> Result<Self, StoreError> {
        Self::open_on(&Folder::at(folder.to_owned())?, name, was_open, visit)
    }

    pub(crate) fn open_on(
        disk: &dyn Disk,
        name: &str,
        was_open: bool,
        mut visit: impl FnMut(u64, &[u8]),
    ) -> Result<Self, StoreError> {
        let mut scanner = Scanner::new(disk.file(name)?)?;
        let end = if was_open {
            last_whole_batch(&mut scanner)?.end
        } else {
            scanner.end()
        };
        if end < scanner.end() {
            tracing::warn!(
                "cut a torn tail off {} at offset {end}",
                disk.path(name).display()
            );
        }
        let mut last_seal = FILE_HEADER_BYTES;
        scanner.seek(FILE_HEADER_BYTES, end);
        scan(&mut scanner, |offset, note| {
            match note {
                SEAL => last_seal = offset,
                entry => visit(offset, entry),
            }
            true
        })?;
        let frames = FrameWriter::resume(disk.file(name)?, scanner.marker(), end);
        let mut file = Self {
            folder: disk.path(""),
            name: name.to_owned(),
            frames,
        };
        if was_open {
            // The last seal and what follows it may be only in the page cache. After a failed sync
            // Linux marks such pages clean, so they must be written again before the next sync.
            let mut unsynced = vec![0; (end - last_seal) as usize];
            file.frames.file.read_at(&mut unsynced, last_seal)?;
            file.frames.file.write_at(&unsynced, last_seal)?;
            file.truncate(end)?;
        }
        Ok(file)
    }

    /// Adds entries, and returns their offsets. A crash may keep only the first few.
    pub fn append(&mut self, entries: &[Vec<u8>]) -> Result<Vec<u64>, StoreError> {
        let start = self.size();
        let offsets = self.write(entries)?;
        self.frames.pad(start)?;
        self.frames.file.sync()?;
        self.seal()?;
        Ok(offsets)
    }

    /// Syncs the last seal, and removes any padding. Call this before appending to another file
    /// instead.
    pub fn finish(&mut self) -> Result<(), StoreError> {
        self.frames.cut(self.size())
    }

    fn write(&mut self, entries: &[Vec<u8>]) -> Result<Vec<u64>, StoreError> {
        let mut offsets = Vec::new();
        for entry in entries {
            // Each ends a batch, so that the file can be cut after any of them.
            offsets.push(
                self.frames
                    .push_with(LAST, |out| Record::Note(entry).encode(out)),
            );
            self.frames.flush_if_large()?;
        }
        self.frames.flush()?;
        Ok(offsets)
    }

    /// Appends a seal. It is not synced, because losing it loses no entry.
    fn seal(&mut self) -> Result<(), StoreError> {
        self.frames
            .push_with(FIRST | LAST, |out| Record::Note(SEAL).encode(out));
        self.frames.flush()
    }

    /// Visits the entries from this offset on, for as long as `visit` returns `true`.
    pub fn read(
        &self,
        offset: u64,
        mut visit: impl FnMut(u64, &[u8]) -> bool,
    ) -> Result<(), StoreError> {
        let disk: &dyn Disk = &Folder::at(self.folder.clone())?;
        let mut scanner = Scanner::new(disk.file(&self.name)?)?;
        scanner.seek(offset, self.size());
        scan(&mut scanner, |offset, note| {
            note == SEAL || visit(offset, note)
        })
    }

    /// Drops the entries from this offset on.
    pub fn truncate(&mut self, offset: u64) -> Result<(), StoreError> {
        self.frames.cut(offset)?;
        self.seal()
    }

    /// Deletes the file.
    pub fn delete(self) -> Result<(), StoreError> {
        let disk: &dyn Disk = &Folder::at(self.folder)?;
        disk.delete(&self.name)?;
        disk.sync_names()
    }

    /// The file's length in bytes, without padding.
    pub fn size(&self) -> u64 {
        self.frames.len()
    }
}

/// Visits the entries and the seals, for as long as `visit` returns `true`.
fn scan(
    scanner: &mut Scanner,
    mut visit: impl FnMut(u64, &[u8]) -> bool,
) -> Result<(), StoreError> {
    loop {
        let damage = scanner.damage();
        let Some(frame) = scanner.next()? else {
            return Ok(());
        };
        let Record::Note(note) = frame.record else {
            return Err(damage);
        };
        if !visit(frame.offset, note) {
            return Ok(());
        }
    }
}

impl std::fmt::Debug for LogFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LogFile")
            .field("path", &self.frames.file.path)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_finished_file_holds_no_memory() {
        let folder = tempfile::tempdir().unwrap();
        let mut file = LogFile::create(folder.path(), "log", &[]).unwrap();
        file.append(&[vec![7; 100_000]]).unwrap();
        file.finish().unwrap();
        assert_eq!(file.frames.buffer.capacity(), 0);
    }
}
