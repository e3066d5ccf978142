//! Reads what is left of a damaged file.

use crate::disk::Disk;
use crate::frame::FILE_HEADER_BYTES;
use crate::recovery::read_checkpoint;
use crate::scanner::Scanner;
use crate::{Record, StoreError};

/// Visits a file's intact records, and returns where each damaged range begins.
///
/// A batch that is not whole settles nothing: its lost part may have been the dead letter.
pub(crate) fn salvage(
    disk: &dyn Disk,
    name: &str,
    mut visit: impl FnMut(&Record<'_>, &[u8]) -> Result<(), StoreError>,
) -> Result<Vec<u64>, StoreError> {
    let (mut scanner, has_header) = Scanner::salvage(disk.file(name)?)?;
    let (mut previous_end, mut is_mid_batch) = (FILE_HEADER_BYTES, true);
    // `None` once a part of the present batch is known to be lost.
    let mut settles = None;
    let mut damaged = scanner.visit_intact(|frame| {
        if frame.begins_batch {
            settles = Some(Vec::new());
        } else if frame.offset != previous_end {
            settles = None;
        }
        (previous_end, is_mid_batch) = (frame.end(), !frame.ends_batch);
        match frame.record {
            Record::Settle { queue, seqs } => {
                if let Some(settles) = &mut settles {
                    settles.push(Record::Settle { queue, seqs });
                }
            }
            record => visit(&record, frame.bytes)?,
        }
        let due = settles.take_if(|_| frame.ends_batch).unwrap_or_default();
        due.iter()
            .try_for_each(|settle| visit(settle, &settle.to_bytes()))
    })?;
    let is_open = name.ends_with(".open");
    if is_open && damaged.last() == Some(&previous_end) {
        scanner.seek(previous_end, scanner.end());
        if scanner.end_at_padding()? {
            damaged.pop();
        }
    }
    if !has_header {
        damaged.insert(0, 0);
    }
    if damaged.is_empty() && is_open {
        // Recovery also needs the open segment to begin with a checkpoint and end with a whole
        // batch.
        scanner.seek(FILE_HEADER_BYTES, scanner.end());
        match read_checkpoint(&mut scanner) {
            Ok(_) => damaged.extend(is_mid_batch.then_some(previous_end)),
            Err(StoreError::Damaged { offset, .. }) => damaged.push(offset),
            Err(error) => return Err(error),
        }
    }
    Ok(damaged)
}

/// Like [`salvage`], for a visitor that cannot fail.
pub(crate) fn scan_intact(
    disk: &dyn Disk,
    name: &str,
    mut visit: impl FnMut(&Record<'_>),
) -> Result<Vec<u64>, StoreError> {
    salvage(disk, name, |record, _| {
        visit(record);
        Ok(())
    })
}
