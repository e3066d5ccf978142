//! Counts the connections that sleep with much unsent output. While the process has many, every
//! output is full sooner, so that further clients which stop reading cost little.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::pool::BUFFER_BYTES;

const MANY_STALLS: usize = 512;
const USUAL_LIMIT_BYTES: usize = BUFFER_BYTES / 2;
const LOW_LIMIT_BYTES: usize = 8 * 1024;

static STALLS: AtomicUsize = AtomicUsize::new(0);
/// It follows from `STALLS`, and is kept so that asking for it is one load.
static LIMIT_BYTES: AtomicUsize = AtomicUsize::new(USUAL_LIMIT_BYTES);

/// How much unsent output makes a connection full.
#[inline]
pub(crate) fn output_limit() -> usize {
    LIMIT_BYTES.load(Relaxed)
}

pub(crate) fn are_many() -> bool {
    output_limit() == LOW_LIMIT_BYTES
}

/// Counts one connection until it is dropped.
#[derive(Debug)]
pub(crate) struct Stall(());

impl Stall {
    pub(crate) fn begin() -> Self {
        set_limit(STALLS.fetch_add(1, Relaxed) + 1);
        Self(())
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        set_limit(STALLS.fetch_sub(1, Relaxed) - 1);
    }
}

fn set_limit(stalls: usize) {
    let bytes = if stalls < MANY_STALLS {
        USUAL_LIMIT_BYTES
    } else {
        LOW_LIMIT_BYTES
    };
    LIMIT_BYTES.store(bytes, Relaxed);
}
