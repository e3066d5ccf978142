//! Turns a virtual host's counters into rates and history.

use std::sync::{Arc, Weak};
use std::time::Duration;

use postyard_types::clock::{Millis, millis};

use super::Vhost;
use crate::host::history::{Depth, History, Interval};
use crate::queue::Queue;

impl Vhost {
    /// Samples the virtual host, its exchanges and its queues, `elapsed` after the last time.
    pub(crate) fn sample(&self, elapsed: Duration) {
        let Some(counts) = self.scope.counters.sample(elapsed) else {
            return;
        };
        self.sample_exchanges(elapsed);
        let end_ms = self.uptime_ms();
        let interval = |counts, depth| Interval {
            start_ms: end_ms.saturating_sub(millis(elapsed)),
            end_ms,
            counts,
            depth: Some(depth),
        };
        let mut sum = Depth::default();
        for queue in self.all_queues() {
            let depth = queue.depth();
            sum = sum.plus(depth);
            if let Some(counts) = queue.counters.sample(elapsed) {
                let handle: Weak<Queue> = Arc::downgrade(&queue);
                self.host.queue_histories.lock().record(
                    (queue.id, handle),
                    queue.counters.totals().sum(),
                    interval(counts, depth),
                );
            }
        }
        self.scope.history.lock().record(interval(counts, sum));
    }

    /// Its history up to now, when its queues have this depth.
    pub(crate) fn history(&self, depth: Depth) -> History {
        let history = self.scope.history.lock().clone();
        history.until(self.uptime_ms(), self.scope.counters.unsampled(), depth)
    }

    pub(crate) fn queue_history(&self, queue: &Queue) -> History {
        let history = self.host.queue_histories.lock().get(queue.id);
        history.until(self.uptime_ms(), queue.counters.unsampled(), queue.depth())
    }

    fn sample_exchanges(&self, elapsed: Duration) {
        for exchange in self.topology.read().graph.exchanges() {
            exchange.counters.sample(elapsed);
        }
    }

    fn uptime_ms(&self) -> Millis {
        millis(self.host.clock.uptime())
    }
}
