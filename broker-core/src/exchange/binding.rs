//! Bindings, as a router sees them.

use std::fmt::Display;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::key::Key;
use crate::table::Table;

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

/// A rule that leads from an exchange to a destination.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Binding {
    key: Key,
    arguments: Table,
    destination: Destination,
    destination_name: Arc<str>,
}

impl Binding {
    /// A binding with no arguments.
    pub fn new(key: impl Into<Key>, destination: Destination, name: impl Into<Arc<str>>) -> Self {
        Self {
            key: key.into(),
            arguments: Table::new(),
            destination,
            destination_name: name.into(),
        }
    }

    /// Sets the arguments.
    pub fn with_arguments(self, arguments: Table) -> Self {
        Self { arguments, ..self }
    }

    /// The binding key: at most 255 bytes, not always UTF-8.
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// Further settings, for exchange types that need more than a key.
    pub fn arguments(&self) -> &Table {
        &self.arguments
    }

    /// Where matching messages go.
    pub fn destination(&self) -> Destination {
        self.destination
    }

    /// The destination's name, which unlike its number is the same after a restart.
    pub fn destination_name(&self) -> &str {
        &self.destination_name
    }
}

/// A router refuses a binding. The client is shown the reason.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BindError(String);

impl BindError {
    /// A refusal for this reason.
    pub fn new(reason: impl Display) -> Self {
        Self(reason.to_string())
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
