//! Reads messages back from the journal.

use std::ops::Range;

use crate::frame::FILE_HEADER_BYTES;
use crate::scanner::Scanner;
use crate::{Catalog, Publish, QueueId, Record, RecordId, Store, StoreError};

/// Looks up records by number, fastest in order. It holds a file open, so do not keep it.
pub struct RecordReader<'a> {
    store: &'a Store,
    last: Option<LastRead>,
}

struct LastRead {
    scanner: Scanner,
    record: RecordId,
    offset: u64,
    /// Records before this one are best reached by reading on, and later ones through the index.
    nearby_end: RecordId,
}

impl RecordReader<'_> {
    /// The encoded messages that this record gave to the queue under these numbers. They must be
    /// live, or compaction may have taken them.
    pub fn read(
        &mut self,
        record: RecordId,
        queue: QueueId,
        seqs: Range<u64>,
    ) -> Result<Vec<u8>, StoreError> {
        let missing = || StoreError::Missing {
            path: self.store.disk.path(""),
            what: format!("the messages of record {record}"),
        };
        let near = self
            .last
            .take()
            .filter(|last| (last.record..last.nearby_end).contains(&record));
        let mut last = match near {
            Some(last) => last,
            None => self.open_near(record)?.ok_or_else(missing)?,
        };
        last.scanner.seek(last.offset, last.scanner.end());
        let mut messages = Vec::new();
        let count = loop {
            let frame = last.scanner.next()?.ok_or_else(missing)?;
            if let Record::Publish(publish) = frame.record
                && publish.id >= record
            {
                (last.record, last.offset) = (publish.id, frame.offset);
                break publish.gather(queue, &seqs, &mut messages);
            }
        };
        self.last = Some(last);
        if count == seqs.end - seqs.start {
            Ok(messages)
        } else {
            Err(missing())
        }
    }

    fn open_near(&self, record: RecordId) -> Result<Option<LastRead>, StoreError> {
        self.store.flush_through(record)?;
        let (file, length, (offset, nearby_end)) = {
            let contents = self.store.contents.lock();
            let found = contents
                .segments
                .values()
                .find(|segment| segment.last_record >= record);
            let Some(segment) = found else {
                return Ok(None);
            };
            // Opened under the lock, so that the file is the one that the index describes.
            (
                self.store.disk.file(&segment.name)?,
                segment.length,
                segment.locate(record),
            )
        };
        let mut scanner = Scanner::new(file)?;
        scanner.seek(offset, length);
        Ok(Some(LastRead {
            scanner,
            record,
            offset,
            nearby_end,
        }))
    }
}

impl Store {
    /// For reading messages back by their record.
    pub fn reader(&self) -> RecordReader<'_> {
        RecordReader {
            store: self,
            last: None,
        }
    }

    /// Visits, in order, the part of each record that is live in `catalog`. That must be a copy of
    /// the store's own, and nothing that is live in it may be compacted meanwhile.
    pub fn for_each_live(
        &self,
        catalog: &Catalog,
        mut visit: impl FnMut(&Publish<'_>) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let numbers: Vec<u64> = self.contents.lock().segments.keys().copied().collect();
        for number in numbers {
            let Some(mut scanner) = self.scan_segment(number)? else {
                continue;
            };
            while let Some(frame) = scanner.next()? {
                if let Record::Publish(publish) = frame.record
                    && let live = catalog.live_part(&publish)
                    && !live.spans.is_empty()
                {
                    visit(&live)?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn scan_segment(&self, number: u64) -> Result<Option<Scanner>, StoreError> {
        let (file, length) = match self.contents.lock().segments.get(&number) {
            Some(segment) => (self.disk.file(&segment.name)?, segment.length),
            None => return Ok(None),
        };
        let mut scanner = Scanner::new(file)?;
        scanner.seek(FILE_HEADER_BYTES, length);
        Ok(Some(scanner))
    }
}
