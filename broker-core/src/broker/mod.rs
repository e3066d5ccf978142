//! The broker: the one API that every protocol translates to.

mod batch;
mod committer;
mod dead_letters;
mod deploy;
mod disk_space;
mod error;
mod exchanges;
mod lifecycle;
mod memory;
mod plugin_records;
mod restore;
mod shared;
mod staging;
mod tidying;
mod topology;

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::watch;

pub use batch::{Batch, PublishError, Wait};
pub use error::BrokerError;
pub(crate) use exchanges::Exchanges;
pub use lifecycle::OpenError;
pub use plugin_records::PluginRecords;
pub(crate) use shared::Shared;

use self::topology::Topology;
use crate::Receipt;
use crate::consumer::{ConsumeOptions, Consumer};
use crate::net::InputBudget;
use crate::queue::{Queue, QueueStats};
use crate::spec::{BindingSpec, ExchangeSpec, Limits, QueueSpec};

/// A handle to a running broker, cheap to clone.
///
/// A change takes effect at once. If it is durable, its [`Receipt`] says when it is also on disk.
#[derive(Clone)]
pub struct Broker(Arc<Inner>);

struct Inner {
    topology: RwLock<Topology>,
    shared: Arc<Shared>,
    is_committing: watch::Receiver<()>,
}

/// An exchange or a queue that exists now, whether or not it did before.
#[derive(Debug)]
#[non_exhaustive]
pub struct Declared<Spec> {
    /// Its settings. If it existed, these are the ones it had, and the protocol decides whether
    /// a difference is an error.
    pub spec: Arc<Spec>,
    /// Resolves once it is on disk, if it is durable.
    pub receipt: Receipt,
}

impl Broker {
    /// Creates an exchange, unless there is one of that name and type.
    pub fn declare_exchange(
        &self,
        spec: &ExchangeSpec,
    ) -> Result<Declared<ExchangeSpec>, BrokerError> {
        let mut topology = self.0.topology.write();
        let spec = topology.declare_exchange(spec)?;
        Ok(Declared { receipt: self.record(&mut topology, spec.durable), spec })
    }

    /// Creates a queue, unless there is one of that name.
    pub fn declare_queue(&self, spec: &QueueSpec) -> Result<Declared<QueueSpec>, BrokerError> {
        let mut topology = self.0.topology.write();
        let queue = topology.declare_queue(spec)?;
        queue.touch();
        let spec = Arc::clone(&queue.spec);
        Ok(Declared { receipt: self.record(&mut topology, spec.durable), spec })
    }

    /// Deletes a queue with its bindings and messages, and cancels its consumers.
    pub fn delete_queue(&self, name: &str) -> Result<Receipt, BrokerError> {
        let mut topology = self.0.topology.write();
        topology.delete_queue(name)?;
        Ok(self.record(&mut topology, false))
    }

    /// Binds a queue to an exchange. Twice is once.
    pub fn bind(&self, queue: &str, binding: &BindingSpec) -> Result<Receipt, BrokerError> {
        let mut topology = self.0.topology.write();
        let is_durable = topology.bind(queue, binding)?;
        Ok(self.record(&mut topology, is_durable))
    }

    /// Removes a binding, if there is one.
    pub fn unbind(&self, queue: &str, binding: &BindingSpec) -> Result<Receipt, BrokerError> {
        let mut topology = self.0.topology.write();
        let is_durable = topology.unbind(queue, binding)?;
        Ok(self.record(&mut topology, is_durable))
    }

    /// Begins publishing. Put all that a client has sent so far in one batch.
    pub fn batch(&self) -> Batch<'_> {
        Batch::new(&self.0.shared, self.0.topology.read())
    }

    /// Subscribes to a queue or a stream.
    pub fn consume(&self, queue: &str, options: ConsumeOptions) -> Result<Consumer, BrokerError> {
        Consumer::new(Arc::clone(self.0.topology.read().queue(queue)?.1), options)
    }

    /// A queue's figures.
    pub fn queue_stats(&self, queue: &str) -> Result<QueueStats, BrokerError> {
        Ok(self.0.topology.read().queue(queue)?.1.stats())
    }

    /// The limits that it runs with.
    pub fn limits(&self) -> &Limits {
        &self.0.shared.limits
    }

    /// What all listeners share for large messages that have not finished arriving.
    pub fn input_budget(&self) -> InputBudget {
        self.0.shared.input.clone()
    }

    pub(crate) fn delete_if_unused(&self, queue: &Queue) {
        let mut topology = self.0.topology.write();
        if !queue.is_deleted()
            && queue.is_unused()
            && topology.delete_queue(&queue.spec.name).is_ok()
        {
            tracing::info!(queue = queue.spec.name, "deleted a queue that had expired");
            drop(self.record(&mut topology, false));
        }
    }

    fn all_queues(&self) -> Vec<Arc<Queue>> {
        self.0.topology.read().all_queues()
    }

    /// Tells the journal what has changed, while the topology is still locked, so that both see
    /// one order. For a durable subject there is a wait even if nothing has changed, because
    /// whoever changed it first may still be waiting.
    fn record(&self, topology: &mut Topology, is_durable: bool) -> Receipt {
        if !is_durable && topology.changes.is_empty() {
            return Receipt::default();
        }
        let mut journal = self.0.shared.committer.lock();
        topology.changes.drain(..).for_each(|change| journal.push(&change.into()));
        journal.receipt()
    }
}

impl std::fmt::Debug for Broker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Broker").field("store", &self.0.shared.store).finish_non_exhaustive()
    }
}
