//! Runs: the unit in which queues hold and move messages.
//!
//! Messages that are published together are encoded side by side in one [`Block`], and a queue
//! holds ranges of blocks, not messages. So a batch costs one allocation and one reference for each
//! queue, however many messages it has. A single message is a run of one.
//!
//! A batch that is spread over many queues gives each a very short run, which costs more to keep
//! than its messages do. A backlog therefore [joins](Run::absorb) such fragments.

use std::iter::Sum;
use std::num::NonZeroU64;
use std::ops::{AddAssign, Range, RangeInclusive, SubAssign};
use std::sync::Arc;

use postyard_store::RecordId;
use postyard_types::block::Block;
use postyard_types::budget::Budget;
use postyard_types::clock::{Millis, NEVER};
use postyard_types::cursor::Cursor;
use postyard_types::message::{Message, encoding};

/// A durable run that is shorter than this costs more to find in the journal than to copy.
const FRAGMENT_BYTES: usize = 512;
/// A longer fragment costs less as a share of a block that others hold too than as a copy.
const SHARED_FRAGMENT_BYTES: usize = 192;
/// A block of joined fragments stops growing once it has this many bytes.
const JOINED_BYTES: usize = 4096;

/// An amount of messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Size {
    pub(crate) count: u64,
    pub(crate) body_bytes: u64,
}

impl Size {
    pub(crate) fn of_one(body_bytes: usize) -> Self {
        Self {
            count: 1,
            body_bytes: body_bytes as u64,
        }
    }

    pub(crate) fn exceeds(self, limit: Self) -> bool {
        self.count > limit.count || self.body_bytes > limit.body_bytes
    }
}

impl AddAssign for Size {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.body_bytes += other.body_bytes;
    }
}

impl SubAssign for Size {
    fn sub_assign(&mut self, other: Self) {
        self.count -= other.count;
        self.body_bytes -= other.body_bytes;
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        let mut total = Self::default();
        for size in sizes {
            total += size;
        }
        total
    }
}

/// What a queue knows about the messages of a run. They differ only in their sequence numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RunMeta {
    /// The first message's number in its queue. The others follow on.
    pub(crate) first_seq: u64,
    /// The journal record that holds them, if they are durable.
    pub(crate) record: Option<NonZeroU64>,
    /// How many of the records after that one may hold some of them too. The type bounds what
    /// reading them back from the journal can cost.
    pub(crate) later_records: u8,
    pub(crate) expires_at: Millis,
    pub(crate) deliveries: u32,
    pub(crate) priority: u8,
}

impl RunMeta {
    /// The journal records among which the messages are, if they are durable.
    pub(crate) fn records(&self) -> Option<RangeInclusive<RecordId>> {
        let first = self.record?.get();
        Some(first..=first.saturating_add(self.later_records.into()))
    }
}

impl Default for RunMeta {
    fn default() -> Self {
        Self {
            first_seq: 0,
            record: None,
            later_records: 0,
            expires_at: NEVER,
            deliveries: 0,
            priority: 0,
        }
    }
}

/// One or more messages that are neighbours both in a block and in a queue.
#[derive(Debug, Clone)]
pub(crate) struct Run {
    block: Arc<Block>,
    range: Range<u32>,
    size: Size,
    pub(crate) meta: RunMeta,
}

impl Run {
    pub(crate) fn new(block: Arc<Block>, range: Range<usize>, size: Size) -> Self {
        Self {
            block,
            range: range.start as u32..range.end as u32,
            size,
            meta: RunMeta::default(),
        }
    }

    /// A run of all of these encoded messages.
    pub(crate) fn from_bytes(bytes: Vec<u8>, meta: RunMeta, memory: &Arc<Budget>) -> Self {
        let (mut rest, range) = (Cursor(&bytes), 0..bytes.len());
        let size = std::iter::from_fn(|| encoding::skip(&mut rest))
            .map(Size::of_one)
            .sum();
        Self {
            meta,
            ..Self::new(Block::new(bytes, memory), range, size)
        }
    }

    pub(crate) fn size(&self) -> Size {
        self.size
    }

    pub(crate) fn count(&self) -> u64 {
        self.size.count
    }

    pub(crate) fn seqs(&self) -> Range<u64> {
        self.meta.first_seq..self.meta.first_seq + self.size.count
    }

    /// The sequence numbers if the journal has these messages, and otherwise an empty range.
    pub(crate) fn stored_seqs(&self) -> Range<u64> {
        if self.meta.record.is_some() {
            self.seqs()
        } else {
            0..0
        }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.block.bytes()[self.range.start as usize..self.range.end as usize]
    }

    #[inline]
    pub(crate) fn block(&self) -> &Arc<Block> {
        &self.block
    }

