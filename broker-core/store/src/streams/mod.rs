//! Each stream's own segments.
//!
//! The journal commits a stream's messages like any others. They are then appended to the
//! stream's files without a sync, and readers use only those. The files are synced before each
//! checkpoint; recovery cuts them back to it and appends the rest again from the open segment. So
//! a sealed journal segment holds nothing that a stream needs.

mod log;
mod recovery;
mod unsynced;

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::Path;

use parking_lot::Mutex;
use postyard_types::clock::{Millis, NEVER};
use postyard_types::spec::QueueSpec;

pub(crate) use self::log::FILES_PER_LIMIT;
use self::log::{Log, Retention};
use self::unsynced::Unsynced;
use crate::disk::Disk;
use crate::scanner::Scanner;
use crate::writer::Writer;
use crate::{Catalog, Change, Publish, QueueId, Record, Store, StoreError, names};

#[derive(Default)]
pub(crate) struct Streams(Mutex<Files>);

/// The limits that apply in place of streams' stored ones.
#[derive(Default)]
pub(crate) struct Overrides(Mutex<BTreeMap<QueueId, Retention>>);

impl Overrides {
    fn get(&self, id: QueueId, stored: Retention) -> Retention {
        self.0.lock().get(&id).copied().unwrap_or(stored)
    }
}

#[derive(Default)]
struct Files {
    logs: BTreeMap<QueueId, Log>,
    unsynced: Unsynced,
    /// Whether they lack messages of the open segment, as after a start on a full disk.
    is_behind: bool,
    /// Files that are past retention, and wait to be deleted off the commit path.
    expired: Vec<String>,
}

/// What a batch of records means for the streams' files.
#[derive(Default)]
pub(crate) struct StreamWork<'a> {
    appends: Vec<(QueueId, Retention, Publish<'a>)>,
    shortened: BTreeSet<QueueId>,
}

impl<'a> StreamWork<'a> {
    /// Adds a record's work. Call this before the catalog applies the record.
    pub(crate) fn plan(&mut self, catalog: &Catalog, record: &Record<'a>) {
        let shortened = match record {
            Record::Publish(publish) => return self.plan_appends(catalog, publish),
            Record::Settle { queue, .. } => *queue,
            Record::Change(change) if let Change::DeleteQueue { id } = *change.split().1 => id,
            _ => return,
        };
        self.shortened
            .extend(catalog.stream(shortened).map(|_| shortened));
    }

    fn plan_appends(&mut self, catalog: &Catalog, publish: &Publish<'a>) {
        for spans in publish.spans.chunk_by(|a, b| a.queue == b.queue) {
            let id = spans[0].queue;
            if let Some(stream) = catalog.stream(id) {
                self.appends.push((
                    id,
                    Retention::of(&stream.spec),
                    publish.with_spans(spans.to_vec()),
                ));
            }
        }
    }
}

impl Streams {
    pub(crate) fn sync(&self, disk: &dyn Disk) -> Result<(), StoreError> {
        let take_one = || self.0.lock().unsynced.take_one();
        while let Some((name, file)) = take_one() {
            if let Err(error) = file.sync(disk, &name) {
                self.0.lock().unsynced.put_back(name, file);
                return Err(error);
            }
        }
        Ok(())
    }

    pub(crate) fn take_expired(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().expired)
    }

    /// The name and committed length of every file.
    pub(crate) fn files(&self) -> Result<Vec<(String, u64)>, StoreError> {
        let files = self.0.lock();
        files.check_complete()?;
        Ok(files.logs.values().flat_map(Log::files).collect())
    }

    pub(crate) fn is_behind(&self) -> bool {
        self.0.lock().is_behind
    }
}

impl Files {
    fn check_complete(&self) -> Result<(), StoreError> {
        let no_room = StoreError::io("complete", Path::new("the streams' files"));
        if self.is_behind {
            Err(no_room(ErrorKind::StorageFull.into()))
        } else {
            Ok(())
        }
    }
}

impl Store {
    /// Appends what the streams' files lack of the open segment, if they lack anything. After an
    /// error it may be called again, and nothing may be committed until it has succeeded.
    pub(crate) fn catch_up_streams(&self, writer: &Writer) -> Result<(), StoreError> {
        if !self.streams.is_behind() {
            return Ok(());
        }
        let mut scanner = Scanner::new(self.disk.file(&names::open_segment(writer.number))?)?;
        scanner.seek(writer.records_start, writer.frames.len());
        while let Some(frame) = scanner.next()? {
            let mut work = StreamWork::default();
            self.catalog(|catalog| work.plan(catalog, &frame.record));
            self.apply_to_streams(&work)?;
        }
        self.streams.0.lock().is_behind = false;
        Ok(())
    }

    /// Like `catch_up_streams`, unless a commit is under way, which does that itself. A full disk
    /// is no error.
    pub(crate) fn try_catch_up_streams(&self) -> Result<(), StoreError> {
        let writer = self.writer.try_lock();
        match writer
            .as_deref()
            .and_then(Option::as_ref)
            .map(|it| self.catch_up_streams(it))
        {
            Some(Err(error)) if !error.is_shortage() => Err(error),
            _ => Ok(()),
        }
    }

