//! The names of the store's files.

use std::collections::BTreeMap;

use super::disk::Disk;
use super::{QueueId, StoreError};

pub(super) fn open_segment(number: u64) -> String {
    format!("journal-{number:010}.open")
}

pub(super) fn sealed_segment(number: u64) -> String {
    format!("journal-{number:010}.seg")
}

pub(super) fn stream_segment(stream: QueueId, first_offset: u64) -> String {
    format!("stream-{stream}-{first_offset:020}.seg")
}

/// Where a file is written until it is complete and synced.
pub(super) fn temporary(name: &str) -> String {
    format!("{name}.tmp")
}

/// The store's files, by kind. Files with other names are left alone.
#[derive(Default)]
pub(super) struct Listing {
    /// The name of each journal segment, by number.
    pub(super) journal: BTreeMap<u64, String>,
    /// The first offsets of each stream's segments, in order.
    pub(super) streams: BTreeMap<QueueId, Vec<u64>>,
    pub(super) temporary: Vec<String>,
}

impl Listing {
    pub(super) fn read(disk: &dyn Disk) -> Result<Self, StoreError> {
        let (mut listing, mut names) = (Self::default(), disk.names()?);
        names.sort_unstable();
        for name in names {
            let numbers: Vec<u64> =
                name.split(['-', '.']).filter_map(|part| part.parse().ok()).collect();
            match numbers[..] {
                [_, ..] if name.ends_with(".tmp") => listing.temporary.push(name),
                [number] if name == open_segment(number) || name == sealed_segment(number) => {
                    listing.journal.insert(number, name);
                }
                [stream, first] if name == stream_segment(stream, first) => {
                    listing.streams.entry(stream).or_default().push(first);
                }
                _ => {}
            }
        }
        Ok(listing)
    }

    /// The newest journal segment, unless it is sealed and the open one is therefore lost.
    pub(super) fn open_segment(&self) -> Option<(u64, &str)> {
        let (&number, name) = self.journal.last_key_value()?;
        (*name == open_segment(number)).then_some((number, name))
    }

    pub(super) fn stream_names(&self) -> impl Iterator<Item = String> {
        let streams = self.streams.iter();
        streams.flat_map(|(id, firsts)| firsts.iter().map(|first| stream_segment(*id, *first)))
    }
}
