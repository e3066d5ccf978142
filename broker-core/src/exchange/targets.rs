//! The set that a router fills.

use super::{Destination, Destinations};

/// The most steps for routing one message, which take about a tenth of a second. The limit exists
/// because routing holds a lock that other clients wait for.
pub(crate) const MAX_STEPS: usize = 10_000_000;

/// The destinations chosen for one message. Adding one twice is adding it once.
#[derive(Debug, Default)]
pub struct Targets {
    chosen: Vec<Destination>,
    is_chosen: Vec<bool>,
    offers: usize,
    steps: usize,
    /// Whether a router has left the message out on purpose, so that it is not unroutable.
    pub(crate) is_discarded: bool,
}

impl Targets {
    /// Chooses a destination.
    #[inline]
    pub fn add(&mut self, destination: Destination) {
        let index = destination.index();
        self.offers = self.offers.wrapping_add(1);
        if index >= self.is_chosen.len() {
            self.is_chosen.resize(index + 1, false);
        }
        if !std::mem::replace(&mut self.is_chosen[index], true) {
            self.chosen.push(destination);
        }
    }

    /// Chooses all of these.
    #[inline]
    pub fn add_all(&mut self, destinations: &Destinations) {
        for destination in destinations.as_slice() {
            self.add(*destination);
        }
    }

    /// Accounts for work that a client can make large, before it is done. A step is up to about ten
    /// nanoseconds. Returns false once the message has used up its steps, over all the exchanges
    /// that it passes through. The router should then return, and the message is refused.
    #[inline]
    #[must_use]
    pub fn spend(&mut self, steps: usize) -> bool {
        self.steps = self.steps.saturating_add(steps);
        self.steps <= MAX_STEPS
    }

    /// Uses up the steps, which ends the routing of a message that has failed.
    pub(crate) fn exhaust(&mut self) {
        self.steps = usize::MAX;
    }

    #[inline]
    pub(crate) fn steps(&self) -> usize {
        self.steps
    }

    /// What has been chosen, in the order it was added.
    #[inline]
    pub fn as_slice(&self) -> &[Destination] {
        &self.chosen
    }

    /// Forgets the choices and the steps, and keeps the allocation.
    #[inline]
    pub fn clear(&mut self) {
        (self.steps, self.is_discarded) = (0, false);
        while let Some(destination) = self.chosen.pop() {
            self.is_chosen[destination.index()] = false;
        }
    }

    /// Changes whenever a destination is added, even one that was there.
    #[inline]
    pub(crate) fn offers(&self) -> usize {
        self.offers
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(Destination) -> bool) {
        self.chosen.retain(|&destination| {
            let kept = keep(destination);
            self.is_chosen[destination.index()] = kept;
            kept
        });
    }
}
