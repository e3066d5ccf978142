//! The consumers that may have something to do, so that a connection need not poll them all.
//!
//! Each consumer is polled with a waker of its own, its [`Signal`]. That puts the consumer on the
//! connection's [`ReadyList`], and wakes the connection.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Wake, Waker};

use parking_lot::Mutex;

/// Identifies one of a channel's consumers.
pub(crate) type SourceId = usize;

#[derive(Default)]
pub(crate) struct ReadyList(Arc<Mutex<Shared>>);

#[derive(Default)]
struct Shared {
    signals: Vec<Arc<Signal>>,
    task: Option<Waker>,
}

pub(crate) struct Signal {
    pub(crate) channel: u16,
    pub(crate) source: SourceId,
    is_scheduled: AtomicBool,
    list: Weak<Mutex<Shared>>,
}

impl ReadyList {
    /// A signal for a new consumer, which is scheduled so that it is polled a first time.
    pub(crate) fn add(&self, channel: u16, source: SourceId) -> Arc<Signal> {
        let signal = Arc::new(Signal {
            channel,
            source,
            is_scheduled: AtomicBool::new(false),
            list: Arc::downgrade(&self.0),
        });
        signal.schedule();
        signal
    }

    /// Moves the scheduled signals to the end of `due`, and has later ones wake this task.
    pub(crate) fn collect(&self, cx: &Context<'_>, due: &mut VecDeque<Arc<Signal>>) {
        let Shared { signals, task } = &mut *self.0.lock();
        due.extend(signals.drain(..));
        if !task.as_ref().is_some_and(|it| it.will_wake(cx.waker())) {
            *task = Some(cx.waker().clone());
        }
    }
}

impl Signal {
    /// Has the consumer polled in the next round. This does not wake the connection.
    pub(crate) fn schedule(self: &Arc<Self>) {
        if !self.is_scheduled.swap(true, Ordering::AcqRel)
            && let Some(list) = self.list.upgrade()
        {
            list.lock().signals.push(Arc::clone(self));
        }
    }

    /// Call this before a collected consumer is polled, so that it can be scheduled again.
    pub(crate) fn reset(&self) {
        // A swap, unlike a store, also sees what was done before a wake that found the flag set.
        self.is_scheduled.swap(false, Ordering::AcqRel);
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.schedule();
        // One that was scheduled already may be waiting for a full socket, and now have timed out.
        if let Some(task) = self.list.upgrade().and_then(|list| list.lock().task.take()) {
            task.wake();
        }
    }
}
