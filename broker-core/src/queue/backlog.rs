//! Messages that wait in order, in memory or on disk.
//!
//! Eviction turns runs into pages. A page is one spill file, and only a small entry for it stays in
//! memory. It sorts where its first run would. When it gets to the head it is read back, and its
//! runs are sorted in among whatever has been requeued in the meantime.

use std::collections::{BTreeMap, VecDeque};

use postyard_types::clock::Millis;
use roaring::RoaringTreemap;

use super::run::{Run, Size};

/// What a run costs in the tree, beyond its messages.
const RUN_OVERHEAD_BYTES: usize = 160;

/// When the messages are due (0 if that does not matter), then the first one's number.
pub(super) type Position = (Millis, u64);

/// The entry for runs that are in a spill file.
#[derive(Debug, Clone)]
pub(super) struct Page {
    pub(super) file: u64,
    pub(super) file_length: u64,
    /// The memory that the runs take when they are loaded.
    bytes: usize,
    size: Size,
    /// The sequence numbers of the durable messages, so that a purge need not read the file.
    stored: RoaringTreemap,
    /// When the first run expires.
    expires_at: Millis,
}

/// Runs that the backlog now counts as part of a page, and that have still to be written to it.
pub(super) struct Eviction {
    pub(super) position: Position,
    pub(super) file: u64,
    pub(super) offset: u64,
    pub(super) runs: Vec<(Position, Run)>,
}

/// The first run or page of a backlog.
#[derive(Debug, Clone, Copy)]
pub(super) struct Head {
    pub(super) position: Position,
    pub(super) expires_at: Millis,
    pub(super) is_on_disk: bool,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    runs: BTreeMap<Position, Run>,
    pages: BTreeMap<Position, Page>,
    size: Size,
    resident_bytes: usize,
}

impl Backlog {
    pub(super) fn size(&self) -> Size {
        self.size
    }

    pub(super) fn overhead_bytes(&self) -> usize {
        self.runs.len() * RUN_OVERHEAD_BYTES
    }

    /// About how much memory evicting would free.
    pub(super) fn resident_bytes(&self) -> usize {
        self.resident_bytes + self.overhead_bytes()
    }

    pub(super) fn insert(&mut self, due: Millis, run: Run) {
        self.size += run.size();
        self.resident_bytes += run.bytes().len();
        self.runs.insert((due, run.meta.first_seq), run);
    }

    /// Adds a run that is due at once to the last one, if that can [absorb](Run::absorb) it.
    pub(super) fn absorb(&mut self, run: &Run) -> bool {
        let last = self.runs.last_entry();
        let is_absorbed = last.is_some_and(|last| last.into_mut().absorb(run));
        if is_absorbed {
            self.size += run.size();
            self.resident_bytes += run.bytes().len();
        }
        is_absorbed
    }

    pub(super) fn head(&self) -> Option<Head> {
        let run = self
            .runs
            .first_key_value()
            .map(|(at, run)| (*at, run.meta.expires_at, false));
        let page = self
            .pages
            .first_key_value()
            .map(|(at, page)| (*at, page.expires_at, true));
        let (position, expires_at, is_on_disk) = run.into_iter().chain(page).min()?;
        Some(Head {
            position,
            expires_at,
            is_on_disk,
        })
    }

    /// Takes the first run in memory, which is the head unless [`head`](Self::head) is on disk.
    pub(super) fn pop(&mut self) -> Option<Run> {
        let (_, run) = self.runs.pop_first()?;
        self.size -= run.size();
        self.resident_bytes -= run.bytes().len();
        Some(run)
    }

    /// Moves every run into a page of about `page_bytes`. The last page is filled up first, so
    /// that a queue which grows slowly does not get a file for every few messages.
    pub(super) fn evict(
        &mut self,
        page_bytes: usize,
        mut new_file: impl FnMut() -> u64,
    ) -> Vec<Eviction> {
        let mut evictions: Vec<Eviction> = Vec::new();
        self.resident_bytes = 0;
        for (position, run) in std::mem::take(&mut self.runs) {
            let before = self.pages.range(..position).next_back();
            let at = before
                .filter(|(_, page)| page.bytes < page_bytes)
                .map_or(position, |(at, _)| *at);
            let page = self.pages.entry(at).or_insert_with(|| Page {
                file: new_file(),
                file_length: 0,
                bytes: 0,
                size: Size::default(),
                stored: RoaringTreemap::new(),
                expires_at: run.meta.expires_at,
            });
            page.bytes += run.bytes().len() + RUN_OVERHEAD_BYTES;
            page.size += run.size();
            page.stored.insert_range(run.stored_seqs());
            match evictions.last_mut() {
                Some(eviction) if eviction.position == at => eviction.runs.push((position, run)),
                _ => evictions.push(Eviction {
                    position: at,
                    file: page.file,
                    offset: page.file_length,
                    runs: vec![(position, run)],
                }),
            }
        }
        evictions
    }

    /// Records that the eviction is written, and that its file now has this length.
    pub(super) fn confirm(&mut self, eviction: &Eviction, file_length: u64) {
        self.pages
            .entry(eviction.position)
            .and_modify(|page| page.file_length = file_length);
    }

    /// Takes back the runs of an eviction that could not be written.
    pub(super) fn undo(&mut self, eviction: Eviction) {
        let Some(mut page) = self.pages.remove(&eviction.position) else {
            return;
        };
        for ((due, _), run) in eviction.runs {
            page.bytes -= run.bytes().len() + RUN_OVERHEAD_BYTES;
            page.size -= run.size();
            page.stored.remove_range(run.stored_seqs());
            self.size -= run.size();
            self.insert(due, run);
        }
        if page.size.count > 0 {
            self.pages.insert(eviction.position, page);
        }
    }

    pub(super) fn first_page(&self) -> Option<(Position, Page)> {
        self.pages
            .first_key_value()
            .map(|(position, page)| (*position, page.clone()))
    }

    /// Copies of the first runs and the first pages, enough of each to hold `count` messages.
    pub(super) fn front(
        &self,
        count: u64,
    ) -> (BTreeMap<Position, Run>, VecDeque<(Position, Page)>) {
        fn first<T: Clone>(
            items: &BTreeMap<Position, T>,
            mut left: u64,
            count: fn(&T) -> u64,
        ) -> impl Iterator<Item = (Position, T)> {
            items.iter().map_while(move |(position, item)| {
                left = left.checked_sub(1)?.saturating_sub(count(item) - 1);
                Some((*position, item.clone()))
            })
        }
        (
            first(&self.runs, count, Run::count).collect(),
            first(&self.pages, count, |page| page.size.count).collect(),
        )
    }

    /// Replaces a page with the runs that were read from it.
    pub(super) fn load(&mut self, position: Position, runs: Vec<(Millis, Run)>) {
        if let Some(page) = self.pages.remove(&position) {
            self.size -= page.size;
            for (due, run) in runs {
                self.insert(due, run);
            }
        }
    }

    /// The numbers of the messages that the journal has.
    pub(super) fn stored(&self) -> RoaringTreemap {
        let mut stored = RoaringTreemap::new();
        for page in self.pages.values() {
            stored |= &page.stored;
        }
        for run in self.runs.values() {
            stored.insert_range(run.stored_seqs());
        }
        stored
    }

    pub(super) fn files(&self) -> impl Iterator<Item = u64> {
        self.pages.values().map(|page| page.file)
    }
}
