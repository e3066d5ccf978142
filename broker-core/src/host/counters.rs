//! Running totals. They are added to once for each batch, never for each message.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use super::rates::Rates;

/// Something that happens to messages, and is counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A message arrived: at the broker, at an exchange or in a queue.
    Published,
    /// A message was published and reached no queue.
    Unroutable,
    /// A full queue rejected a message.
    Rejected,
    /// A message was delivered to a consumer, for the first time or again.
    Delivered,
    /// A message was delivered to a consumer again.
    Redelivered,
    /// A consumer acknowledged a message.
    Acknowledged,
    /// A queue dead-lettered a message, and another queue took it.
    DeadLettered,
    /// A queue gave a message up and no other took it, or it was purged, or its queue was deleted.
    Dropped,
    /// An exchange type refused a message, failed on it, or had no room for its state.
    Refused,
}

impl Event {
    /// Every event, and a name for it in `snake_case`.
    pub const ALL: &[(Self, &str)] = &[
        (Self::Published, "published"),
        (Self::Unroutable, "unroutable"),
        (Self::Rejected, "rejected"),
        (Self::Delivered, "delivered"),
        (Self::Redelivered, "redelivered"),
        (Self::Acknowledged, "acknowledged"),
        (Self::DeadLettered, "dead_lettered"),
        (Self::Dropped, "dropped"),
        (Self::Refused, "refused"),
    ];
}

/// How often each [`Event`] has happened since the broker started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals([u64; Event::ALL.len()]);

impl Totals {
    /// One event's count.
    pub fn get(&self, event: Event) -> u64 {
        self.0[event as usize]
    }

    pub(crate) fn add(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own += other;
        }
    }

    pub(crate) fn sum(&self) -> u64 {
        self.0.iter().sum()
    }

    fn since(&self, earlier: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] - earlier.0[at]))
    }
}

/// The messages that have reached an exchange without being published to it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrivals {
    /// Those that another exchange passed on, by a binding or as its alternate.
    pub from_exchanges: u64,
    /// Those that a queue dead-lettered to it.
    pub dead_letters: u64,
}

/// These are not [`Event`]s, because every queue would then pay for them.
#[derive(Debug, Default)]
pub(crate) struct ArrivalCounters {
    pub(crate) from_exchanges: AtomicU64,
    pub(crate) dead_letters: AtomicU64,
}

impl ArrivalCounters {
    pub(crate) fn get(&self) -> Arrivals {
        Arrivals {
            from_exchanges: self.from_exchanges.load(Relaxed),
            dead_letters: self.dead_letters.load(Relaxed),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counters {
    events: [AtomicU64; Event::ALL.len()],
    /// `None` until it is needed, so that an unused queue stays small.
    details: Mutex<Option<Box<Details>>>,
}

#[derive(Debug, Default)]
struct Details {
    /// The totals at the last sample.
    sampled: Totals,
    rates: Rates,
    /// Each blocked publisher holds a clone.
    blocked: Option<Arc<()>>,
}

impl Counters {
    pub(crate) fn add(&self, event: Event, count: u64) {
        if count > 0 {
            self.events[event as usize].fetch_add(count, Relaxed);
        }
    }

    pub(crate) fn totals(&self) -> Totals {
        Totals(self.events.each_ref().map(|count| count.load(Relaxed)))
    }

    pub(crate) fn rates(&self) -> Rates {
        let details = self.details.lock();
        details.as_ref().map(|it| it.rates).unwrap_or_default()
    }

    /// Works out the rates, `elapsed` after the last call, and returns the counts since then. Returns
    /// `None` if the rates were zero, and still are.
    pub(crate) fn sample(&self, elapsed: Duration) -> Option<Totals> {
        let now = self.totals();
        if now == Totals::default() {
            return None;
        }
        let details = &mut *self.details.lock();
        let Details { sampled, rates, .. } = &mut **details.get_or_insert_default();
        let (counts, had_any) = (now.since(sampled), *rates != Rates::default());
        (*sampled, *rates) = (now, Rates::of(counts, elapsed));
        (had_any || counts != Totals::default()).then_some(counts)
    }

    /// The counts since the last sample.
    pub(crate) fn unsampled(&self) -> Totals {
        let sampled = self.details.lock().as_ref().map(|it| it.sampled);
        self.totals().since(&sampled.unwrap_or_default())
    }

    pub(crate) fn blocked_publishers(&self) -> u64 {
        let details = self.details.lock();
        let blocked = details.as_ref().and_then(|it| it.blocked.as_ref());
        blocked.map_or(0, |it| Arc::strong_count(it) as u64 - 1)
    }

    pub(crate) fn block_publisher(&self) -> Blocked {
        let details = &mut *self.details.lock();
        let blocked = &mut details.get_or_insert_default().blocked;
        Blocked {
            _clone: Arc::clone(blocked.get_or_insert_default()),
        }
    }
}

/// Counts as one blocked publisher until it is dropped.
pub(crate) struct Blocked {
    _clone: Arc<()>,
}

const BOUNDS_MICROS: [u64; 12] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 500_000, 2_500_000,
];

/// A histogram of durations.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Histogram {
    /// The count for each bound, and last the count of durations above every bound.
    counts: [u64; BOUNDS_MICROS.len() + 1],
    sum: Duration,
}

impl Histogram {
    pub(crate) fn record(&mut self, time: Duration) {
        self.counts[BOUNDS_MICROS.partition_point(|bound| Duration::from_micros(*bound) < time)] +=
            1;
        self.sum += time;
    }

    /// The upper bounds in rising order, each with the number of durations up to it.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        BOUNDS_MICROS
            .into_iter()
            .zip(self.counts)
            .scan(0, |so_far, (bound, count)| {
                *so_far += count;
                Some((Duration::from_micros(bound), *so_far))
            })
    }

    /// The number of durations.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The sum of the durations.
    pub fn sum(&self) -> Duration {
        self.sum
    }
}
