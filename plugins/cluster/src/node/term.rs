//! The time in which this node leads, and the journal that its broker commits through.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use broker_core::StorageFailure;
use broker_core::cluster::Status;
use broker_core::net::Shutdown;
use broker_core::replication::{Journal, Records, Store, Term};
use tokio::runtime::Handle;

use super::{Node, storage_failure};
use crate::blocking;
use crate::raft::{ApplyResult, Proposal, Vote};

impl Node {
    pub(super) async fn next_term(self: &Arc<Self>, runtime: &Handle) -> anyhow::Result<Term> {
        self.is_member.wait().await;
        loop {
            let Some(vote) = self.await_majority().await? else {
                continue;
            };
            let end = Shutdown::new(Duration::ZERO);
            let (node, ending) = (Arc::clone(self), end.clone());
            // On Raft's own thread, where no client can hold it up.
            runtime.spawn(async move {
                tokio::select! {
                    _ = node.wait_for_role(|now| !node.leads(now) || now.vote != vote) => ending.begin(),
                    () = ending.begun() => {}
                }
            });
            // Once this is applied, so is everything that any earlier leader confirmed.
            if let Some(broker) = self.commit(Proposal::Open, &end).await {
                let store = self.machine.store().await;
                let journal = Arc::new(RaftJournal {
                    node: Arc::clone(self),
                    store: Arc::clone(&store),
                    broker,
                    end: end.clone(),
                });
                return Ok(Term::new(Arc::clone(&store), journal, end, store));
            }
            tokio::time::sleep(self.options.timing.heartbeat()).await;
        }
    }

    /// Waits until this node is elected, and returns its vote once it is in touch with a majority,
    /// or `None` if it is deposed first. A follower's commits do not wake this.
    async fn await_majority(&self) -> anyhow::Result<Option<Vote>> {
        let mut role = self.raft.server_metrics();
        // If Raft has stopped, the next wait says why.
        let _ = role.wait_for(|now| now.state.is_leader()).await;
        let now = self.wait_for(|now| self.leads(now) || !role.borrow().state.is_leader());
        let now = now.await?;
        Ok(now.state.is_leader().then_some(now.vote))
    }

    /// The entry's index, once a majority has synced it and this node has applied it. Otherwise
    /// the term is over, and the entry may or may not be committed.
    async fn commit(&self, proposal: Proposal, end: &Shutdown) -> Option<u64> {
        let written = tokio::select! {
            biased;
            () = end.begun() => None,
            written = self.raft.client_write(proposal) => written.ok(),
        };
        let applied = written.filter(|written| written.data == ApplyResult::Applied);
        if applied.is_none() {
            end.begin();
        }
        applied.map(|written| written.log_id.index)
    }
}

struct RaftJournal {
    node: Arc<Node>,
    store: Arc<Store>,
    broker: u64,
    end: Shutdown,
}

impl RaftJournal {
    /// Returns `None` if the term is over.
    async fn commit(&self, records: Records) -> Option<()> {
        let can_defer = self.store.can_defer(&records);
        let proposal = Proposal::Records {
            broker: self.broker,
            records: records.into_bytes().into(),
        };
        self.node.commit(proposal, &self.end).await?;
        if can_defer {
            return Some(());
        }
        let store = Arc::clone(&self.store);
        let flushed = tokio::select! {
            flushed = blocking(move || Ok(store.flush()?)) => flushed,
            () = self.end.begun() => return None,
        };
        if let Err(error) = flushed {
            self.node.fail(&storage_failure(error));
            self.end.begin();
            return None;
        }
        Some(())
    }
}

#[async_trait]
impl Journal for RaftJournal {
    async fn append(&self, records: Records) -> Result<(), StorageFailure> {
        self.commit(records).await.ok_or_else(|| {
            StorageFailure::new("this node no longer leads its cluster; connect again")
        })
    }

    fn status(&self) -> Option<Status> {
        Some(self.node.status())
    }

    fn feature_level(&self) -> u32 {
        self.node.lowest_feature_level().0
    }
}
