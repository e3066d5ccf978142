//! Compaction frees disk space: it deletes drained segments, and rewrites sparse ones in place.
//!
//! A rewrite keeps the segment's name and its records' numbers and order, so nothing else has to
//! know. Both actions go by the catalog, which holds only what is synced, so no crash can bring
//! back a need for what they removed.

use crate::frame::FrameWriter;
use crate::segment::Segment;
use crate::{Contents, Record, Store, StoreError, names};

enum Action {
    Delete,
    Rewrite,
    /// The segment is sparse, but consumers may be about to empty it, which is cheaper than a
    /// rewrite.
    Draining,
}

impl Store {
    /// Gives back the disk space of settled messages, as a broker does by itself while it is open.
    /// Returns whether another call, a little later, may find more to do.
    pub fn compact(&self) -> Result<bool, StoreError> {
        // A backup takes as long as its reader likes, and the caller has other work.
        let Some(may_compact) = self.may_compact.try_write() else {
            return Ok(true);
        };
        if !*may_compact {
            return Ok(false);
        }
        self.flush()?;
        self.streams
            .take_expired()
            .iter()
            .try_for_each(|name| self.disk.delete(name))?;
        let mut actions = self.plan_compaction();
        // Deleting comes first, because rewriting needs space.
        actions.sort_by_key(|(_, action)| !matches!(action, Action::Delete));
        for (number, action) in &actions {
            match action {
                Action::Delete => {
                    let removed = self.contents.lock().segments.remove(number);
                    removed.map_or(Ok(()), |segment| self.disk.delete(&segment.name))?;
                }
                Action::Rewrite => self.rewrite(*number)?,
                Action::Draining => {}
            }
        }
        self.try_catch_up_streams()?;
        let is_draining = actions
            .iter()
            .any(|(_, action)| matches!(action, Action::Draining));
        Ok(is_draining || self.streams.is_behind())
    }

    fn plan_compaction(&self) -> Vec<(u64, Action)> {
        let Contents { catalog, segments } = &mut *self.contents.lock();
        let sealed = segments.iter_mut().rev().skip(1);
        let actions = sealed.filter_map(|(number, segment)| {
            let live = segment.live_bytes(catalog);
            let before = segment.live_bytes_before.replace(live);
            let action = match live {
                0 => Action::Delete,
                _ if !segment.is_sparse(live) => return None,
                _ if before.is_some_and(|before| live * 10 >= before * 9) => Action::Rewrite,
                _ => Action::Draining,
            };
            Some((*number, action))
        });
        actions.collect()
    }

    fn rewrite(&self, number: u64) -> Result<(), StoreError> {
        let name = names::sealed_segment(number);
        let temporary = names::temporary(&name);
        let segment = self.copy_live(number, &temporary).inspect_err(|_| {
            // The original is untouched. If this delete fails, the next start removes the copy.
            let _ = self.disk.delete(&temporary);
        })?;
        let mut contents = self.contents.lock();
        self.disk.move_file(&temporary, &name)?;
        contents.segments.insert(number, segment);
        Ok(())
    }

    fn copy_live(&self, number: u64, copy: &str) -> Result<Segment, StoreError> {
        let mut scanner = self
            .scan_segment(number)?
            .expect("only compaction removes segments");
        let mut frames = FrameWriter::begin(self.disk.new_file(copy)?);
        let mut segment = Segment::new(names::sealed_segment(number));
        while let Some(frame) = scanner.next()? {
            let Record::Publish(publish) = frame.record else {
                continue;
            };
            let live = self.catalog(|catalog| catalog.live_part(&publish));
            if !live.spans.is_empty() {
                let record = Record::Publish(live);
                let encoded = record.to_bytes();
                frames.copy(&encoded)?;
                segment.index_frame(&record, encoded.len());
            }
        }
        frames.flush_and_sync()?;
        Ok(segment)
    }
}
