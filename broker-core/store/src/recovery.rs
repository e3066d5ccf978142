//! Opens a store after any kind of stop.
//!
//! Everything is read and checked before anything is changed, so a start that is refused leaves
//! the files as they were.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use roaring::RoaringTreemap;

use crate::disk::Disk;
use crate::frame::{FILE_HEADER_BYTES, FrameWriter};
use crate::names::{self, Listing};
use crate::scanner::Scanner;
use crate::segment::{Segment, Segments};
use crate::streams::Streams;
use crate::writer::Writer;
use crate::{Catalog, Contents, QueueId, Record, Span, Store, StoreError};

pub(crate) fn recover(disk: Arc<dyn Disk>, segment_bytes: u64) -> Result<Store, StoreError> {
    let folder = disk.path("");
    let refuse = |catalog: &Catalog, missing: &Missing| match missing.first_key_value() {
        None => Ok(()),
        Some((id, seqs)) => Err(StoreError::Missing {
            path: folder,
            what: format!(
                "{} messages of queue {:?}",
                seqs.len(),
                catalog.queues[id].spec.name
            ),
        }),
    };
    recover_with(disk, segment_bytes, refuse)
}

/// For each queue that has any, the live messages that are in no file.
pub(crate) type Missing = BTreeMap<QueueId, RoaringTreemap>;

/// Recovers, if `accept` accepts what is missing.
pub(crate) fn recover_with(
    disk: Arc<dyn Disk>,
    segment_bytes: u64,
    accept: impl FnOnce(&Catalog, &Missing) -> Result<(), StoreError>,
) -> Result<Store, StoreError> {
    let listing = Listing::read(&*disk)?;
    let Some((number, open_name)) = listing.open_segment() else {
        return Err(StoreError::Missing {
            path: disk.path(""),
            what: "its open journal segment".into(),
        });
    };

    let open = OpenSegment::replay(Scanner::new(disk.file(open_name)?)?)?;
    let mut not_found = MissingMessages::of(&open.catalog);
    let mut segments = Segments::new();
    for (&other, name) in &listing.journal {
        let mut scanner = Scanner::new(disk.file(name)?)?;
        if other == number {
            scanner.seek(FILE_HEADER_BYTES, open.committed);
        }
        segments.insert(
            other,
            index(
                name,
                scanner,
                &open.catalog,
                other == number,
                &mut not_found,
            )?,
        );
    }
    let (streams, cuts) = Streams::scan(
        &*disk,
        &listing,
        &open.catalog,
        &open.synced,
        &mut not_found,
    )?;
    accept(&open.catalog, &not_found.missing())?;

    listing
        .leftovers
        .iter()
        .try_for_each(|name| disk.delete(name))?;
    open.cut_and_sync(&*disk, open_name)?;
    streams.cut(&*disk, cuts)?;
    disk.sync_names()?;
    for (&older, segment) in segments.range_mut(..number) {
        let sealed = names::sealed_segment(older);
        if segment.name != sealed {
            disk.move_file(
                &std::mem::replace(&mut segment.name, sealed.clone()),
                &sealed,
            )?;
        }
    }

    let frames = FrameWriter::resume(disk.file(open_name)?, open.scanner.marker(), open.committed);
    let store = Store {
        disk,
        deferred: Default::default(),
        retentions: Default::default(),
        segment_bytes,
        writer: Mutex::new(Some(Writer {
            number,
            frames,
            records_start: open.records_start,
        })),
        contents: Mutex::new(Contents {
            catalog: open.catalog,
            segments,
        }),
        streams,
        may_compact: true.into(),
        waits_for_space: AtomicBool::new(false),
        lock: Mutex::new(None),
    };
    store.try_catch_up_streams()?;
    if store.streams.is_behind() {
        tracing::error!("the disk is full; the streams' newest messages wait until there is room");
    }
    Ok(store)
}

struct OpenSegment {
    scanner: Scanner,
    catalog: Catalog,
    /// Each queue's next number at the checkpoint.
    synced: BTreeMap<QueueId, u64>,
    records_start: u64,
    /// Where the last whole batch begins and ends.
    last_batch: u64,
    committed: u64,
    /// How much follows that batch, unless it is only padding.
    torn_bytes: u64,
}

impl OpenSegment {
    fn replay(mut scanner: Scanner) -> Result<Self, StoreError> {
        let mut catalog = read_checkpoint(&mut scanner)?;
        let synced = catalog
            .queues
            .iter()
            .map(|(id, queue)| (*id, queue.next_seq))
            .collect();
        let records_start = scanner.position();
        let Range {
            start: last_batch,
            end: committed,
        } = last_whole_batch(&mut scanner)?;
        let torn_bytes = scanner.end() - committed;
        scanner.seek(records_start, committed);
        while let Some(frame) = scanner.next()? {
            catalog.apply(&frame.record);
        }
        Ok(Self {
            scanner,
            catalog,
            synced,
            records_start,
            last_batch,
            committed,
            torn_bytes,
        })
    }

