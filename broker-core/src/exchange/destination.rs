//! What bindings lead to, as a router sees it.

use smallvec::SmallVec;

/// Stands for whatever a binding leads to. It means nothing after an unbind or a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Destination(u32);

impl Destination {
    /// The destination with this number, for tests. The broker numbers them densely from 0.
    pub const fn new(index: u32) -> Self {
        Self(index)
    }

    /// Its number.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The destinations of several bindings, for a router to keep under one key or pattern.
///
/// A destination that was inserted twice stays until it has been removed twice.
#[derive(Debug, Clone, Default)]
pub struct Destinations(SmallVec<[Destination; 4]>);

impl Destinations {
    /// Adds one binding's destination.
    pub fn insert(&mut self, destination: Destination) {
        let place = self.0.partition_point(|other| *other <= destination);
        self.0.insert(place, destination);
    }

    /// Removes one binding's destination.
    pub fn remove(&mut self, destination: Destination) {
        if let Ok(place) = self.0.binary_search(&destination) {
            self.0.remove(place);
        }
    }

    /// Whether no binding is left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Every destination, in order of number.
    #[inline]
    pub fn as_slice(&self) -> &[Destination] {
        &self.0
    }
}
