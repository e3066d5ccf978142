//! Makes a damaged store usable again, keeping all that is intact.
//!
//! Each damaged file is first copied aside. A lost acknowledgement means a redelivery; a lost
//! message is counted and reported; messages whose queue's declaration is lost go to a new queue.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::disk::Disk;
use crate::frame::{FrameWriter, LATEST_VERSION};
use crate::names::{self, Listing};
use crate::recovery::{Missing, recover_with};
use crate::replay::Replay;
use crate::salvage::{salvage, scan_intact};
use crate::writer::Writer;
use crate::{Catalog, Record, Records, SEGMENT_BYTES, StoreError, data_dir};

/// What [`repair`] found and did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The copy of each damaged file, and the offsets at which records were cut out of it.
    pub damaged: Vec<(PathBuf, Vec<u64>)>,
    /// Whether the newest checkpoint was lost, so that any declaration may be gone.
    pub lost_checkpoint: bool,
    /// The queues that were made for messages whose own queue's declaration is lost.
    pub recovered_queues: Vec<String>,
    /// How many messages each queue is known to have lost. A record that was cut out of the open
    /// segment may have held more.
    pub lost_messages: BTreeMap<String, u64>,
}

impl Repair {
    /// Whether nothing was wrong.
    pub fn is_clean(&self) -> bool {
        self.damaged.is_empty() && !self.lost_checkpoint && self.lost_messages.is_empty()
    }
}

/// Repairs the store in a data directory that no broker is using.
pub fn repair(data_dir: &Path) -> Result<Repair, StoreError> {
    if !data_dir::holds_store(data_dir) {
        return Err(StoreError::NotADataDir {
            path: data_dir.to_owned(),
        });
    }
    let (_lock, disk) = data_dir::open(data_dir)?;
    repair_on(disk, SEGMENT_BYTES)
}

pub(crate) fn repair_on(disk: Arc<dyn Disk>, segment_bytes: u64) -> Result<Repair, StoreError> {
    let mut report = Repair::default();
    let listing = Listing::read(&*disk)?;
    if !listing
        .open_segment()
        .map_or(Ok(false), |(_, name)| is_intact(&*disk, name))?
    {
        rebuild_open_segment(&*disk, &listing, &mut report)?;
    }
    let listing = Listing::read(&*disk)?;
    for name in listing
        .journal
        .values()
        .cloned()
        .chain(listing.stream_names())
    {
        if !is_intact(&*disk, &name)? {
            let mut frames = FrameWriter::begin(disk.new_file(&names::temporary(&name))?);
            rescue(&*disk, &name, &mut report, |_, bytes| {
                frames.copy(bytes).map(drop)
            })?;
            frames.flush_and_sync()?;
            disk.move_file(&names::temporary(&name), &name)?;
        }
    }

    // Only a recovery can tell that no live message is missing, so repeat until one finds none.
    while settle_missing(&disk, segment_bytes, &mut report)? {}
    Ok(report)
}

/// Settles the messages that are in no file, and returns whether there were any.
fn settle_missing(
    disk: &Arc<dyn Disk>,
    segment_bytes: u64,
    report: &mut Repair,
) -> Result<bool, StoreError> {
    let mut settles = Records::default();
    let store = recover_with(
        Arc::clone(disk),
        segment_bytes,
        |catalog: &Catalog, missing: &Missing| {
            for (&queue, seqs) in missing {
                *report
                    .lost_messages
                    .entry(catalog.queues[&queue].spec.name.clone())
                    .or_default() += seqs.len();
                for record in Record::settle_all(queue, seqs) {
                    settles.push(&record);
                }
            }
            Ok(())
        },
    )?;
    let has_any = !settles.as_bytes().is_empty();
    if has_any {
        store.apply(&settles)?;
    }
    Ok(has_any)
}

fn is_intact(disk: &dyn Disk, name: &str) -> Result<bool, StoreError> {
    Ok(scan_intact(disk, name, |_| {})?.is_empty())
}

/// Visits a damaged file's intact records, copies it aside and reports it.
fn rescue(
    disk: &dyn Disk,
    name: &str,
    report: &mut Repair,
    visit: impl FnMut(&Record<'_>, &[u8]) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let offsets = salvage(disk, name, visit)?;
    report.damaged.push((disk.save_copy(name, 0)?, offsets));
    Ok(())
}

/// Writes a new open segment from the newest checkpoint that can be read and the intact records
/// after it, so that ordinary recovery can take over.
fn rebuild_open_segment(
    disk: &dyn Disk,
    listing: &Listing,
    report: &mut Repair,
) -> Result<(), StoreError> {
    let open = listing.open_segment();
    let (mut checkpoint, mut first_seqs, mut is_latest) = (None, BTreeMap::new(), false);
    if let Some((_, name)) = open {
        scan_intact(disk, name, |record| match record {
            Record::Publish(publish) => {
                for span in &publish.spans {
                    first_seqs.entry(span.queue).or_insert(span.seqs.start);
                }
            }
            _ => {
                is_latest |= record.needs_latest_format();
                checkpoint = checkpoint
                    .take()
                    .or_else(|| Catalog::from_checkpoint(record))
            }
        })?;
    }
    report.lost_checkpoint = checkpoint.is_none();
    let mut replay = Replay::new(checkpoint.unwrap_or_default(), listing);
    if report.lost_checkpoint {
        replay.sealed_segments(disk)?;
        replay.stream_files(disk, &first_seqs)?;
    }

    if is_latest {
        replay.catalog.format = Some(LATEST_VERSION);
    }

    let after_newest = || {
        listing
            .journal
            .keys()
            .next_back()
            .map_or(1, |newest| newest + 1)
    };
    let number = open.map_or_else(after_newest, |(number, _)| number);
    let (mut writer, _) = Writer::prepare(
        disk,
        number,
        replay.catalog.version(),
        &replay.catalog.checkpoint(),
    )?;
    if let Some((_, name)) = open {
        rescue(disk, name, report, |record, bytes| {
            if !matches!(record, Record::Checkpoint(_)) {
                for adoption in replay.apply(record) {
                    writer.frames.copy(&adoption.to_bytes())?;
                }
                writer.frames.copy(bytes)?;
            }
            Ok(())
        })?;
    }
    report.recovered_queues = replay.recovered_queues();
    writer.frames.flush_and_sync()?;
    writer.activate(disk)
}
