//! The commit path: append, sync, apply, and now and then begin a new segment.

use std::sync::atomic::Ordering;
use std::time::Duration;

use crate::disk::Disk;
use crate::frame::{FIRST, FrameWriter, LAST, LATEST_VERSION};
use crate::segment::Segment;
use crate::streams::StreamWork;
use crate::{Catalog, Contents, Record, Records, Store, StoreError, names};

const SPACE_RETRY: Duration = Duration::from_millis(250);

/// The open segment.
pub(crate) struct Writer {
    pub(crate) number: u64,
    pub(crate) frames: FrameWriter,
    /// Where its checkpoint ends.
    pub(crate) records_start: u64,
}

impl Writer {
    /// Writes and syncs a new segment, under its temporary name.
    pub(crate) fn prepare(
        disk: &dyn Disk,
        number: u64,
        version: u32,
        checkpoint: &[u8],
    ) -> Result<(Self, Segment), StoreError> {
        let mut segment = Segment::new(names::open_segment(number));
        let mut frames =
            FrameWriter::begin_version(disk.new_file(&names::temporary(&segment.name))?, version);
        // Everything else depends on the checkpoint, so `repair` gets a spare.
        for flags in [FIRST, LAST] {
            frames.push(flags, checkpoint);
            segment.index_frame(&Record::Checkpoint(&[]), checkpoint.len());
        }
        frames.flush_and_sync()?;
        frames.file.path = disk.path(&segment.name);
        Ok((
            Self {
                number,
                records_start: frames.len(),
                frames,
            },
            segment,
        ))
    }

    /// Makes a prepared segment the one that recovery starts from.
    pub(crate) fn activate(&self, disk: &dyn Disk) -> Result<(), StoreError> {
        let name = names::open_segment(self.number);
        // The names of the files that the checkpoint counts on must not be lost after it is there.
        disk.sync_names()?;
        disk.move_file(&names::temporary(&name), &name)?;
        disk.sync_names()
    }

    /// Both steps, for a folder that nothing else is using.
    pub(crate) fn create(
        disk: &dyn Disk,
        number: u64,
        catalog: &mut Catalog,
    ) -> Result<(), StoreError> {
        Self::prepare(disk, number, catalog.version(), &catalog.checkpoint())?
            .0
            .activate(disk)
    }

    /// Checkpoints never take more than half of what is written, however large they get.
    fn is_full(&self, segment_bytes: u64) -> bool {
        self.frames.len() - self.records_start >= segment_bytes.max(self.records_start)
    }
}

impl Store {
    pub(crate) fn commit(
        &self,
        writer: &mut Writer,
        records: &Records,
        decoded: &[Record<'_>],
    ) -> Result<(), StoreError> {
        self.retry_while_full(|| self.catch_up_streams(writer))?;
        if decoded.iter().any(Record::needs_latest_format)
            && self.catalog(Catalog::version) < LATEST_VERSION
        {
            // The whole migration is a new segment, whose header makes older versions refuse the store.
            self.contents.lock().catalog.format = Some(LATEST_VERSION);
            let next = self.retry_while_full(|| self.prepare_next(writer))?;
            self.switch_to(next, writer)?;
        } else if writer.is_full(self.segment_bytes) {
            self.roll(writer)?;
        }
        let committed = writer.frames.len();
        if let Err(error) = self.append(&mut writer.frames, records, decoded.len()) {
            // The batch is refused, so it had better not turn up at the next start.
            let _ = writer.frames.file.truncate(committed);
            return Err(error);
        }

        let mut work = StreamWork::default();
        {
            let Contents { catalog, segments } = &mut *self.contents.lock();
            let segment = segments
                .get_mut(&writer.number)
                .expect("the open segment is listed");
            for (record, encoded) in decoded.iter().zip(records.encoded()) {
                segment.index_frame(record, encoded.len());
                work.plan(catalog, record);
                catalog.apply(record);
            }
        }
        self.retry_while_full(|| self.apply_to_streams(&work))
    }

    /// Writes and syncs `count` records as one batch.
    fn append(
        &self,
        frames: &mut FrameWriter,
        records: &Records,
        count: usize,
    ) -> Result<(), StoreError> {
        let start = frames.len();
        for (index, record) in records.encoded().enumerate() {
            let first = if index == 0 { FIRST } else { 0 };
            let last = if index + 1 == count { LAST } else { 0 };
            frames.push(first | last, record);
            self.retry_while_full(|| frames.flush_if_large())?;
        }
        self.retry_while_full(|| frames.flush())?;
        frames.pad(start)?;
        frames.file.sync()
    }

    pub(crate) fn roll(&self, writer: &mut Writer) -> Result<(), StoreError> {
        self.catch_up_streams(writer)?;
        match self.prepare_next(writer) {
            // The open segment may still have room for the acknowledgements that free some space.
            Err(error) if error.is_shortage() => Ok(()),
            next => self.switch_to(next?, writer),
        }
    }

    fn prepare_next(&self, writer: &Writer) -> Result<(Writer, Segment), StoreError> {
        let (number, version) = (writer.number + 1, self.catalog(Catalog::version));
        let checkpoint = self.contents.lock().catalog.checkpoint();
        self.streams
            .sync(&*self.disk)
            .and_then(|()| Writer::prepare(&*self.disk, number, version, &checkpoint))
            .inspect_err(|error| {
                if error.is_shortage() {
                    let _ = self
                        .disk
                        .delete(&names::temporary(&names::open_segment(number)));
                }
            })
    }

    fn switch_to(
        &self,
        (next, segment): (Writer, Segment),
        writer: &mut Writer,
    ) -> Result<(), StoreError> {
        // Only the open segment may have padding.
        writer.frames.cut_padding()?;
        next.activate(&*self.disk)?;

        let segments = &mut self.contents.lock().segments;
        let sealed = segments
            .get_mut(&writer.number)
            .expect("the open segment is listed");
        self.disk
            .move_file(&sealed.name, &names::sealed_segment(writer.number))?;
        sealed.name = names::sealed_segment(writer.number);
        segments.insert(next.number, segment);
        *writer = next;
        Ok(())
    }

    /// Repeats a write for as long as there is no room for it.
    pub(crate) fn retry_while_full<T>(
        &self,
        mut write: impl FnMut() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut has_warned = false;
        loop {
            match write() {
                Err(error)
                    if error.is_shortage() && self.waits_for_space.load(Ordering::Relaxed) =>
                {
                    if !std::mem::replace(&mut has_warned, true) {
                        tracing::error!("{error}; nothing is confirmed until it can be");
                    }
                    std::thread::sleep(SPACE_RETRY);
                }
                outcome => return outcome,
            }
        }
    }
}
