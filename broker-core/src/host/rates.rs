//! Rates of message events. They are sampled only while messages move, so an idle broker sleeps.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::counters::{Event, Totals};

pub(super) const INTERVAL_MS: u64 = 5000;

/// How often each [`Event`] happened in a second, on average over the last 5 s that were sampled.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Rates([f32; Event::ALL.len()]);

impl Rates {
    /// One event's rate.
    pub fn get(&self, event: Event) -> f64 {
        // Rounding keeps the widening from showing as digits.
        (f64::from(self.0[event as usize]) * 10.0).round() / 10.0
    }

    pub(super) fn of(counts: Totals, elapsed: Duration) -> Self {
        let rate = |event| counts.get(event) as f32 / elapsed.as_secs_f32();
        Self(std::array::from_fn(|index| rate(Event::ALL[index].0)))
    }

    pub(crate) fn add(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own += other;
        }
    }
}

/// Whether any event has been counted since the last sample.
#[derive(Debug, Default)]
pub(crate) struct Activity {
    has_any: AtomicBool,
    began: Notify,
}

impl Activity {
    #[inline]
    pub(super) fn note(&self) {
        if !self.has_any.load(Relaxed) {
            self.has_any.store(true, Relaxed);
            self.began.notify_one();
        }
    }

    /// Calls `sample` after each interval with events, and once more after the last. It gets the
    /// length of the interval.
    pub(crate) async fn sample_while_active(&self, sample: impl Fn(Duration)) {
        loop {
            while !self.has_any.load(Relaxed) {
                self.began.notified().await;
            }
            let mut was_active = true;
            while was_active {
                let start = Instant::now();
                sleep(Duration::from_millis(INTERVAL_MS)).await;
                was_active = self.has_any.swap(false, Relaxed);
                sample(start.elapsed());
            }
        }
    }
}
