//! The last hour of counts and depths, for each virtual host and for the busiest queues.
//!
//! Only the [sampler](super::rates) adds to it, so nothing is recorded while no message moves.
//! Queues' histories are kept here and not in the queues, so that their number has a limit.

use std::any::Any;
use std::sync::Weak;

use foldhash::HashMap;
use postyard_store::QueueId;
use postyard_types::clock::Millis;

use super::counters::Totals;
use super::rates::INTERVAL_MS;

const MINUTE_MS: Millis = 60_000;
const KEPT_MS: Millis = 60 * MINUTE_MS;
/// Intervals that are older than this are merged into one for each minute.
const DETAILED_MS: Millis = 5 * MINUTE_MS;
/// Each takes at most 15 KiB.
const MAX_QUEUES: usize = 200;

/// Up to an hour of a queue's or a virtual host's past. Times are milliseconds of the broker's uptime.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct History {
    /// From this time on, no event happened outside the intervals.
    pub since_ms: u64,
    /// Oldest first. The last one ends at the present.
    pub intervals: Vec<Interval>,
}

/// One stretch of a [`History`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Interval {
    /// When it began.
    pub start_ms: u64,
    /// When it ended.
    pub end_ms: u64,
    /// The events in it.
    pub counts: Totals,
    /// The depth at its end, unless that includes queues which the caller cannot see.
    pub depth: Option<Depth>,
}

/// The messages in one queue or in several, as [`QueueStats`](crate::QueueStats) counts them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Depth {
    /// Those that wait for a consumer.
    pub ready: u64,
    /// Those that consumers hold.
    pub unacked: u64,
    /// Those that wait out a delay.
    pub delayed: u64,
}

impl Depth {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            ready: self.ready + other.ready,
            unacked: self.unacked + other.unacked,
            delayed: self.delayed + other.delayed,
        }
    }
}

impl History {
    pub(crate) fn record(&mut self, interval: Interval) {
        let age = |it: &Interval| interval.end_ms.saturating_sub(it.end_ms);
        // The last interval before the hour stays, because it gives the depth at the hour's start.
        let expired = self.intervals.partition_point(|it| age(it) > KEPT_MS);
        self.intervals.drain(..expired.saturating_sub(1));
        self.intervals.dedup_by(|later, earlier| {
            let is_merged = age(later) > DETAILED_MS
                && later.start_ms / MINUTE_MS == earlier.start_ms / MINUTE_MS;
            if is_merged {
                earlier.counts.add(later.counts);
                (earlier.end_ms, earlier.depth) = (later.end_ms, later.depth);
            }
            is_merged
        });
        self.intervals.push(interval);
    }

    /// Completes it with the events that have not been sampled yet, and the present depth.
    pub(crate) fn until(mut self, now_ms: Millis, counts: Totals, depth: Depth) -> Self {
        self.since_ms = self.since_ms.max(now_ms.saturating_sub(KEPT_MS));
        let start_ms = self.end_ms().max(now_ms.saturating_sub(INTERVAL_MS));
        self.intervals.push(Interval {
            start_ms,
            end_ms: now_ms.max(start_ms),
            counts,
            depth: Some(depth),
        });
        self
    }

    fn end_ms(&self) -> Millis {
        self.intervals.last().map_or(self.since_ms, |it| it.end_ms)
    }
}

struct Tracked {
    queue: Weak<dyn Any + Send + Sync>,
    /// How many events the queue has ever had.
    events: u64,
    history: History,
}

/// The histories of the busiest queues, over all virtual hosts.
#[derive(Default)]
pub(crate) struct QueueHistories {
    tracked: HashMap<QueueId, Tracked>,
    /// No tracked queue has had fewer events. This saves a search for each queue that is left out.
    fewest_events: u64,
    /// When a queue was last left out. Any queue's history is complete from then on.
    complete_since_ms: Millis,
}

impl QueueHistories {
    pub(crate) fn get(&self, id: QueueId) -> History {
        let tracked = self.tracked.get(&id);
        tracked.map_or_else(|| self.empty(), |it| it.history.clone())
    }

