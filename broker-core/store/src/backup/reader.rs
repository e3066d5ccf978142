//! Reads a backup from start to end, and trusts no part before its checksum.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use postyard_types::cursor::Cursor;

use super::{BackupError, MAGIC, VERSION};
use crate::disk::Disk;
use crate::frame::LATEST_VERSION;
use crate::snapshot::{RecordSource, install_records};
use crate::{Record, StoreError};

const NUMBER_BYTES: usize = size_of::<u32>();
const HEADER_BYTES: usize = MAGIC.len() + 2 * NUMBER_BYTES;
const BUFFER_BYTES: usize = 256 << 10;

pub(crate) struct Reader<R> {
    input: R,
    path: PathBuf,
    /// Where the next part begins.
    offset: u64,
    checksum: Hasher,
    buffer: Vec<u8>,
}

impl Reader<BufReader<File>> {
    pub(super) fn open(path: &Path) -> Result<Self, BackupError> {
        let file = File::open(path).map_err(StoreError::io("open", path))?;
        Self::new(BufReader::with_capacity(BUFFER_BYTES, file), path)
    }
}

impl<R: Read> Reader<R> {
    /// Checks the header, and stands before the first record.
    pub(crate) fn new(input: R, path: &Path) -> Result<Self, BackupError> {
        let mut reader = Self {
            input,
            path: path.to_owned(),
            offset: 0,
            checksum: Hasher::new(),
            buffer: Vec::new(),
        };
        let path = path.to_owned();
        let versions = reader.part(HEADER_BYTES).map(|header| {
            let mut fields = Cursor(header.strip_prefix(MAGIC)?);
            fields.u32().zip(fields.u32())
        });
        match versions {
            Ok(Some((VERSION, ..=LATEST_VERSION))) => Ok(reader),
            Ok(Some((VERSION, version) | (version, _))) => {
                Err(StoreError::NewerFormat { path, version }.into())
            }
            Err(error @ StoreError::Io { .. }) => Err(error.into()),
            Err(error) if reader.buffer.starts_with(MAGIC) => Err(error.into()),
            Ok(None) | Err(_) => Err(BackupError::NotABackup { path }),
        }
    }

    pub(crate) fn verify(mut self) -> Result<(), BackupError> {
        let last = Record::Checkpoint(&[]).to_bytes();
        while self.next_record()? != last {}
        Ok(self.expect_end()?)
    }

    /// Fills an empty folder with a store that holds the backup.
    pub(crate) fn install(mut self, disk: &dyn Disk, segment_bytes: u64) -> Result<(), StoreError> {
        install_records(&mut self, disk, segment_bytes)?;
        self.expect_end()
    }

    fn expect_end(&mut self) -> Result<(), StoreError> {
        self.fill(1)?;
        if self.buffer.is_empty() {
            Ok(())
        } else {
            Err(self.damage())
        }
    }

    fn part(&mut self, length: usize) -> Result<&[u8], StoreError> {
        self.fill(length as u64 + NUMBER_BYTES as u64)?;
        let (part, stored) = self.buffer.split_at(length.min(self.buffer.len()));
        self.checksum.update(part);
        if stored != self.checksum.clone().finalize().to_le_bytes() {
            return Err(self.damage());
        }
        self.offset += self.buffer.len() as u64;
        Ok(part)
    }

    /// Reads this many bytes into the buffer, or as many as are left.
    fn fill(&mut self, length: u64) -> Result<(), StoreError> {
        self.buffer.clear();
        let read = (&mut self.input).take(length).read_to_end(&mut self.buffer);
        read.map(drop).map_err(StoreError::io("read", &self.path))
    }
}

impl<R: Read> RecordSource for Reader<R> {
    fn next_record(&mut self) -> Result<&[u8], StoreError> {
        let length = Cursor(self.part(NUMBER_BYTES)?).u32();
        self.part(length.ok_or_else(|| self.damage())? as usize)
    }

    fn damage(&self) -> StoreError {
        StoreError::Damaged {
            path: self.path.clone(),
            offset: self.offset,
        }
    }
}
