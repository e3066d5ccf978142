//! Reads messages back from the journal.

use std::ops::{Range, RangeInclusive};

use foldhash::HashMap;

use crate::frame::FILE_HEADER_BYTES;
use crate::scanner::Scanner;
use crate::{Catalog, Publish, QueueId, Record, RecordId, Span, Store, StoreError};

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
        self.read_across(record..=record, queue, seqs)
    }

    /// Like [`read`](Self::read), for messages that are spread over some of these records.
    pub fn read_across(
        &mut self,
        records: RangeInclusive<RecordId>,
        queue: QueueId,
        seqs: Range<u64>,
    ) -> Result<Vec<u8>, StoreError> {
        let (mut messages, mut count, mut next) = (Vec::new(), 0, *records.start());
        while count < seqs.end - seqs.start {
            let gather =
                |publish: &Publish<'_>| count += publish.gather(queue, &seqs, &mut messages);
            match self.visit_from(next, gather)? {
                Some(record) if records.contains(&record) => next = record + 1,
                _ => {
                    return Err(StoreError::Missing {
                        path: self.store.disk.path(""),
                        what: format!("the messages of record {}", records.start()),
                    });
                }
            }
        }
        Ok(messages)
    }

    /// Visits the first publish record from this number on, and returns its number.
    fn visit_from(
        &mut self,
        record: RecordId,
        visit: impl FnOnce(&Publish<'_>),
    ) -> Result<Option<RecordId>, StoreError> {
        let is_far = |last: &mut LastRead| !(last.record..last.nearby_end).contains(&record);
        self.last.take_if(is_far);
        if self.last.is_none() {
            self.last = self.open_near(record)?;
        }
        let Some(last) = &mut self.last else {
            return Ok(None);
        };
        last.scanner.seek(last.offset, last.scanner.end());
        while let Some(frame) = last.scanner.next()? {
            if let Record::Publish(publish) = frame.record
                && publish.id >= record
            {
                (last.record, last.offset) = (publish.id, frame.offset);
                visit(&publish);
                return Ok(Some(publish.id));
            }
        }
        Ok(None)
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
        // Most of a backlog is live without a gap, which is much quicker to check than a bitmap.
        let queues = catalog.queues.iter();
        let unbroken = HashMap::from_iter(queues.map(|(id, queue)| (*id, queue.unbroken_seqs())));
        let is_live = |Span { queue, seqs, .. }: &Span| {
            let live = unbroken.get(queue);
            live.is_some_and(|live| {
                live.start <= seqs.start && seqs.end <= live.end && !seqs.is_empty()
            })
        };
        let numbers: Vec<u64> = self.contents.lock().segments.keys().copied().collect();
        for number in numbers {
            let Some(mut scanner) = self.scan_segment(number)? else {
                continue;
            };
            while let Some(frame) = scanner.next()? {
                let Record::Publish(mut publish) = frame.record else {
                    continue;
                };
                if !publish.spans.iter().all(is_live) {
                    publish = catalog.live_part(&publish);
                }
                if !publish.spans.is_empty() {
                    visit(&publish)?;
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
