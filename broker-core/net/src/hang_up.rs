//! Notices that a client has left while its socket is not being read.
//!
//! The end of a connection arrives behind the client's unsent data, so it cannot arrive at all
//! once the buffers are full. A closed socket does answer new data with a reset, which overtakes
//! everything. So a session is asked now and then for something harmless to send.

use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

const PERIOD: Duration = Duration::from_millis(500);

/// Says when to check the socket. A timer is needed because unread input hides the close event.
#[derive(Debug, Default)]
pub(crate) struct HangUpTimer(Option<Box<Interval>>);

impl HangUpTimer {
    /// Starts the timer if it is stopped, and returns whether another period has passed.
    pub(crate) fn is_due(&mut self, cx: &mut Context<'_>) -> bool {
        let ticks = self
            .0
            .get_or_insert_with(|| Box::new(interval_at(Instant::now() + PERIOD, PERIOD)));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut is_due = false;
        while ticks.poll_tick(cx).is_ready() {
            is_due = true;
        }
        is_due
    }

    pub(crate) fn is_running(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn stop(&mut self) {
        self.0 = None;
    }
}
