//! Bounds the memory of connections that sleep in the middle of a command.
//!
//! A command of up to 128 KiB needs no share of the [`InputBudget`](crate::InputBudget), so that
//! clients which stall cannot keep others from sending one. Instead, once such commands take too
//! much in the whole process, the connection that has been silent for longest is closed.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::task::Waker;

use parking_lot::Mutex;

use crate::stalls::MIN_BYTES;

const MAX_BYTES: usize = 512 << 20;

static SLEEPERS: Mutex<Sleepers> = Mutex::new(Sleepers {
    by_age: BTreeMap::new(),
    bytes: 0,
    next: NonZeroU64::MIN,
});

struct Sleepers {
    /// Each connection's unfinished bytes, and its waker.
    by_age: BTreeMap<NonZeroU64, (usize, Waker)>,
    bytes: usize,
    next: NonZeroU64,
}

/// Counts one connection's unfinished command until it is dropped.
#[derive(Debug)]
pub(crate) struct Unfinished(NonZeroU64);

impl Unfinished {
    /// Counts a command unless it is short, and evicts and wakes the oldest ones if there is no room.
    pub(crate) fn count(bytes: usize, waker: &Waker) -> Option<Self> {
        if bytes < MIN_BYTES {
            return None;
        }
        let mut all = SLEEPERS.lock();
        all.bytes += bytes;
        while all.bytes > MAX_BYTES
            && let Some((_, (oldest_bytes, oldest))) = all.by_age.pop_first()
        {
            all.bytes -= oldest_bytes;
            oldest.wake();
        }
        let number = all.next;
        all.next = number.saturating_add(1);
        all.by_age.insert(number, (bytes, waker.clone()));
        Some(Self(number))
    }

    pub(crate) fn is_evicted(&self) -> bool {
        !SLEEPERS.lock().by_age.contains_key(&self.0)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        let mut all = SLEEPERS.lock();
        if let Some((bytes, _)) = all.by_age.remove(&self.0) {
            all.bytes -= bytes;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_is_evicted_and_a_finished_command_frees_its_room() {
        let count = || Unfinished::count(MAX_BYTES / 5 * 2, Waker::noop()).unwrap();
        let [first, second, third] = [count(), count(), count()];
        assert!(first.is_evicted() && !second.is_evicted());
        drop((first, third));
        let fourth = count();
        assert!(!second.is_evicted() && !fourth.is_evicted());
    }
}
