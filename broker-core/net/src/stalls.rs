//! Counts the connections that hold a large buffer which they cannot empty. While the process has
//! many on one side, that side's buffers are kept small, so that further such clients cost little.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A buffer with less than this is no stall.
pub(crate) const MIN_BYTES: usize = 16 * 1024;
const MANY: usize = 512;

static COUNTS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

#[derive(Debug, Clone, Copy)]
pub(crate) enum Side {
    /// The session cannot take the input yet, as when its publish waits for a full queue.
    Input,
    /// The client does not read.
    Output,
}

impl Side {
    #[inline]
    pub(crate) fn has_many_stalls(self) -> bool {
        COUNTS[self as usize].load(Relaxed) >= MANY
    }
}

/// Counts one connection until it is dropped.
#[derive(Debug)]
pub(crate) struct Stall(Side);

impl Stall {
    pub(crate) fn begin(side: Side) -> Self {
        COUNTS[side as usize].fetch_add(1, Relaxed);
        Self(side)
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        COUNTS[self.0 as usize].fetch_sub(1, Relaxed);
    }
}