    #[inline]
    pub(crate) fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        let mut rest = Cursor(self.bytes());
        std::iter::from_fn(move || encoding::decode(&mut rest))
    }

    /// The first `count` messages, at least one, and whatever is left.
    #[inline]
    pub(crate) fn split(mut self, count: u64) -> (Self, Option<Self>) {
        match self.split_front(count) {
            Some(front) => (front, Some(self)),
            None => (self, None),
        }
    }

    /// Takes the first `count` messages out, unless that would leave none.
    #[inline]
    pub(crate) fn split_front(&mut self, count: u64) -> Option<Self> {
        if count >= self.size.count {
            return None;
        }
        let mut rest = Cursor(self.bytes());
        let bodies = std::iter::from_fn(|| encoding::skip(&mut rest)).take(count as usize);
        let size = bodies.map(Size::of_one).sum();
        let middle = self.range.end - rest.0.len() as u32;
        let front = Self {
            range: self.range.start..middle,
            size,
            ..self.clone()
        };
        self.range.start = middle;
        self.size -= size;
        self.meta.first_seq += count;
        Some(front)
    }

    /// Whether the journal has these messages, but only in pieces too small to read back singly:
    /// the run is a fragment, or was joined from the fragments of several records.
    #[inline]
    pub(crate) fn is_scattered(&self) -> bool {
        self.meta.record.is_some()
            && (self.range.len() < FRAGMENT_BYTES || self.meta.later_records > 0)
    }

    /// Appends a copy of `next`, if that saves memory and it follows this run with the same
    /// properties. Returns whether it did.
    pub(crate) fn absorb(&mut self, next: &Self) -> bool {
        let Some(later_records) = self.later_records_with(next) else {
            return false;
        };
        let is_at_end = self.range.end as usize == self.block.bytes().len();
        let has_grown = is_at_end
            && Arc::get_mut(&mut self.block)
                .is_some_and(|block| block.try_extend(next.bytes(), JOINED_BYTES));
        if !has_grown {
            if self.range.len() >= FRAGMENT_BYTES {
                return false;
            }
            self.block = Block::new([self.bytes(), next.bytes()].concat(), self.block.budget());
            self.range.start = 0;
        }
        self.range.end = self.block.bytes().len() as u32;
        self.size += next.size;
        self.meta.later_records = later_records;
        true
    }

    fn is_worth_joining(&self) -> bool {
        self.is_scattered()
            && (self.range.len() <= SHARED_FRAGMENT_BYTES || Arc::strong_count(&self.block) == 1)
    }

    /// What `later_records` would be if this run absorbed `next`, or `None` if it may not.
    fn later_records_with(&self, next: &Self) -> Option<u8> {
        let alike = RunMeta {
            first_seq: self.seqs().end,
            record: next.meta.record,
            later_records: next.meta.later_records,
            ..self.meta
        };
        if next.meta != alike || !self.is_worth_joining() || !next.is_worth_joining() {
            return None;
        }
        let (first, last) = (*self.meta.records()?.start(), *next.meta.records()?.end());
        last.checked_sub(first)?.try_into().ok()
    }

    /// Copies a small run out of its block if memory is in demand, so that a few messages do not
    /// keep a large block alive.
    #[inline]
    pub(crate) fn compact(&mut self) {
        let memory = self.block.budget();
        if self.range.len() < self.block.bytes().len() / 4 && memory.used() > memory.limit() / 4 {
            self.block = Block::new(self.bytes().to_vec(), memory);
            self.range = 0..self.range.len() as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(first_seq: u64, record: RecordId, body_bytes: usize) -> Run {
        let (mut bytes, body) = (Vec::new(), vec![0; body_bytes]);
        encoding::encode(&Message::new("", b"", &body), &mut bytes);
        let meta = RunMeta {
            first_seq,
            record: NonZeroU64::new(record),
            ..RunMeta::default()
        };
        Run::from_bytes(bytes, meta, &Budget::new(0))
    }

    #[test]
    fn a_run_absorbs_only_the_next_fragment_from_a_near_record_and_no_large_shared_one() {
        let mut joined = run(0, 1, 10);
        let shared = run(1, 2, 400);
        for other in [
            run(2, 2, 10),
            run(1, 257, 10),
            run(1, 2, 600),
            shared.clone(),
        ] {
            assert!(!joined.absorb(&other));
        }
        assert!(joined.absorb(&shared) && joined.absorb(&run(2, 256, 10)));
        assert_eq!(joined.meta.records(), Some(1..=256));
        assert!(
            joined
                .messages()
                .map(|it| it.body().len())
                .eq([10, 400, 10])
        );
    }
}
