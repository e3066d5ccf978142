//! Makes a damaged store usable again, keeping all that is intact.
//!
//! Each damaged file is first copied aside. A lost acknowledgement means a redelivery; a lost
//! message is counted and reported; messages whose queue's declaration is lost go to a new queue.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::Disk;
use super::frame::FrameWriter;
use super::names::{self, Listing};
use super::recovery::{Missing, recover_with};
use super::scanner::Scanner;
use super::writer::Writer;
use super::{Change, Ledger, QueueId, Record, Records, SEGMENT_BYTES, StoreError, data_dir};
use crate::spec::{QueueKind, QueueSpec};

/// What [`repair`] found and did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The copy of each damaged file, and the offsets at which records were cut out of it.
    pub damaged: Vec<(PathBuf, Vec<u64>)>,
    /// Whether the newest checkpoint was lost, so that recent changes may be undone.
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
        return Err(StoreError::NotADataDir { path: data_dir.to_owned() });
    }
    let (_lock, disk) = data_dir::open(data_dir)?;
    repair_on(disk, SEGMENT_BYTES)
}

pub(super) fn repair_on(disk: Arc<dyn Disk>, segment_bytes: u64) -> Result<Repair, StoreError> {
    let mut report = Repair::default();
    let listing = Listing::read(&*disk)?;
    let is_empty = listing.journal.is_empty() && listing.streams.is_empty();
    if !is_empty
        && !listing.open_segment().map_or(Ok(false), |(_, name)| is_intact(&*disk, name))?
    {
        rebuild_open_segment(&*disk, &listing, &mut report)?;
    }
    let listing = Listing::read(&*disk)?;
    for name in listing.journal.values().cloned().chain(listing.stream_names()) {
        if !is_intact(&*disk, &name)? {
            let mut frames = FrameWriter::begin(disk.new_file(&names::temporary(&name))?);
            salvage(&*disk, &name, &mut report, |_, bytes| frames.copy(bytes).map(drop))?;
            frames.flush_and_sync()?;
            disk.move_file(&names::temporary(&name), &name)?;
        }
    }

    let mut write_offs = Records::default();
    let store = recover_with(disk, segment_bytes, |ledger: &Ledger, missing: &Missing| {
        for (&queue, seqs) in missing {
            report.lost_messages.insert(ledger.queues[&queue].spec.name.clone(), seqs.len());
            Record::settle_all(queue, seqs).for_each(|record| write_offs.push(&record));
        }
        Ok(())
    })?;
    store.apply(&write_offs)?;
    Ok(report)
}

fn is_intact(disk: &dyn Disk, name: &str) -> Result<bool, StoreError> {
    let (mut scanner, has_header) = Scanner::salvage(disk.file(name)?)?;
    let mut frames = 0;
    let damaged = scanner.skim(|_| {
        frames += 1;
        Ok(())
    })?;
    let lacks_checkpoint = name.ends_with(".open") && frames < 2;
    Ok(has_header && damaged.is_empty() && !lacks_checkpoint)
}

/// Visits a file's intact records. If it has others, it is copied aside and reported.
fn salvage(
    disk: &dyn Disk,
    name: &str,
    report: &mut Repair,
    mut visit: impl FnMut(&Record<'_>, &[u8]) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let (mut scanner, has_header) = Scanner::salvage(disk.file(name)?)?;
    let mut offsets = Vec::from_iter((!has_header).then_some(0));
    offsets.extend(scanner.skim(|frame| visit(&frame.record, frame.bytes))?);
    if !offsets.is_empty() {
        report.damaged.push((disk.keep_aside(name, 0)?, offsets));
    }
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
    let mut checkpoint = None;
    if let Some((_, name)) = open {
        skim(disk, name, |record| {
            checkpoint = checkpoint.take().or_else(|| Ledger::from_checkpoint(record))
        })?;
    }
    report.lost_checkpoint = checkpoint.is_none();
    let mut replay =
        Replay { ledger: checkpoint.unwrap_or_default(), listing, adopted: Vec::new() };
    if report.lost_checkpoint {
        replay.other_files(disk)?;
    }

    let after_newest = || listing.journal.keys().next_back().map_or(1, |newest| newest + 1);
    let number = open.map_or_else(after_newest, |(number, _)| number);
    let (mut writer, _) = Writer::prepare(disk, number, &replay.ledger.checkpoint())?;
    if let Some((_, name)) = open {
        salvage(disk, name, report, |record, bytes| {
            if !matches!(record, Record::Checkpoint(_)) {
                for adoption in replay.apply(record) {
                    writer.frames.copy(&adoption.to_bytes())?;
                }
                writer.frames.copy(bytes)?;
            }
            Ok(())
        })?;
    }
    report.recovered_queues = replay.adopted;
    writer.frames.flush_and_sync()?;
    writer.activate(disk)
}

fn skim(disk: &dyn Disk, name: &str, mut visit: impl FnMut(&Record<'_>)) -> Result<(), StoreError> {
    let (mut scanner, _) = Scanner::salvage(disk.file(name)?)?;
    let visited = scanner.skim(|frame| {
        visit(&frame.record);
        Ok(())
    });
    visited.map(drop)
}

/// Replays records of which some are missing.
struct Replay<'a> {
    ledger: Ledger,
    listing: &'a Listing,
    adopted: Vec<String>,
}

impl Replay<'_> {
    /// Learns what it can from every file but the open segment.
    fn other_files(&mut self, disk: &dyn Disk) -> Result<(), StoreError> {
        let listing = self.listing;
        let open = listing.open_segment().map(|(_, name)| name);
        let sealed = listing.journal.values().filter(|name| Some(name.as_str()) != open);
        sealed.cloned().chain(listing.stream_names()).try_for_each(|name| {
            skim(disk, &name, |record| match Ledger::from_checkpoint(record) {
                Some(checkpoint) => (self.ledger, self.adopted) = (checkpoint, Vec::new()),
                None => drop(self.apply(record)),
            })
        })
    }

    /// Applies a record. First it makes a `recovered-` queue of any that the record needs and
    /// whose declaration is lost, or whose name it reuses and whose deletion is lost.
    fn apply(&mut self, record: &Record<'_>) -> Vec<Record<'static>> {
        let queues = &self.ledger.queues;
        let orphans: BTreeSet<_> = match record {
            Record::Publish(publish) => publish
                .spans
                .iter()
                .map(|span| span.queue)
                .filter(|id| !queues.contains_key(id))
                .collect(),
            Record::Change(change) if let Change::PutQueue { id, spec } = &**change => {
                let namesakes = queues
                    .iter()
                    .filter(|(other, queue)| *other != id && queue.spec.name == spec.name);
                namesakes.map(|(other, _)| *other).collect()
            }
            _ => BTreeSet::new(),
        };
        let adoptions: Vec<_> = orphans.into_iter().map(|id| self.adopt(id)).collect();
        adoptions.iter().chain([record]).for_each(|record| self.ledger.apply(record));
        adoptions
    }

    fn adopt(&mut self, id: QueueId) -> Record<'static> {
        let mut spec = QueueSpec { durable: true, ..QueueSpec::new(format!("recovered-{id}")) };
        if self.listing.streams.contains_key(&id) || self.ledger.stream(id).is_some() {
            spec.kind = QueueKind::Stream;
        }
        self.adopted.push(spec.name.clone());
        Change::PutQueue { id, spec }.into()
    }
}
