//! Checks the streams' files as far as the checkpoint vouches for them, and cuts off the rest.

use std::collections::BTreeMap;

use super::Streams;
use super::log::{Log, Place};
use crate::store::disk::Disk;
use crate::store::names::Listing;
use crate::store::recovery::Census;
use crate::store::scanner::Scanner;
use crate::store::{Ledger, QueueId, Record, StoreError};

/// What has to be done to the files before they can be appended to.
#[derive(Default)]
pub(in crate::store) struct Cuts {
    truncate: Vec<(String, u64)>,
    delete: Vec<String>,
}

impl Streams {
    /// Changes nothing on disk. `synced` has each stream's length at the checkpoint.
    pub(in crate::store) fn scan(
        disk: &dyn Disk,
        listing: &Listing,
        ledger: &Ledger,
        synced: &BTreeMap<QueueId, u64>,
        census: &mut Census,
    ) -> Result<(Self, Cuts), StoreError> {
        let (streams, mut cuts) = (Self::default(), Cuts::default());
        for (&id, firsts) in &listing.streams {
            let wanted = ledger.stream(id).and_then(|stream| {
                let count = stream.live.range_cardinality(..*synced.get(&id)?);
                Some(stream.first_seq()..stream.live.select(count.checked_sub(1)?)? + 1)
            });
            let wanted = wanted.unwrap_or_default();
            let mut log = Log::new(id);
            for (index, &first) in firsts.iter().enumerate() {
                let place = Place::new(id, first);
                let is_past_retention = firsts.get(index + 1).is_some_and(|n| *n <= wanted.start);
                if is_past_retention || first >= wanted.end {
                    cuts.delete.push(place.name);
                    continue;
                }
                let mut scanner = Scanner::new(disk.file(&place.name)?)?;
                let marker = scanner.marker();
                while log.end() < wanted.end
                    && let Some(frame) = scanner.next()?
                {
                    if let Record::Publish(publish) = &frame.record {
                        census.count(&publish.spans);
                        log.note(&place, marker, frame.offset..frame.end(), publish);
                    }
                }
                if scanner.position() < scanner.end() {
                    cuts.truncate.push((place.name, scanner.position()));
                }
            }
            streams.0.lock().logs.insert(id, log);
        }
        Ok((streams, cuts))
    }

    pub(in crate::store) fn cut(&self, disk: &dyn Disk, cuts: Cuts) -> Result<(), StoreError> {
        for (name, length) in cuts.truncate {
            disk.file(&name)?.truncate(length)?;
            self.0.lock().unsynced.insert(name);
        }
        cuts.delete.iter().try_for_each(|name| disk.delete(name))
    }
}
