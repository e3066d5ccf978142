//! Reads a file's frames, and trusts none whose checksum is wrong.

use postyard_types::cursor::Cursor;

use crate::disk::File;
use crate::frame::{
    CHECKED_FROM, FILE_HEADER_BYTES, FIRST, FIRST_VERSION, FRAME_HEADER_BYTES, LAST,
    LATEST_VERSION, MAGIC, MARKER_OFFSET, PADDING,
};
use crate::{Record, StoreError};

/// Reading starts small, for one record, and doubles as it proves to be sequential.
const READ_AHEAD_BYTES: std::ops::RangeInclusive<usize> = 16 * 1024..=512 * 1024;

const SEARCH_BYTES: usize = 64 * 1024;

pub(crate) struct Frame<'a> {
    pub(crate) offset: u64,
    pub(crate) begins_batch: bool,
    pub(crate) ends_batch: bool,
    pub(crate) bytes: &'a [u8],
    pub(crate) record: Record<'a>,
}

impl Frame<'_> {
    pub(crate) fn end(&self) -> u64 {
        self.offset + (FRAME_HEADER_BYTES + self.bytes.len()) as u64
    }
}

pub(crate) struct Scanner {
    file: File,
    marker: u64,
    position: u64,
    end: u64,
    /// The file's bytes from `window_offset` on.
    window: Vec<u8>,
    window_offset: u64,
    read_ahead: usize,
}

impl Scanner {
    /// Checks the file's header, and stands before its first frame.
    pub(crate) fn new(file: File) -> Result<Self, StoreError> {
        let mut scanner = Self::unchecked(file)?;
        scanner.check_header()?;
        Ok(scanner)
    }

    /// Like [`new`](Self::new), but makes do without the header, and says whether it was intact.
    pub(crate) fn salvage(file: File) -> Result<(Self, bool), StoreError> {
        let mut scanner = Self::unchecked(file)?;
        match scanner.check_header() {
            Err(StoreError::Damaged { .. }) => {
                scanner.guess_marker()?;
                Ok((scanner, false))
            }
            checked => checked.map(|()| (scanner, true)),
        }
    }

    /// Takes the marker in the header, the first frame's or the last frame's, whichever finds most
    /// frames. Any other place could be a message body that poses as a frame.
    fn guess_marker(&mut self) -> Result<(), StoreError> {
        let bytes = self.load(0, self.end as usize)?.unwrap_or_default();
        let field = |offset: usize| Cursor(bytes.get(offset..).unwrap_or_default());
        let padding_bytes = bytes.iter().rev().take_while(|it| **it == PADDING).count();
        // The last frame's own bytes may end like padding.
        let ends = bytes.len() - padding_bytes..=bytes.len();
        let last_frame = (0..bytes.len()).find(|start| {
            let mut fields = field(start + size_of::<u64>());
            fields
                .u32()
                .zip(fields.u32())
                .is_some_and(|(checksum, length)| {
                    let end = start + FRAME_HEADER_BYTES + length as usize;
                    ends.contains(&end)
                        && crc32fast::hash(&bytes[start + CHECKED_FROM..end]) == checksum
                })
        });
        let places = [MARKER_OFFSET, FILE_HEADER_BYTES as usize]
            .into_iter()
            .chain(last_frame);
        let markers = places
            .filter_map(|offset| field(offset).u64())
            .filter(|marker| *marker != 0);
        let mut best = (0, 0);
        for marker in Vec::from_iter(markers) {
            let mut frames = 0_u64;
            (self.marker, self.position) = (marker, FILE_HEADER_BYTES);
            self.visit_intact(|_| {
                frames += 1;
                Ok(())
            })?;
            best = best.max((frames, marker));
        }
        (self.marker, self.position) = (best.1, FILE_HEADER_BYTES);
        Ok(())
    }

    fn unchecked(file: File) -> Result<Self, StoreError> {
        Ok(Self {
            end: file.len()?,
            file,
            marker: 0,
            position: FILE_HEADER_BYTES,
            window: Vec::new(),
            window_offset: 0,
            read_ahead: 0,
        })
    }

    fn check_header(&mut self) -> Result<(), StoreError> {
        let header = self.load(0, FILE_HEADER_BYTES as usize)?.and_then(|bytes| {
            let mut fields = Cursor(bytes.strip_prefix(MAGIC)?);
            let (version, marker, checksum) = (fields.u32()?, fields.u64()?, fields.u32()?);
            (checksum == crc32fast::hash(&bytes[..bytes.len() - 4])).then_some((version, marker))
        });
        let path = || self.file.path.clone();
        self.marker = match header {
            Some((FIRST_VERSION..=LATEST_VERSION, marker)) => marker,
            Some((version, _)) => {
                return Err(StoreError::NewerFormat {
                    path: path(),
                    version,
                });
            }
            None => {
                return Err(StoreError::Damaged {
                    path: path(),
                    offset: 0,
                });
            }
        };
        Ok(())
    }

