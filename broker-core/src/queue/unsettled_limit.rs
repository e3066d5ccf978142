//! How much a consumer may hold unsettled, once all consumers together hold a lot.
//!
//! While the budget for unsettled messages is within its limit, only prefetches count. Beyond that
//! there is a reserve of the same size, and each consumer may hold a fraction of what is still free
//! in it. So one that already holds much gets no more, one that holds little goes on, and the sum
//! stays bounded.

use postyard_types::budget::Budget;

use super::HeldAmount;

/// A consumer may always hold this much.
const MINIMUM_BYTES: usize = 256 * 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum UnsettledLimit {
    Limited {
        free_bytes: usize,
        /// The part of the reserve that is only for consumers whose whole prefetch fits.
        kept_bytes: usize,
    },
    Unlimited,
}

impl UnsettledLimit {
    pub(super) fn of(unsettled: &Budget) -> Self {
        match unsettled.used().checked_sub(unsettled.limit()) {
            Some(excess) => Self::Limited {
                free_bytes: unsettled.limit().saturating_sub(excess),
                kept_bytes: unsettled.limit() / 2,
            },
            None => Self::Unlimited,
        }
    }

    /// Whether half of the reserve is used. Consumers are then given little at a time, so that one
    /// which has stopped reading holds little.
    pub(super) fn is_tight(self) -> bool {
        matches!(self, Self::Limited { free_bytes, kept_bytes } if free_bytes <= kept_bytes)
    }

    /// Whether a consumer that holds this, and has this much credit left, may take more.
    pub(super) fn allows(self, held: HeldAmount, credit: u64) -> bool {
        let Self::Limited {
            free_bytes,
            kept_bytes,
        } = self
        else {
            return true;
        };
        // A consumer may wait for a full prefetch before it acknowledges, so it gets one if it fits.
        let rest_of_prefetch = (held.bytes as u64 / held.count.max(1)).saturating_mul(credit);
        held.bytes < MINIMUM_BYTES.max(free_bytes.saturating_sub(kept_bytes) / 16)
            || (held.bytes as u64).saturating_add(rest_of_prefetch) <= free_bytes as u64 / 2
    }
}
