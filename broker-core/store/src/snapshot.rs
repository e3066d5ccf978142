//! The whole durable state as one file, for another machine to start from.
//!
//! A snapshot is framed like a segment: a checkpoint, every live publish record, and an empty
//! checkpoint to show that nothing is missing from the end. Neither writing nor installing one
//! holds more than a record in memory.

use std::fs;

use parking_lot::RwLockReadGuard;

use crate::disk::{Disk, File};
use crate::frame::{FILE_HEADER_BYTES, FrameWriter};
use crate::scanner::Scanner;
use crate::streams::FILES_PER_LIMIT;
use crate::writer::Writer;
use crate::{Catalog, Record, SEGMENT_BYTES, Span, Store, StoreError, StoredQueue, names};

impl Store {
    /// Writes the state as of this call to an empty file, and returns that state's
    /// [`last_applied`](Self::last_applied). Commits go on meanwhile.
    pub fn export_snapshot(&self, file: fs::File) -> Result<Vec<u8>, StoreError> {
        self.export(snapshot_file(file))
    }

    /// Closes this store, and opens one in its place that holds the snapshot. After a crash the
    /// directory has either all of the old state or all of the new.
    pub fn replace_with_snapshot(&self, file: fs::File) -> Result<Self, StoreError> {
        let lock = self.stop_writing().ok_or(StoreError::Closed)?;
        let disk = lock.replace_store(|disk| install(snapshot_file(file), disk, SEGMENT_BYTES))?;
        Self::recover(lock, disk)
    }

    pub(crate) fn export(&self, file: File) -> Result<Vec<u8>, StoreError> {
        let mut snapshot = self.snapshot()?;
        let mut frames = FrameWriter::begin_version(file, snapshot.catalog.version());
        let mut synced_bytes = 0;
        snapshot.for_each_record(|record| {
            frames.copy(record)?;
            // One sync of a whole backlog could take so long that the disk would seem to hang.
            if frames.len() - synced_bytes >= SEGMENT_BYTES {
                frames.flush_and_sync()?;
                synced_bytes = frames.len();
            }
            Ok(())
        })?;
        frames.flush_and_sync()?;
        Ok(snapshot.catalog.last_applied())
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot<'_>, StoreError> {
        self.flush()?;
        let no_compaction = self.may_compact.read();
        let between_commits = self.writer.lock();
        between_commits.as_ref().ok_or(StoreError::Closed)?;
        Ok(Snapshot {
            store: self,
            catalog: self.catalog(Catalog::clone),
            stream_files: self.streams.files()?,
            _no_compaction: no_compaction,
        })
    }
}

/// The state at one moment. Commits go on while it lives, but compaction waits.
pub(crate) struct Snapshot<'a> {
    store: &'a Store,
    pub(crate) catalog: Catalog,
    stream_files: Vec<(String, u64)>,
    _no_compaction: RwLockReadGuard<'a, bool>,
}

impl Snapshot<'_> {
    /// Passes its encoded records to `copy`, in the order that [`install_records`] expects.
    pub(crate) fn for_each_record(
        &mut self,
        mut copy: impl FnMut(&[u8]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        copy(&self.catalog.checkpoint())?;
        self.store.for_each_live(&self.catalog, |publish| {
            copy(&Record::Publish(publish.clone()).to_bytes())
        })?;
        for (name, length) in &self.stream_files {
            let mut scanner = Scanner::new(self.store.disk.file(name)?)?;
            scanner.seek(FILE_HEADER_BYTES, *length);
            while let Some(frame) = scanner.next()? {
                copy(frame.bytes)?;
            }
        }
        copy(&Record::Checkpoint(&[]).to_bytes())
    }
}

/// A file that holds a snapshot's records.
pub(crate) trait RecordSource {
    /// The next record, encoded. The end of the file is an error.
    fn next_record(&mut self) -> Result<&[u8], StoreError>;

    /// The error for damage at the present position.
    fn damage(&self) -> StoreError;
}

impl RecordSource for Scanner {
    fn next_record(&mut self) -> Result<&[u8], StoreError> {
        let damage = self.damage();
        Ok(self.next()?.ok_or(damage)?.bytes)
    }

    fn damage(&self) -> StoreError {
        Scanner::damage(self)
    }
}

fn snapshot_file(file: fs::File) -> File {
    File {
        raw: Box::new(file),
        path: "a snapshot".into(),
    }
}

/// Fills an empty folder with a store that holds the snapshot.
pub(crate) fn install(
    snapshot: File,
    disk: &dyn Disk,
    segment_bytes: u64,
) -> Result<(), StoreError> {
    install_records(&mut Scanner::new(snapshot)?, disk, segment_bytes)
}

/// Like [`install`], for any file. It reads up to the empty checkpoint.
pub(crate) fn install_records(
    source: &mut impl RecordSource,
    disk: &dyn Disk,
    segment_bytes: u64,
) -> Result<(), StoreError> {
    let damage = source.damage();
    let mut catalog = Record::decode(source.next_record()?)
        .and_then(|record| Catalog::from_checkpoint(&record))
        .ok_or(damage)?;
    let mut segments = 0;
    // The file being filled, and the span that began it if it belongs to a stream.
    let mut filling: Option<(Option<Span>, FrameWriter)> = None;
    loop {
        let (damage, encoded) = (source.damage(), source.next_record()?);
        let publish = match Record::decode(encoded) {
            Some(Record::Publish(publish)) => publish,
            Some(Record::Checkpoint([])) => break,
            _ => return Err(damage),
        };
        let stream = publish
            .spans
            .first()
            .filter(|span| catalog.stream(span.queue).is_some());
        let is_full = |(first, frames): &mut (Option<Span>, FrameWriter)| {
            frames.len() >= segment_bytes
                || match (&*first, stream) {
                    (Some(first), Some(next)) if first.queue == next.queue => {
                        let count = next.seqs.start.saturating_sub(first.seqs.start);
                        is_full_stream_file(&catalog.queues[&next.queue], count, frames.len())
                    }
                    (first, next) => first.is_some() || next.is_some(),
                }
        };
        if let Some((_, mut full)) = filling.take_if(is_full) {
            full.flush_and_sync()?;
        }
        let (_, frames) = match &mut filling {
            Some(filling) => filling,
            None => {
                segments += u64::from(stream.is_none());
                let name = match stream {
                    Some(span) => names::stream_segment(span.queue, span.seqs.start),
                    None => names::sealed_segment(segments),
                };
                filling.insert((stream.cloned(), FrameWriter::begin(disk.new_file(&name)?)))
            }
        };
        frames.copy(encoded)?;
    }
    filling.map_or(Ok(()), |(_, mut frames)| frames.flush_and_sync())?;
    Writer::create(disk, segments + 1, &mut catalog)
}

/// Retention drops whole files, so no file may hold much of a stream. The catalog lacks the limits
/// that a policy sets, so unless the file is small, its share of the messages counts too.
fn is_full_stream_file(stream: &StoredQueue, count: u64, bytes: u64) -> bool {
    const SMALL_BYTES: u64 = 32 * 1024;
    stream
        .spec
        .max_bytes
        .is_some_and(|max| bytes >= max / FILES_PER_LIMIT)
        || bytes >= SMALL_BYTES && count >= stream.live.len() / FILES_PER_LIMIT
}
