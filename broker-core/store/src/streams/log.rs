//! The list of one stream's files: where to append, where to read, and what retention keeps.

use std::collections::VecDeque;
use std::ops::Range;

use postyard_types::clock::{Millis, NEVER, millis};
use postyard_types::cursor::Cursor;
use postyard_types::message::encoding;
use postyard_types::spec::QueueSpec;

use crate::disk::Disk;
use crate::frame::{FILE_HEADER_BYTES, FrameWriter};
use crate::segment::INDEX_STEP_BYTES;
use crate::{Publish, QueueId, StoreError, names};

/// Retention deletes whole files, so each takes at most this fraction of what is to be kept.
pub(crate) const FILES_PER_LIMIT: u64 = 8;

/// A stream's limits, each `u64::MAX` if it has none.
#[derive(Clone, Copy)]
pub(super) struct Retention {
    length: u64,
    bytes: u64,
    age: Millis,
}

impl Retention {
    pub(super) fn of(spec: &QueueSpec) -> Self {
        Self {
            length: spec.max_length.unwrap_or(u64::MAX),
            bytes: spec.max_bytes.unwrap_or(u64::MAX),
            age: spec.max_age.map_or(NEVER, millis),
        }
    }
}

pub(super) struct Log {
    id: QueueId,
    files: VecDeque<StreamFile>,
}

struct StreamFile {
    seqs: Range<u64>,
    marker: u64,
    length: u64,
    body_bytes: u64,
    first_time: Millis,
    last_time: Millis,
    index: Vec<IndexPoint>,
}

struct IndexPoint {
    seq: u64,
    time: Millis,
    offset: u64,
}

/// The file that the next record goes to.
pub(super) struct AppendTarget {
    pub(super) name: String,
    first_seq: u64,
    /// Its marker and length, if it exists.
    existing: Option<(u64, u64)>,
}

impl AppendTarget {
    pub(super) fn new(id: QueueId, first_seq: u64) -> Self {
        Self {
            name: names::stream_segment(id, first_seq),
            first_seq,
            existing: None,
        }
    }

    pub(super) fn open(&self, disk: &dyn Disk) -> Result<FrameWriter, StoreError> {
        Ok(match self.existing {
            Some((marker, length)) => FrameWriter::resume(disk.file(&self.name)?, marker, length),
            None => FrameWriter::begin(disk.new_file(&self.name)?),
        })
    }
}

impl Log {
    pub(super) fn new(id: QueueId) -> Self {
        Self {
            id,
            files: VecDeque::new(),
        }
    }

    /// The offset after the last message.
    pub(super) fn end(&self) -> u64 {
        self.files.back().map_or(0, |file| file.seqs.end)
    }

    pub(super) fn files(&self) -> impl Iterator<Item = (String, u64)> {
        self.files.iter().map(|file| (self.name(file), file.length))
    }

    pub(super) fn body_bytes(&self) -> u64 {
        self.files.iter().map(|file| file.body_bytes).sum()
    }

    fn name(&self, file: &StreamFile) -> String {
        names::stream_segment(self.id, file.seqs.start)
    }

    pub(super) fn target_for(
        &self,
        seq: u64,
        time: Millis,
        retention: &Retention,
        segment_bytes: u64,
    ) -> AppendTarget {
        let with_room = self.files.back().filter(|file| {
            file.length < segment_bytes
                && file.seqs.end - file.seqs.start < (retention.length / FILES_PER_LIMIT).max(1024)
                && file.body_bytes < retention.bytes / FILES_PER_LIMIT
                && time.saturating_sub(file.first_time) < retention.age / FILES_PER_LIMIT
        });
        AppendTarget {
            existing: with_room.map(|file| (file.marker, file.length)),
            ..AppendTarget::new(self.id, with_room.map_or(seq, |file| file.seqs.start))
        }
    }

    /// Adds the record at the byte range `frame` of a file to the index.
    pub(super) fn index_frame(
        &mut self,
        target: &AppendTarget,
        marker: u64,
        frame: Range<u64>,
        publish: &Publish<'_>,
    ) {
        let time = publish.time;
        if self
            .files
            .back()
            .is_none_or(|file| file.seqs.start != target.first_seq)
        {
            self.files.push_back(StreamFile {
                seqs: target.first_seq..target.first_seq,
                marker,
                length: 0,
                body_bytes: 0,
                first_time: time,
                last_time: time,
                index: Vec::new(),
            });
        }
        let file = self.files.back_mut().expect("there is one now");
        if file
            .index
            .last()
            .is_none_or(|point| frame.start - point.offset >= INDEX_STEP_BYTES)
        {
            file.index.push(IndexPoint {
                seq: file.seqs.end,
                time: file.last_time,
                offset: frame.start,
            });
        }
        (file.length, file.last_time) = (frame.end, file.last_time.max(time));
        for span in &publish.spans {
            let mut messages = Cursor(&publish.messages[span.bytes.clone()]);
            file.body_bytes +=
                std::iter::from_fn(|| encoding::skip(&mut messages)).sum::<usize>() as u64;
            file.seqs.end = file.seqs.end.max(span.seqs.end);
        }
    }

    /// The file, and the byte range of it, that holds the first message at or after both bounds.
    pub(super) fn find(&self, seq: u64, time: Millis) -> Option<(String, Range<u64>)> {
        let skipped = self.files.partition_point(|file| file.seqs.end <= seq);
        let file = self
            .files
            .range(skipped..)
            .find(|file| file.last_time >= time)?;
        // A point's time is the latest before it, so whatever precedes these points is unwanted.
        let passed = file
            .index
            .partition_point(|point| point.seq <= seq || point.time < time);
        let start = file.index[..passed]
            .last()
            .map_or(FILE_HEADER_BYTES, |point| point.offset);
        Some((self.name(file), start..file.length))
    }

    /// The first offset that retention keeps, and when age will next change that.
    pub(super) fn retain(&self, retention: &Retention, now: Millis) -> (u64, Millis) {
        let by_length = self.end().saturating_sub(retention.length);
        let mut bytes = self.body_bytes();
        for file in &self.files {
            let expires_at = file.last_time.saturating_add(retention.age);
            let is_newest = file.seqs.end == self.end();
            if expires_at > now && (bytes <= retention.bytes || is_newest) {
                return (file.seqs.start.max(by_length), expires_at);
            }
            bytes -= file.body_bytes;
        }
        (self.end(), NEVER)
    }

    /// Forgets the files that hold nothing from `seq` on, and returns their names.
    pub(super) fn drop_before(&mut self, seq: u64) -> Vec<String> {
        let count = self.files.partition_point(|file| file.seqs.end <= seq);
        let dropped = self.files.drain(..count);
        dropped
            .map(|file| names::stream_segment(self.id, file.seqs.start))
            .collect()
    }
}