    /// Forgets the queues that are gone, or that have been idle for an hour.
    pub(crate) fn prune(&mut self, now_ms: Millis) {
        self.tracked
            .retain(|_, it| it.queue.strong_count() > 0 && it.history.end_ms() + KEPT_MS > now_ms);
        self.fewest_events = 0;
    }

    pub(crate) fn record(
        &mut self,
        (id, queue): (QueueId, Weak<dyn Any + Send + Sync>),
        events: u64,
        interval: Interval,
    ) {
        if self.tracked.len() >= MAX_QUEUES && !self.tracked.contains_key(&id) {
            self.complete_since_ms = interval.end_ms;
            if !self.evict_for(events) {
                return;
            }
        }
        let history = self.empty();
        let tracked = self.tracked.entry(id).or_insert(Tracked {
            queue,
            events,
            history,
        });
        tracked.events = events;
        tracked.history.record(interval);
    }

    /// Forgets the quietest queue, if it has had less than half as many events. The margin keeps
    /// queues that are equally busy from taking turns.
    fn evict_for(&mut self, events: u64) -> bool {
        if self.fewest_events >= events / 2 {
            return false;
        }
        let quietest = self.tracked.iter().map(|(id, it)| (it.events, *id)).min();
        quietest.is_some_and(|(fewest, id)| {
            self.fewest_events = fewest;
            fewest < events / 2 && self.tracked.remove(&id).is_some()
        })
    }

    fn empty(&self) -> History {
        History {
            since_ms: self.complete_since_ms,
            intervals: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::counters::{Counters, Event};
    use super::*;

    /// The interval with this number, in which one message was published.
    fn interval(number: u64) -> Interval {
        let counters = Counters::default();
        counters.add(Event::Published, 1);
        Interval {
            start_ms: number * INTERVAL_MS,
            end_ms: (number + 1) * INTERVAL_MS,
            counts: counters.totals(),
            depth: Some(Depth {
                ready: number,
                ..Depth::default()
            }),
        }
    }

    #[test]
    fn a_busy_day_leaves_one_hour_with_every_event_in_bounded_space() {
        let mut history = History::default();
        let day = 24 * KEPT_MS / INTERVAL_MS;
        (0..day).for_each(|number| history.record(interval(number)));
        assert!(history.intervals.capacity() * size_of::<Interval>() <= 15 << 10);
        let oldest = history.intervals[0].start_ms;
        assert!((KEPT_MS..=KEPT_MS + 2 * MINUTE_MS).contains(&(day * INTERVAL_MS - oldest)));
        for it in &history.intervals {
            let published = it.counts.get(Event::Published);
            assert_eq!(published * INTERVAL_MS, it.end_ms - it.start_ms);
            assert_eq!(it.depth.unwrap().ready + 1, it.end_ms / INTERVAL_MS);
        }
        let meet = |a: &Interval, b: &Interval| a.end_ms == b.start_ms;
        assert!(history.intervals.is_sorted_by(meet));
    }

    #[test]
    fn only_the_busiest_queues_are_kept_until_they_go_or_idle() {
        let (mut histories, [busy, quiet]) = (QueueHistories::default(), [(); 2].map(Arc::new));
        let handle = |queue: &Arc<()>| -> Weak<()> { Arc::downgrade(queue) };
        for number in 0..3 {
            for id in 0..50_000 {
                histories.record((id, handle(&quiet)), number + 1, interval(number));
            }
            histories.record((50_000, handle(&busy)), 100, interval(number));
        }
        assert_eq!(histories.tracked.len(), MAX_QUEUES);
        let kept = |id| histories.get(id).intervals.len();
        assert_eq!([1, 49_999, 50_000].map(kept), [3, 0, 3]);
        assert_eq!(histories.get(49_999).since_ms, 3 * INTERVAL_MS);

        drop(quiet);
        histories.prune(KEPT_MS);
        assert_eq!(histories.tracked.len(), 1);
        histories.prune(2 * KEPT_MS);
        assert!(histories.tracked.is_empty());
    }
}
