//! The whole durable state as one file, for another machine to start from.
//!
//! A snapshot is framed like a segment: a checkpoint, every live publish record, and an empty
//! checkpoint to show that nothing is missing from the end. Neither writing nor installing one
//! holds more than a record in memory.

use std::fs;

use crate::disk::{Disk, File};
use crate::frame::{FILE_HEADER_BYTES, FrameWriter};
use crate::scanner::Scanner;
use crate::writer::Writer;
use crate::{Catalog, Record, SEGMENT_BYTES, Store, StoreError, names};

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
        self.flush()?;
        let _compacting = self.compaction_lock.lock();
        let (mut catalog, stream_files) = {
            let between_commits = self.writer.lock();
            between_commits.as_ref().ok_or(StoreError::Closed)?;
            (self.catalog(Catalog::clone), self.streams.files()?)
        };
        let mut frames = FrameWriter::begin_version(file, catalog.version());
        let mut synced_bytes = 0;
        // One sync of a whole backlog could take so long that the disk would seem to hang.
        let mut copy = |record: &[u8]| {
            frames.copy(record)?;
            if frames.len() - synced_bytes >= SEGMENT_BYTES {
                frames.flush_and_sync()?;
                synced_bytes = frames.len();
            }
            Ok(())
        };
        copy(&catalog.checkpoint())?;
        self.for_each_live(&catalog, |publish| {
            copy(&Record::Publish(publish.clone()).to_bytes())
        })?;
        for (name, length) in stream_files {
            let mut scanner = Scanner::new(self.disk.file(&name)?)?;
            scanner.seek(FILE_HEADER_BYTES, length);
            while let Some(frame) = scanner.next()? {
                copy(frame.bytes)?;
            }
        }
        copy(&Record::Checkpoint(&[]).to_bytes())?;
        frames.flush_and_sync()?;
        Ok(catalog.last_applied())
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
    let mut scanner = Scanner::new(snapshot)?;
    let damage = scanner.damage();
    let checkpoint = scanner
        .next()?
        .and_then(|frame| Catalog::from_checkpoint(&frame.record));
    let mut catalog = checkpoint.ok_or(damage)?;
    let mut segments = 0;
    // The file being filled, and the stream that it belongs to.
    let mut filling: Option<(Option<u64>, FrameWriter)> = None;
    loop {
        let damage = scanner.damage();
        let Some(frame) = scanner.next()? else {
            return Err(damage);
        };
        let publish = match &frame.record {
            Record::Publish(publish) => publish,
            Record::Checkpoint([]) => break,
            _ => return Err(damage),
        };
        let stream = publish
            .spans
            .first()
            .filter(|span| catalog.stream(span.queue).is_some());
        let owner = stream.map(|span| span.queue);
        if let Some((_, mut full)) =
            filling.take_if(|(of, frames)| *of != owner || frames.len() >= segment_bytes)
        {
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
                filling.insert((owner, FrameWriter::begin(disk.new_file(&name)?)))
            }
        };
        frames.copy(frame.bytes)?;
    }
    filling.map_or(Ok(()), |(_, mut frames)| frames.flush_and_sync())?;
    Writer::create(disk, segments + 1, &mut catalog)
}
