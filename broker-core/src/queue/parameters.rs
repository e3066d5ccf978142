//! A queue's settings, in the form that its logic uses.

use postyard_types::clock::{Millis, NEVER, millis};
use postyard_types::message::Handling;
use postyard_types::spec::{Overflow, QueueSpec};

use super::run::{RunMeta, Size};

#[derive(Debug, Clone)]
pub(super) struct Parameters {
    ttl: Millis,
    pub(super) expires: Millis,
    max_priority: u8,
    delivery_limit: u32,
    size_limit: Size,
    /// `None` if there is no limit.
    overflow: Option<Overflow>,
    pub(super) forwards_dead: bool,
    pub(super) auto_delete: bool,
    pub(super) single_active_consumer: bool,
}

/// A queue's `max_length` and `max_bytes`, if it has either.
pub(super) fn size_limit(spec: &QueueSpec) -> Option<Size> {
    spec.max_length.or(spec.max_bytes).map(|_| Size {
        count: spec.max_length.unwrap_or(u64::MAX),
        body_bytes: spec.max_bytes.unwrap_or(u64::MAX),
    })
}

impl Parameters {
    pub(super) fn of(spec: &QueueSpec) -> Self {
        Self {
            ttl: spec.ttl.map_or(NEVER, millis),
            expires: spec.expires.map_or(NEVER, millis),
            max_priority: spec.max_priority,
            delivery_limit: spec.delivery_limit.unwrap_or(u32::MAX),
            size_limit: size_limit(spec).unwrap_or_default(),
            overflow: size_limit(spec).map(|_| spec.overflow),
            forwards_dead: spec.dead_letter.is_some(),
            auto_delete: spec.auto_delete,
            single_active_consumer: spec.single_active_consumer,
        }
    }

    /// What a `drop-oldest` queue is trimmed to.
    pub(super) fn trim_to(&self) -> Option<Size> {
        (self.overflow == Some(Overflow::DropOldest)).then_some(self.size_limit)
    }

    /// The queue is deleted if it exceeds this size.
    pub(super) fn delete_over(&self) -> Option<Size> {
        (self.overflow == Some(Overflow::Delete)).then_some(self.size_limit)
    }

    /// Sets the expiry and priority of messages that were published at `time`. Returns when they
    /// are due, or 0 if they have no delay.
    pub(super) fn schedule(&self, handling: &Handling, time: Millis, meta: &mut RunMeta) -> Millis {
        let due = time.saturating_add(handling.delay_ms);
        meta.expires_at = due.saturating_add(self.ttl.min(handling.ttl_ms.unwrap_or(NEVER)));
        meta.priority = handling.priority.min(self.max_priority);
        if handling.delay_ms == 0 { 0 } else { due }
    }

    pub(super) fn is_exhausted(&self, meta: &RunMeta) -> bool {
        meta.deliveries >= self.delivery_limit
    }
}
