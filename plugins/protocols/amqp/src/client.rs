//! What is known about a client once its handshake is over.

use std::time::Duration;

use broker_core::Broker;

use crate::buffer::BufferBudget;
use crate::ready::ReadyList;

/// The settings that the handshake has negotiated.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Negotiated {
    pub(crate) frame_max: u32,
    pub(crate) channel_max: u16,
    pub(crate) heartbeat: Duration,
    pub(crate) wants_cancel_notify: bool,
    pub(crate) wants_blocked_notify: bool,
}

/// What channels know of their connection.
pub(crate) struct Client {
    pub(crate) broker: Broker,
    pub(crate) user: String,
    pub(crate) negotiated: Negotiated,
    pub(crate) buffer_budget: BufferBudget,
    pub(crate) ready: ReadyList,
}