    pub(crate) fn marker(&self) -> u64 {
        self.marker
    }

    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    /// Reads from `position` on, and treats the file as ending at `end`.
    pub(crate) fn seek(&mut self, position: u64, end: u64) {
        (self.position, self.end) = (position, end);
    }

    /// The error for damage at the present position.
    pub(crate) fn damage(&self) -> StoreError {
        StoreError::Damaged {
            path: self.file.path.clone(),
            offset: self.position,
        }
    }

    /// The next frame. At damage it returns an error and does not move.
    pub(crate) fn next(&mut self) -> Result<Option<Frame<'_>>, StoreError> {
        if self.position >= self.end {
            return Ok(None);
        }
        let offset = self.position;
        let Some((flags, length)) = self.check_frame()? else {
            return Err(self.damage());
        };
        let start = (offset - self.window_offset) as usize;
        let bytes = &self.window[start + FRAME_HEADER_BYTES..start + length];
        let Some(record) = Record::decode(bytes) else {
            return Err(self.damage());
        };
        self.position += length as u64;
        let (begins_batch, ends_batch) = (flags & FIRST != 0, flags & LAST != 0);
        Ok(Some(Frame {
            offset,
            begins_batch,
            ends_batch,
            bytes,
            record,
        }))
    }

    /// Treats the file as ending here if only padding follows, and returns whether it does.
    pub(crate) fn end_at_padding(&mut self) -> Result<bool, StoreError> {
        for offset in (self.position..self.end).step_by(SEARCH_BYTES) {
            let length = SEARCH_BYTES.min((self.end - offset) as usize);
            let bytes = self.load(offset, length)?.unwrap_or_default();
            if bytes.iter().any(|byte| *byte != PADDING) {
                return Ok(false);
            }
        }
        self.end = self.position;
        Ok(true)
    }

    /// Visits every intact frame from here on, and returns where each damaged range begins.
    pub(crate) fn visit_intact(
        &mut self,
        mut visit: impl FnMut(Frame<'_>) -> Result<(), StoreError>,
    ) -> Result<Vec<u64>, StoreError> {
        let mut damaged = Vec::new();
        loop {
            match self.next() {
                Ok(Some(frame)) => visit(frame)?,
                Ok(None) => return Ok(damaged),
                Err(StoreError::Damaged { offset, .. }) => {
                    damaged.push(offset);
                    self.find_next_marker()?;
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn find_next_marker(&mut self) -> Result<(), StoreError> {
        let marker = self.marker.to_le_bytes();
        self.position += 1;
        while self.position + FRAME_HEADER_BYTES as u64 <= self.end {
            let length = SEARCH_BYTES.min((self.end - self.position) as usize);
            let bytes = self.load(self.position, length)?.unwrap_or_default();
            if let Some(found) = memchr::memmem::find(bytes, &marker) {
                self.position += found as u64;
                return Ok(());
            }
            self.position += (length - marker.len() + 1) as u64;
        }
        self.position = self.end;
        Ok(())
    }

    /// The flags and whole length of the frame here, if it is intact. It is then in the window.
    fn check_frame(&mut self) -> Result<Option<(u8, usize)>, StoreError> {
        let marker = self.marker;
        let header = self
            .load(self.position, FRAME_HEADER_BYTES)?
            .and_then(|bytes| {
                let mut fields = Cursor(bytes);
                (fields.u64()? == marker).then_some((fields.u32()?, fields.u32()?, fields.u8()?))
            });
        let Some((checksum, record_bytes, flags)) = header else {
            return Ok(None);
        };
        let length = FRAME_HEADER_BYTES + record_bytes as usize;
        let frame = self.load(self.position, length)?;
        let is_intact = frame.is_some_and(|all| crc32fast::hash(&all[CHECKED_FROM..]) == checksum);
        Ok(is_intact.then_some((flags, length)))
    }

    /// These bytes of the file; `None` if it ends before they do.
    fn load(&mut self, offset: u64, length: usize) -> Result<Option<&[u8]>, StoreError> {
        if offset + length as u64 > self.end {
            return Ok(None);
        }
        let window_end = self.window_offset + self.window.len() as u64;
        if offset < self.window_offset || offset + length as u64 > window_end {
            let (least, most) = READ_AHEAD_BYTES.into_inner();
            let is_sequential = (self.window_offset..=window_end).contains(&offset);
            self.read_ahead = if is_sequential {
                (self.read_ahead * 2).clamp(least, most)
            } else {
                least
            };
            let wanted = (length + self.read_ahead).min((self.end - offset) as usize);
            let mut window = std::mem::take(&mut self.window);
            window.resize(wanted, 0);
            self.file.read_at(&mut window, offset)?;
            (self.window, self.window_offset) = (window, offset);
        }
        Ok(Some(
            &self.window[(offset - self.window_offset) as usize..][..length],
        ))
    }
}
