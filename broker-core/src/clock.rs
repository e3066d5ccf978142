//! Time as the queues and the journal count it: milliseconds since the Unix epoch.

use std::time::{Duration, Instant, SystemTime};

pub(crate) type Millis = u64;

pub(crate) const NEVER: Millis = Millis::MAX;

pub(crate) fn millis(duration: Duration) -> Millis {
    duration.as_millis().try_into().unwrap_or(NEVER)
}

pub(crate) fn since_epoch(time: SystemTime) -> Millis {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}

/// Reads the wall clock once and then counts, so that setting the clock expires nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    started: Instant,
    started_ms: Millis,
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self { started: Instant::now(), started_ms: since_epoch(SystemTime::now()) }
    }

    pub(crate) fn now(&self) -> Millis {
        self.at(Instant::now())
    }

    pub(crate) fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    pub(crate) fn at(&self, instant: Instant) -> Millis {
        self.started_ms + millis(instant - self.started)
    }

    pub(crate) async fn sleep_until(&self, deadline: Millis) {
        tokio::time::sleep(Duration::from_millis(deadline.saturating_sub(self.now()))).await;
    }
}
