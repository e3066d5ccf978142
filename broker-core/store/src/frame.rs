//! The framing that every stored file shares, and how to write it.
//!
//! A file is a header and then frames. Each frame starts with the file's marker, a random number,
//! so that a reader can find the next frame after damage, and no message body can pose as one.
//!
//! A file that is being appended to may end in *padding*, which later frames overwrite. A sync that
//! changes neither the file's length nor its blocks needs one write to the disk, and not two.

use std::hash::{BuildHasher, RandomState};

use crate::StoreError;
use crate::disk::File;

pub(crate) const MAGIC: &[u8; 8] = b"POSTYARD";
/// A file has the lowest format version that can hold it. So a store that uses nothing newer stays
/// readable by the nodes of a cluster that are not upgraded yet.
pub(crate) const FIRST_VERSION: u32 = 1;
pub(crate) const LATEST_VERSION: u32 = 2;
/// Magic, version, marker, checksum.
pub(crate) const FILE_HEADER_BYTES: u64 = 24;
pub(crate) const MARKER_OFFSET: usize = 12;
/// Marker, checksum, length, flags.
pub(crate) const FRAME_HEADER_BYTES: usize = 17;
/// A frame's checksum covers everything from here on.
pub(crate) const CHECKED_FROM: usize = 12;

/// The flags of the first and the last frame of a batch, which is applied whole or not at all.
pub(crate) const FIRST: u8 = 1;
pub(crate) const LAST: u8 = 2;

/// Not zero, because a disk that loses data often returns zeros, and that must not pass unnoticed.
pub(crate) const PADDING: u8 = 0xA5;
/// Padding at most doubles a file, and adds at most this much.
const MAX_PADDING_BYTES: u64 = 256 * 1024;

/// Small enough that the buffer is still in the processor's cache when it is written.
const FLUSH_BYTES: usize = 256 * 1024;

/// Appends frames to a file, through a buffer.
pub(crate) struct FrameWriter {
    pub(crate) file: File,
    marker: u64,
    written: u64,
    /// Where the padding ends, if that is beyond `written`.
    padded_to: u64,
    pub(crate) buffer: Vec<u8>,
}

impl FrameWriter {
    /// Starts an empty file that holds no checkpoint.
    pub(crate) fn begin(file: File) -> Self {
        Self::begin_version(file, FIRST_VERSION)
    }

    pub(crate) fn begin_version(file: File, version: u32) -> Self {
        let marker = RandomState::new().hash_one(0);
        let mut buffer = MAGIC.to_vec();
        buffer.extend(version.to_le_bytes());
        buffer.extend(marker.to_le_bytes());
        buffer.extend(crc32fast::hash(&buffer).to_le_bytes());
        Self {
            file,
            marker,
            written: 0,
            padded_to: 0,
            buffer,
        }
    }

    /// Goes on with a file whose frames end at `length`.
    pub(crate) fn resume(file: File, marker: u64, length: u64) -> Self {
        Self {
            file,
            marker,
            written: length,
            padded_to: 0,
            buffer: Vec::new(),
        }
    }

    pub(crate) fn marker(&self) -> u64 {
        self.marker
    }

    /// The file's length once the buffer is flushed.
    pub(crate) fn len(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    /// Buffers a frame, and returns its offset.
    pub(crate) fn push(&mut self, flags: u8, record: &[u8]) -> u64 {
        self.push_with(flags, |buffer| buffer.extend_from_slice(record))
    }

    /// Like [`push`](Self::push), for a record that `encode` appends.
    pub(crate) fn push_with(&mut self, flags: u8, encode: impl FnOnce(&mut Vec<u8>)) -> u64 {
        let (offset, start) = (self.len(), self.buffer.len());
        self.buffer.extend(self.marker.to_le_bytes());
        // The checksum and the length are filled in below.
        self.buffer.extend([0; 8]);
        self.buffer.push(flags);
        encode(&mut self.buffer);
        let length = (self.buffer.len() - start - FRAME_HEADER_BYTES) as u32;
        let (head, checked) = self.buffer[start..].split_at_mut(CHECKED_FROM);
        checked[..4].copy_from_slice(&length.to_le_bytes());
        head[8..].copy_from_slice(&crc32fast::hash(checked).to_le_bytes());
        offset
    }

    /// Adds a record as a batch of its own, and flushes now and then.
    pub(crate) fn copy(&mut self, record: &[u8]) -> Result<u64, StoreError> {
        let offset = self.push(FIRST | LAST, record);
        self.flush_if_large()?;
        Ok(offset)
    }

    pub(crate) fn flush_if_large(&mut self) -> Result<(), StoreError> {
        if self.buffer.len() >= FLUSH_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    /// Writes the buffer. After a failure it may be called again.
    pub(crate) fn flush(&mut self) -> Result<(), StoreError> {
        self.file.write_at(&self.buffer, self.written)?;
        self.written = self.len();
        self.buffer.clear();
        self.buffer.shrink_to(4 * FLUSH_BYTES);
        Ok(())
    }

    /// Adds padding, if a small append that began at `start` has used up the last. A large append
    /// gains less than it costs to write its place twice. Call this between the flush and the sync.
    pub(crate) fn pad(&mut self, start: u64) -> Result<(), StoreError> {
        let padding_bytes = self.written.min(MAX_PADDING_BYTES);
        if self.written < self.padded_to || self.written - start > padding_bytes / 8 {
            return Ok(());
        }
        self.padded_to = self.written + padding_bytes;
        let padding = vec![PADDING; padding_bytes as usize];
        match self.file.write_at(&padding, self.written) {
            Err(error) if error.is_shortage() => Ok(()),
            outcome => outcome,
        }
    }

    /// Removes any padding, and syncs if there was some. The buffer must be flushed.
    pub(crate) fn cut_padding(&mut self) -> Result<(), StoreError> {
        if self.padded_to > self.written {
            self.cut(self.written)?;
        }
        Ok(())
    }

    /// Truncates the file at this offset, and syncs.
    pub(crate) fn cut(&mut self, offset: u64) -> Result<(), StoreError> {
        (self.written, self.padded_to, self.buffer) = (offset, 0, Vec::new());
        self.file.truncate(offset)?;
        self.file.sync()
    }

    pub(crate) fn flush_and_sync(&mut self) -> Result<(), StoreError> {
        self.flush()?;
        self.file.sync()
    }
}