    /// Cuts off padding or a torn tail, and makes sure that the disk has the rest.
    fn cut_and_sync(&self, disk: &dyn Disk, name: &str) -> Result<(), StoreError> {
        let file = disk.file(name)?;
        let torn_bytes = self.torn_bytes;
        if torn_bytes > 0 {
            // A full disk is the usual cause of a torn tail, and the broker must start to be drained.
            let copy = match disk.save_copy(name, self.committed) {
                Ok(kept) => format!("kept it in {}", kept.display()),
                Err(error) if error.is_shortage() => format!("kept no copy: {error}"),
                Err(error) => return Err(error),
            };
            file.truncate(self.committed)?;
            tracing::warn!(
                "cut a torn tail of {torn_bytes} bytes off {} at offset {}, and {copy}",
                file.path.display(),
                self.committed
            );
        } else if file.len()? > self.committed {
            file.truncate(self.committed)?;
        }
        // A killed process leaves its last batch in the page cache. After a failed sync the kernel
        // marks those pages clean, so they must be written again before this sync.
        let mut batch = vec![0; (self.committed - self.last_batch) as usize];
        file.read_at(&mut batch, self.last_batch)?;
        file.write_at(&batch, self.last_batch)?;
        file.sync()
    }
}

/// Reads both copies of the checkpoint that a segment begins with.
pub(crate) fn read_checkpoint(scanner: &mut Scanner) -> Result<Catalog, StoreError> {
    let mut copy = || {
        let damage = scanner.damage();
        scanner
            .next()?
            .and_then(|frame| Catalog::from_checkpoint(&frame.record))
            .ok_or(damage)
    };
    copy().and_then(|_first| copy())
}

/// Finds the last complete batch, and has the scanner end before any padding. A batch is begun only
/// when the one before is synced, so damage is a torn tail exactly when no batch begins after it.
pub(crate) fn last_whole_batch(scanner: &mut Scanner) -> Result<Range<u64>, StoreError> {
    let mut batch = scanner.position()..scanner.position();
    let damage = loop {
        match scanner.next() {
            Ok(Some(frame)) if frame.ends_batch => batch = batch.end..frame.end(),
            Ok(Some(_)) => {}
            Ok(None) => return Ok(batch),
            Err(damage @ StoreError::Damaged { .. }) => break damage,
            Err(error) => return Err(error),
        }
    };
    if scanner.end_at_padding()? {
        return Ok(batch);
    }
    let mut has_later_batch = false;
    scanner.visit_intact(|frame| {
        has_later_batch |= frame.begins_batch;
        Ok(())
    })?;
    if has_later_batch {
        Err(damage)
    } else {
        Ok(batch)
    }
}

fn index(
    name: &str,
    mut scanner: Scanner,
    catalog: &Catalog,
    is_open: bool,
    not_found: &mut MissingMessages,
) -> Result<Segment, StoreError> {
    let mut segment = Segment::new(name.to_owned());
    let streams = catalog.queues.iter().filter(|(_, it)| it.spec.is_stream());
    let streams = HashSet::from_iter(streams.map(|(id, _)| *id));
    while let Some(frame) = scanner.next()? {
        segment.index_frame(&frame.record, frame.bytes.len());
        if let Record::Publish(publish) = &frame.record {
            let counts = |span: &&Span| is_open || !streams.contains(&span.queue);
            not_found.count(publish.spans.iter().filter(counts));
        }
    }
    Ok(segment)
}

/// The live messages that recovery has not yet found in a file.
pub(crate) struct MissingMessages {
    missing: Missing,
    /// Each queue's last unbroken range of found messages, which is not yet taken out of `missing`.
    found: HashMap<QueueId, Range<u64>>,
}

impl MissingMessages {
    fn of(catalog: &Catalog) -> Self {
        let queues = catalog.queues.iter();
        Self {
            missing: queues.map(|(id, it)| (*id, it.live.clone())).collect(),
            found: HashMap::default(),
        }
    }

    pub(crate) fn count<'a>(&mut self, spans: impl IntoIterator<Item = &'a Span>) {
        for Span { queue, seqs, .. } in spans {
            let found = self.found.entry(*queue).or_default();
            if found.end == seqs.start {
                found.end = seqs.end;
            } else {
                let ended = std::mem::replace(found, seqs.clone());
                self.remove(*queue, ended);
            }
        }
    }

    fn remove(&mut self, queue: QueueId, seqs: Range<u64>) {
        if let Some(missing) = self.missing.get_mut(&queue) {
            missing.remove_range(seqs);
        }
    }

    fn missing(mut self) -> Missing {
        for (queue, seqs) in std::mem::take(&mut self.found) {
            self.remove(queue, seqs);
        }
        self.missing.retain(|_, seqs| !seqs.is_empty());
        self.missing
    }
}
