//! What a broker can tell about itself, for a management API or a monitor.
//!
//! Start with [`Broker::overview`](crate::Broker::overview), and the `inspect_` methods beside it.

use std::sync::Arc;
use std::time::Duration;

use postyard_types::spec::{BindingSpec, ExchangeSpec, PolicySpec, QueueSpec, VhostSpec};

use crate::queue::QueueStats;

pub use super::topology::policies::PolicyInfo;
pub use crate::host::clients::{ChannelInfo, ClientInfo};
pub use crate::host::counters::{Arrivals, Event, Histogram, Totals};
pub use crate::host::history::{Depth, History, Interval};
pub use crate::host::rates::Rates;
pub use crate::queue::ConsumerInfo;
pub use crate::queue::sample::{Sample, SampledMessage};

/// The broker at one moment. Its counts are sums over the virtual hosts that the caller can see.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Overview {
    /// How long it has been running.
    pub uptime: Duration,
    /// Counts of message events since the start.
    pub totals: Totals,
    /// Their present rates.
    pub rates: Rates,
    /// How long each commit to the journal has taken, its sync included.
    pub commit_times: Histogram,
    /// How many publishers wait for a full queue or for disk space.
    pub blocked_publishers: u64,
    /// The bytes that count against `limits.memory`.
    pub memory_bytes: u64,
    /// The part of `memory_bytes` that exchanges and protocols keep as state.
    pub state_bytes: u64,
    /// How often an exchange type has panicked.
    pub plugin_panics: u64,
    /// The free space on the data directory's disk, if the system reports it.
    pub free_disk_bytes: Option<u64>,
    /// How many clients there are.
    pub clients: usize,
    /// How many exchanges there are.
    pub exchanges: usize,
    /// How many queues and streams there are.
    pub queues: usize,
    /// How many bindings there are.
    pub bindings: usize,
}

/// A virtual host at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct VhostInfo {
    /// Its settings, without its exchanges, queues and policies.
    pub spec: Arc<VhostSpec>,
    /// Whether the configuration file lists it.
    pub is_listed: bool,
    /// Counts of its message events since the start.
    pub totals: Totals,
    /// Their present rates.
    pub rates: Rates,
    /// How many clients it has admitted.
    pub clients: usize,
    /// How many exchanges it has.
    pub exchanges: usize,
    /// How many queues and streams it has.
    pub queues: usize,
    /// How many bindings it has.
    pub bindings: usize,
}

/// A queue at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct QueueInfo {
    /// Its settings, as they were declared.
    pub spec: Arc<QueueSpec>,
    /// Its settings, with what its policy adds.
    pub effective: Arc<QueueSpec>,
    /// The policy that applies to it.
    pub policy: Option<Arc<PolicySpec>>,
    /// The present rates of its message events.
    pub rates: Rates,
    /// What it holds.
    pub stats: QueueStats,
    /// Counts of its message events since the start.
    pub totals: Totals,
    /// How many publishers wait for room in it.
    pub blocked_publishers: u64,
}

/// An exchange at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ExchangeInfo {
    /// Its settings.
    pub spec: Arc<ExchangeSpec>,
    /// The policy that applies to it.
    pub policy: Option<Arc<PolicySpec>>,
    /// Its declared alternate, or else its policy's.
    pub alternate: Option<String>,
    /// The present rates of its message events.
    pub rates: Rates,
    /// How many bindings lead from it.
    pub bindings: usize,
    /// Counts of the messages that were published directly to it, and of the unroutable ones.
    pub totals: Totals,
    /// Counts of the messages that reached it in other ways.
    pub arrivals: Arrivals,
    /// Whether a key also reaches the queue of that name.
    pub routes_by_queue_name: bool,
}

/// A binding, with both of its ends.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct BindingInfo {
    /// Its source, key and arguments.
    pub spec: BindingSpec,
    /// The name of the queue or exchange that it leads to.
    pub destination: String,
    /// Whether the destination is an exchange, not a queue.
    pub leads_to_exchange: bool,
}

/// Where a message would go, and why.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The queues that would get it.
    pub queues: Vec<String>,
    /// The bindings that match. A queue that is reached by its name counts as bound under it.
    pub bindings: Vec<BindingInfo>,
    /// Each exchange in which no binding matches, with the alternate exchange that gets the
    /// message.
    pub alternates: Vec<(String, String)>,
}