    /// Only the holder of the writer calls this, so the files change in one place at a time. After
    /// an error it may be called again.
    pub(crate) fn apply_to_streams(&self, work: &StreamWork<'_>) -> Result<(), StoreError> {
        for (id, retention, publish) in &work.appends {
            self.append_to_stream(*id, retention, publish)?;
        }
        for &id in &work.shortened {
            let first_seq = self.catalog(|catalog| Some(catalog.stream(id)?.first_seq()));
            let files = &mut *self.streams.0.lock();
            let Some(log) = files.logs.get_mut(&id) else {
                continue;
            };
            for name in log.drop_before(first_seq.unwrap_or(u64::MAX)) {
                files.unsynced.forget(&name);
                files.expired.push(name);
            }
            if first_seq.is_none() {
                files.logs.remove(&id);
            }
        }
        Ok(())
    }

    fn append_to_stream(
        &self,
        id: QueueId,
        retention: &Retention,
        publish: &Publish<'_>,
    ) -> Result<(), StoreError> {
        let retention = &self.retentions.get(id, *retention);
        let first_seq = publish.spans[0].seqs.start;
        let target = match self
            .streams
            .0
            .lock()
            .logs
            .entry(id)
            .or_insert_with(|| Log::new(id))
        {
            // Readers count on a stream's offsets only going up.
            log if log.end() > first_seq => return Ok(()),
            log => log.target_for(first_seq, publish.time, retention, self.segment_bytes),
        };
        let mut frames = target.open(&*self.disk)?;
        let offset = frames.copy(&Record::Publish(publish.clone()).to_bytes())?;
        frames.flush()?;
        let files = &mut *self.streams.0.lock();
        let log = files.logs.get_mut(&id).expect("only the writer removes it");
        log.index_frame(&target, frames.marker(), offset..frames.len(), publish);
        files
            .unsynced
            .mark_written(target.name, offset, frames.file);
        Ok(())
    }

    /// The size of the bodies in a stream's files.
    pub fn stream_bytes(&self, id: QueueId) -> u64 {
        self.streams
            .0
            .lock()
            .logs
            .get(&id)
            .map_or(0, Log::body_bytes)
    }

    /// Has a stream keep what these settings allow, in place of what its stored ones do. This is not
    /// stored, since only the trimming that follows from it must be.
    pub fn override_retention(&self, id: QueueId, spec: Option<&QueueSpec>) {
        let overrides = &mut self.retentions.0.lock();
        match spec {
            Some(spec) => overrides.insert(id, Retention::of(spec)),
            None => overrides.remove(&id),
        };
    }

    /// The records that would enforce every stream's retention, and when to ask again.
    pub fn past_retention(&self, now: Millis) -> (Vec<Record<'static>>, Millis) {
        let (mut records, mut next_check) = (Vec::new(), NEVER);
        let contents = self.contents.lock();
        for (id, log) in &self.streams.0.lock().logs {
            let Some(stream) = contents.catalog.stream(*id) else {
                continue;
            };
            let retention = self.retentions.get(*id, Retention::of(&stream.spec));
            let (keep_from, changes_at) = log.retain(&retention, now);
            next_check = next_check.min(changes_at);
            if keep_from > stream.first_seq() {
                records.push(Record::Settle {
                    queue: *id,
                    seqs: stream.first_seq()..keep_from,
                });
            }
        }
        (records, next_check)
    }

    /// Reads a stream from the oldest kept message that is at or after both `offset` and `time`,
    /// until about `max_bytes` have been read. `take` gets runs of encoded messages, each with the
    /// offset of its first. Returns the offset to go on from.
    pub fn read_stream(
        &self,
        id: QueueId,
        (offset, time): (u64, Millis),
        max_bytes: usize,
        mut take: impl FnMut(u64, Vec<u8>),
    ) -> Result<u64, StoreError> {
        let mut offset =
            offset.max(self.catalog(|catalog| catalog.stream(id).map_or(0, |s| s.first_seq())));
        let (file, range) = {
            let files = self.streams.0.lock();
            let log = files.logs.get(&id);
            let Some((name, range)) = log.and_then(|log| log.find(offset, time)) else {
                files.check_complete()?;
                return Ok(offset.max(log.map_or(0, Log::end)));
            };
            // Opened under the lock, before retention can delete it.
            (self.disk.file(&name)?, range)
        };
        let mut scanner = Scanner::new(file)?;
        scanner.seek(range.start, range.end);
        let mut read = 0;
        while read < max_bytes
            && let Some(frame) = scanner.next()?
        {
            let Record::Publish(publish) = frame.record else {
                continue;
            };
            let (Some(first), Some(last)) = (publish.spans.first(), publish.spans.last()) else {
                continue;
            };
            let seqs = offset.max(first.seqs.start)..last.seqs.end;
            if !seqs.is_empty() && publish.time >= time {
                let mut messages = Vec::new();
                publish.gather(id, &seqs, &mut messages);
                read += messages.len();
                take(seqs.start, messages);
            }
            offset = offset.max(seqs.end);
        }
        Ok(offset)
    }
}
