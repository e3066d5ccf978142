//! Maps a channel's delivery tags to those of the core's consumers, a range at a time. A channel
//! numbers all of its deliveries in one series, while each consumer has a series of its own.

use std::collections::BTreeMap;

use crate::ready::SourceId;

/// Deliveries whose tags follow each other in both series.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct TagRange {
    pub(super) first: u64,
    pub(super) last: u64,
    pub(super) source: SourceId,
    /// The source's tag for `first`.
    pub(super) core_first: u64,
}

impl TagRange {
    pub(super) fn one(tag: u64, source: SourceId, core_tag: u64) -> Self {
        Self {
            first: tag,
            last: tag,
            source,
            core_first: core_tag,
        }
    }

    pub(super) fn count(&self) -> u64 {
        self.last - self.first + 1
    }

    pub(super) fn core_last(&self) -> u64 {
        self.core_first + (self.last - self.first)
    }

    fn part(&self, first: u64, last: u64) -> Self {
        Self {
            first,
            last,
            core_first: self.core_first + (first - self.first),
            ..*self
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Tags {
    /// The tags that the client may settle. Ranges are keyed by their last tag, so that settling in
    /// order changes no key.
    ranges: BTreeMap<u64, TagRange>,
    issued: u64,
}

impl Tags {
    #[inline]
    pub(super) fn issue(&mut self) -> u64 {
        self.issued += 1;
        self.issued
    }

    pub(super) fn put(&mut self, range: TagRange) {
        self.ranges.insert(range.last, range);
    }

    pub(super) fn contains(&self, tag: u64) -> bool {
        self.ranges
            .range(tag..)
            .next()
            .is_some_and(|(_, range)| range.first <= tag)
    }

    /// Removes and returns the oldest range of tags between `first` and `last`.
    pub(super) fn take(&mut self, first: u64, last: u64) -> Option<TagRange> {
        let (_, kept) = self
            .ranges
            .range_mut(first..)
            .next()
            .filter(|(_, s)| s.first <= last)?;
        let whole = *kept;
        if last < whole.last {
            *kept = whole.part(last + 1, whole.last);
        } else {
            self.ranges.remove(&whole.last);
        }
        if whole.first < first {
            self.put(whole.part(whole.first, first - 1));
        }
        Some(whole.part(whole.first.max(first), whole.last.min(last)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_map_of_single_tags() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut tags, mut model) = (Tags::default(), BTreeMap::new());
        let singles = |range: TagRange| {
            (range.first..=range.last).zip((range.core_first..).map(move |tag| (range.source, tag)))
        };
        for _ in 0..5000 {
            let (first, source, core_first) = (tags.issue(), random.usize(..3), random.u64(..1000));
            let last = (0..random.u8(..8)).fold(first, |_, _| tags.issue());
            let range = TagRange {
                first,
                last,
                source,
                core_first,
            };
            tags.put(range);
            model.extend(singles(range));

            let to = last.saturating_sub(random.u64(..30));
            let from = if random.u8(..10) == 0 { 0 } else { to };
            assert_eq!(tags.contains(to), model.contains_key(&to));
            let taken = std::iter::from_fn(|| tags.take(from, to)).flat_map(singles);
            assert!(taken.eq(model.extract_if(from..=to, |_, _| true)));
        }
    }
}
