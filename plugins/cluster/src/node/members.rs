//! Adding and removing nodes. Only the leader can.

use std::collections::BTreeSet;

use anyhow::{Context, anyhow, bail, ensure};
use openraft::error::{ClientWriteError, RaftError};
use openraft::{BasicNode, ChangeMembers, LogIdOptionExt};

use super::Node;
use crate::link::messages::{PeerState, Request};
use crate::raft::{Metrics, NodeId, is_majority};

const LEADER_CHANGED: &str = "the leader has changed; try again";

fn explain(error: RaftError<NodeId, ClientWriteError<NodeId, BasicNode>>) -> anyhow::Error {
    if error.forward_to_leader().is_some() {
        anyhow!(LEADER_CHANGED)
    } else {
        error.into()
    }
}

/// The last index that the leader knows a node to have.
pub(super) fn matched(metrics: &Metrics, node: NodeId) -> Option<u64> {
    metrics.replication.as_ref()?.get(&node)?.index()
}

impl Node {
    /// Returns once the node has caught up, and votes.
    pub(super) async fn add(&self, node: NodeId, address: &str) -> anyhow::Result<()> {
        let _guard = self
            .changing_members
            .try_lock()
            .context("another change of members is under way")?;
        let members = self.metrics_as_leader()?.membership_config;
        let known = self.peers.member_address(node, &members);
        ensure!(
            known.is_empty() || known == address,
            "node {node} is known to be at {known}, not at {address}; to move it, add it under a new number and remove this one"
        );
        if members.voter_ids().any(|voter| voter == node) {
            return Ok(());
        }
        let state: PeerState = self
            .peers
            .dial(node, address, self.cluster())
            .await?
            .ask(&Request::GetState)
            .await?;
        ensure!(
            state.feature_level >= self.lowest_feature_level(),
            "node {node} runs an older version than the members, and may be unable to read their data; upgrade it first"
        );

        // The first call may end with a snapshot, whose reply openraft dates from the start of the
        // transfer. The second gets a recent one. Without that, the leader could seem to have lost its
        // majority once this node votes, and would close its clients.
        self.catch_up(node, address).await?;
        self.catch_up(node, address).await?;
        self.change(ChangeMembers::AddVoterIds([node].into())).await
    }

    /// Makes it a learner, and waits until it has all that was committed before this call.
    async fn catch_up(&self, node: NodeId, address: &str) -> anyhow::Result<()> {
        let added = self
            .raft
            .add_learner(node, BasicNode::new(address), false)
            .await
            .map_err(explain)?
            .log_id
            .index;
        let mut last_seen = std::time::Instant::now();
        let outcome = self.wait_for(|now| {
            if self.peers.is_reachable(node) {
                last_seen = std::time::Instant::now();
            }
            matched(now, node) >= Some(added)
                || !self.leads(now)
                || last_seen.elapsed() > self.options.timing.link_timeout() * 4
        });
        if matched(&outcome.await?, node) < Some(added) {
            bail!(
                "node {node} did not catch up, and is still a learner; see its log, then add it again or remove it"
            );
        }
        Ok(())
    }

    pub(super) async fn remove(&self, node: NodeId) -> anyhow::Result<()> {
        let _guard = self
            .changing_members
            .try_lock()
            .context("another change of members is under way")?;
        let members = self.metrics_as_leader()?.membership_config;
        ensure!(
            members.membership().get_node(&node).is_some(),
            "node {node} is not a member"
        );
        let mut voters = BTreeSet::from_iter(members.voter_ids());
        if !voters.remove(&node) {
            return self.change(ChangeMembers::RemoveNodes([node].into())).await;
        }
        ensure!(!voters.is_empty(), "node {node} is the last one");
        ensure!(
            is_majority(&voters, |id| id == self.id || self.peers.is_reachable(id)),
            "without node {node} too few nodes would be reachable; remove those that are down first"
        );
        self.change(ChangeMembers::RemoveVoters([node].into()))
            .await
    }

    /// A change of voters takes two entries, and a leader may die between them. Until the second,
    /// every commit needs a majority of the old voters as well as of the new.
    pub(super) async fn finish_interrupted_change(&self, metrics: &Metrics) {
        if metrics
            .membership_config
            .membership()
            .get_joint_config()
            .len()
            > 1
            && let Ok(_guard) = self.changing_members.try_lock()
        {
            let nothing_new = self.change(ChangeMembers::AddVoterIds(BTreeSet::new()));
            // It is tried again at the next round.
            let _ = tokio::time::timeout(self.options.timing.election, nothing_new).await;
        }
    }

    async fn change(&self, change: ChangeMembers<NodeId, BasicNode>) -> anyhow::Result<()> {
        // Removing the leader itself ends its leadership a moment after the change is done.
        let deposed = async {
            let outcome = self.wait_for(|now| !self.leads(now)).await;
            tokio::time::sleep(self.options.timing.election).await;
            outcome
        };
        tokio::select! {
            changed = self.raft.change_membership(change, false) => drop(changed.map_err(explain)?),
            _ = deposed => bail!("the leader lost its majority; see `postyard cluster status` for what became of the change"),
        }
        let voters = Vec::from_iter(self.metrics().membership_config.voter_ids());
        tracing::info!(?voters, "the members have changed");
        Ok(())
    }

    fn metrics_as_leader(&self) -> anyhow::Result<Metrics> {
        Some(self.metrics())
            .filter(|now| self.leads(now))
            .context(LEADER_CHANGED)
    }
}
