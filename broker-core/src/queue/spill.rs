//! How a page of a backlog is written to a spill file, and read back.
//!
//! A durable run is written as a reference to its journal record, so its bodies stay stored once.
//! A [scattered](Run::is_scattered) one is written out, because reading it back would mean reading
//! many other queues' messages too.
//!
//! If the disk is full, all durable runs become references, which are kept in memory. Otherwise a
//! large backlog could not be restored in order to be drained.

use std::num::NonZeroU64;

use postyard_store::{QueueId, StoreError};
use postyard_types::clock::Millis;
use postyard_types::cursor::{Cursor, put_sized};

use super::backlog::{Eviction, Page};
use super::run::{Run, RunMeta};
use crate::host::Host;
use crate::host::spill::Spill;

/// Appends one checksummed section to a page's file, and returns the file's new length.
pub(super) fn write(spill: &Spill, eviction: &Eviction) -> Result<u64, StoreError> {
    let Eviction {
        file, offset, runs, ..
    } = eviction;
    let mut section = encode(eviction, |run| {
        run.meta.record.is_none() || run.is_scattered()
    });
    let is_durable = runs.iter().all(|(_, run)| run.meta.record.is_some());
    match spill.append(*file, *offset, &section) {
        Err(error) if error.is_shortage() && is_durable => {
            section = encode(eviction, |_| false);
            spill.append_in_memory(*file, &section);
        }
        appended => appended?,
    }
    Ok(offset + section.len() as u64)
}

/// Reads a page's runs, each with its due time.
pub(super) fn read(
    host: &Host,
    page: &Page,
    queue: QueueId,
) -> Result<Vec<(Millis, Run)>, StoreError> {
    let contents = host.spill.read(page.file, page.file_length)?;
    let entries = decode(&contents).ok_or_else(|| host.spill.damaged(page.file))?;
    let mut journal = host.store.reader();
    let runs = entries.into_iter().map(
        |Entry {
             due,
             meta,
             count,
             messages,
         }| {
            let bytes = match meta.records() {
                Some(records) if messages.is_empty() => {
                    journal.read_across(records, queue, meta.first_seq..meta.first_seq + count)?
                }
                _ => messages.to_vec(),
            };
            Ok((due, Run::from_bytes(bytes, meta, &host.memory.budget)))
        },
    );
    runs.collect()
}

pub(super) struct Entry<'a> {
    due: Millis,
    meta: RunMeta,
    count: u64,
    pub(super) messages: &'a [u8],
}

fn encode(eviction: &Eviction, is_copied: impl Fn(&Run) -> bool) -> Vec<u8> {
    let mut section = vec![0; 8];
    for ((due, _), run) in &eviction.runs {
        let RunMeta {
            first_seq,
            record,
            later_records,
            expires_at,
            deliveries,
            priority,
        } = run.meta;
        let numbers = [
            *due,
            first_seq,
            run.count(),
            record.map_or(0, u64::from),
            expires_at,
        ];
        section.extend(numbers.map(u64::to_le_bytes).as_flattened());
        section.extend(deliveries.to_le_bytes());
        section.extend([priority, later_records]);
        put_sized(&mut section, if is_copied(run) { run.bytes() } else { &[] });
    }
    let head = [crc32fast::hash(&section[8..]), section.len() as u32 - 8];
    section[..8].copy_from_slice(head.map(u32::to_le_bytes).as_flattened());
    section
}

pub(super) fn decode(contents: &[u8]) -> Option<Vec<Entry<'_>>> {
    let (mut sections, mut entries) = (Cursor(contents), Vec::new());
    while !sections.0.is_empty() {
        let checksum = sections.u32()?;
        let mut fields = Cursor(
            sections
                .sized()
                .filter(|all| crc32fast::hash(all) == checksum)?,
        );
        while !fields.0.is_empty() {
            let (due, first_seq, count) = (fields.u64()?, fields.u64()?, fields.u64()?);
            let meta = RunMeta {
                first_seq,
                record: NonZeroU64::new(fields.u64()?),
                expires_at: fields.u64()?,
                deliveries: fields.u32()?,
                priority: fields.u8()?,
                later_records: fields.u8()?,
            };
            entries.push(Entry {
                due,
                meta,
                count,
                messages: fields.sized()?,
            });
        }
    }
    Some(entries)
}
