//! Backups: a [snapshot](crate::snapshot) in a file that every later release must read.
//!
//! The file has a framing of its own, so that it is written and read as a stream, and does not
//! change with the segments' layout. It is a series of parts. After each part comes the CRC-32 of
//! all parts so far, so a part that is missing or out of place is noticed too.
//!
//! The first part is [`MAGIC`], the backup's [`VERSION`] and the format version of its records.
//! Each record is then two parts: its length, and its bytes. Numbers are 32 bits, little-endian.

mod reader;
mod restore;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

pub(crate) use self::reader::Reader;
pub use self::restore::restore;
use crate::{Store, StoreError};

const MAGIC: &[u8; 16] = b"POSTYARD-BACKUP\n";
const VERSION: u32 = 1;

/// A backup cannot be read or restored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum BackupError {
    #[error("{} is not a Postyard backup", .path.display())]
    #[non_exhaustive]
    NotABackup { path: PathBuf },

    #[error("{} is damaged or cut short at offset {offset}", .path.display())]
    #[non_exhaustive]
    Damaged { path: PathBuf, offset: u64 },

    #[error("{} is not empty; move it away, or restore into another directory", .path.display())]
    #[non_exhaustive]
    NotEmpty { path: PathBuf },

    #[error(transparent)]
    Store(StoreError),
}

impl From<StoreError> for BackupError {
    fn from(error: StoreError) -> Self {
        match error {
            // The store's own message would advise restoring a backup.
            StoreError::Damaged { path, offset } => Self::Damaged { path, offset },
            other => Self::Store(other),
        }
    }
}

impl Store {
    /// Writes a backup of the state as of this call. Commits go on meanwhile, and compaction waits.
    pub fn back_up(&self, out: impl Write) -> Result<(), StoreError> {
        let failed = |cause| StoreError::io("write", Path::new("the backup"))(cause);
        let mut snapshot = self.snapshot()?;
        let mut writer = Writer::begin(out, VERSION, snapshot.catalog.version()).map_err(failed)?;
        snapshot.for_each_record(|record| writer.record(record).map_err(failed))?;
        writer.out.flush().map_err(failed)
    }
}

/// Reads a backup to its end, and checks every checksum. It blocks.
pub fn verify(file: &Path) -> Result<(), BackupError> {
    Reader::open(file)?.verify()
}

pub(crate) struct Writer<W> {
    out: W,
    checksum: Hasher,
}

impl<W: Write> Writer<W> {
    pub(crate) fn begin(out: W, version: u32, format: u32) -> io::Result<Self> {
        let checksum = Hasher::new();
        let mut writer = Self { out, checksum };
        writer.part(&[&MAGIC[..], &version.to_le_bytes(), &format.to_le_bytes()].concat())?;
        Ok(writer)
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        let length = u32::try_from(record.len()).map_err(io::Error::other)?;
        self.part(&length.to_le_bytes())?;
        self.part(record)
    }

    fn part(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.out.write_all(bytes)?;
        self.out
            .write_all(&self.checksum.clone().finalize().to_le_bytes())
    }
}
