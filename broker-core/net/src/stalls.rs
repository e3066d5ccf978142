//! Counts the connections that sleep with much unsent output. While the process has many, every
//! output is full sooner, so that further clients which stop reading cost little.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::pool::BUFFER_BYTES;

const MANY_STALLS: usize = 512;
const USUAL_LIMIT_BYTES: usize = BUFFER_BYTES / 2;
const LOW_LIMIT_BYTES: usize = 8 * 1024;

static STALLS: AtomicUsize = AtomicUsize::new(0);

/// How much unsent output makes a connection full.
#[inline]
pub(crate) fn output_limit() -> usize {
    if are_many() {
        LOW_LIMIT_BYTES
    } else {
        USUAL_LIMIT_BYTES
    }
}

#[inline]
pub(crate) fn are_many() -> bool {
    STALLS.load(Relaxed) >= MANY_STALLS
}

/// Counts one connection until it is dropped.
#[derive(Debug)]
pub(crate) struct Stall(());

impl Stall {
    pub(crate) fn begin() -> Self {
        STALLS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        STALLS.fetch_sub(1, Relaxed);
    }
}
