//! Holds queued messages to the memory budget, by moving the largest backlogs to disk.
//!
//! Paging starts at three quarters of the budget and goes down to half. Publishers wait only if
//! they outrun it by another quarter. What consumers hold cannot be paged; if that keeps use high,
//! both marks move up, so that nobody waits for memory that paging cannot free.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Notify;

use super::Shared;
use crate::gauge::Gauge;
use crate::queue::Queue;
use crate::store::StoreError;
use crate::throttle::Throttle;

const RETRY: Duration = Duration::from_millis(500);

pub(crate) struct Memory {
    pub(crate) gauge: Arc<Gauge>,
    /// Paging starts above this.
    high_mark: AtomicUsize,
    pressure: Notify,
    relieved: Notify,
}

impl Memory {
    pub(super) fn new(budget: usize) -> Self {
        Self {
            gauge: Gauge::new(budget),
            high_mark: AtomicUsize::new(budget / 4 * 3),
            pressure: Notify::new(),
            relieved: Notify::new(),
        }
    }

    /// Small enough that many queues can each have a page in memory.
    pub(crate) fn page_bytes(&self) -> usize {
        (self.gauge.limit() / 256).clamp(32 << 10, 1 << 20)
    }

    pub(super) fn is_high(&self) -> bool {
        self.gauge.used() > self.high_mark.load(Relaxed)
    }

    pub(crate) fn is_over(&self) -> bool {
        self.gauge.used() > self.high_mark.load(Relaxed).saturating_add(self.gauge.limit() / 4)
    }

    /// Call this after taking more memory.
    pub(crate) fn check(&self) {
        if self.is_high() {
            self.pressure.notify_one();
        }
    }

    pub(crate) async fn relief(&self) {
        loop {
            let relieved = self.relieved.notified();
            if !self.is_over() {
                return;
            }
            self.pressure.notify_one();
            relieved.await;
        }
    }

    /// One round of paging. It blocks.
    pub(super) fn relieve(
        &self,
        queues: impl IntoIterator<Item = Arc<Queue>>,
    ) -> Result<(), StoreError> {
        let budget = self.gauge.limit();
        let mut queues: Vec<_> =
            queues.into_iter().map(|queue| (queue.resident_bytes(), queue)).collect();
        queues.sort_unstable_by_key(|(bytes, _)| Reverse(*bytes));
        let mut lowest = self.gauge.used();
        for (_, queue) in queues.iter().take_while(|(bytes, _)| *bytes > 0) {
            if lowest <= budget / 2 {
                break;
            }
            queue.page_out()?;
            lowest = lowest.min(self.gauge.used());
        }
        if lowest > budget / 2 {
            // What was published meanwhile must not move the marks, or every round would.
            let used = self.gauge.used();
            let pageable = queues.iter().map(|(_, queue)| queue.pageable_bytes()).sum();
            lowest = lowest.min(used.saturating_sub(pageable));
        }
        self.high_mark.store((budget / 4 * 3).max(lowest + budget / 8), Relaxed);
        Ok(())
    }
}

pub(super) async fn page_when_needed(shared: Arc<Shared>) {
    let warnings = Throttle::default();
    loop {
        shared.memory.pressure.notified().await;
        let Some(queues) = shared.broker().map(|broker| broker.all_queues()) else { return };
        let pager = Arc::clone(&shared);
        let paged = shared.blocking(move || pager.memory.relieve(queues)).await;
        if let Err(error) = paged {
            if warnings.allows() {
                tracing::error!(
                    "{error}; publishers wait at the memory budget until backlog can go to disk"
                );
            }
            tokio::time::sleep(RETRY).await;
        }
        shared.memory.relieved.notify_waiters();
    }
}
