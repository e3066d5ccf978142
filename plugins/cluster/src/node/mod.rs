//! One node: its Raft instance, and the tasks around it.

mod elections;
mod feature_levels;
mod forwarded;
mod founding;
mod joining;
mod leadership;
mod maintenance;
mod members;
mod receiver;
mod running;
mod step_down;
mod term;

use std::sync::Arc;

use anyhow::anyhow;
use broker_core::cluster::{NodeRole, NodeStatus, Status};
use broker_core::replication::Listeners;
use openraft::error::Fatal;
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, SetOnce};
use tokio::time::timeout;

use self::forwarded::ForwardedConnections;
use self::leadership::Leadership;
pub(crate) use self::running::RunningNode;
use crate::link::messages::{PeerState, Request};
use crate::link::{Link, Peers};
use crate::options::Options;
use crate::raft::{Metrics, NodeId, Raft, is_quorum};
use crate::storage::{ClusterId, FeatureLevel, Log, StateMachine, with_rebuild_advice};
use crate::watchdog::Watchdog;

struct Node {
    id: NodeId,
    options: Options,
    raft: Raft,
    log: Log,
    machine: StateMachine,
    peers: Arc<Peers>,
    watchdog: Watchdog,
    listeners: Listeners,
    forwarded: ForwardedConnections,
    leadership: Leadership,
    /// Set once this node has joined or founded its cluster.
    is_member: SetOnce<()>,
    /// Why this node cannot go on.
    failure: SetOnce<String>,
    /// Held for all the steps of a change of members.
    changing_members: Mutex<()>,
}

/// The metrics, or else why Raft has stopped.
fn running(metrics: Metrics) -> anyhow::Result<Metrics> {
    match &metrics.running_state {
        Ok(()) => Ok(metrics),
        Err(Fatal::StorageError(error)) => Err(anyhow!("storage failed: {error}")),
        Err(error) => Err(anyhow!("replication has stopped: {error}")),
    }
}

fn storage_failure(error: anyhow::Error) -> anyhow::Error {
    with_rebuild_advice(error).context("storage failed")
}

impl Node {
    fn metrics(&self) -> Metrics {
        self.raft.metrics().borrow().clone()
    }

    /// Fails if Raft has stopped.
    async fn wait_for(&self, mut holds: impl FnMut(&Metrics) -> bool) -> anyhow::Result<Metrics> {
        let mut watch = self.raft.metrics();
        let metrics = loop {
            let changed = watch.wait_for(|now| now.running_state.is_err() || holds(now));
            // The condition may depend on the time, and metrics do not change while Raft waits
            // for a disk. So it is checked again after each heartbeat interval.
            if let Ok(metrics) = timeout(self.options.timing.heartbeat(), changed).await {
                break metrics?.clone();
            }
        };
        running(metrics)
    }

    /// Like `wait_for`, but looks only when the role, the vote or the members change, and after each
    /// heartbeat interval. A long wait uses this, because every commit changes the other metrics.
    async fn wait_for_role(&self, holds: impl Fn(&Metrics) -> bool) -> anyhow::Result<()> {
        let mut watch = self.raft.server_metrics();
        while !holds(&running(self.metrics())?) {
            let heartbeat = self.options.timing.heartbeat();
            if let Ok(Err(_stopped)) = timeout(heartbeat, watch.changed()).await {
                return self.wait_for(|_| false).await.map(drop);
            }
        }
        Ok(())
    }

    /// Notes why this node cannot go on. The first cause counts.
    fn fail(&self, cause: &anyhow::Error) {
        self.failure.set(format!("{cause:#}")).ok();
    }

    /// Whether this node is the leader and in touch with a majority. openraft's own state is not
    /// enough, because its leader steps down only when it sees a higher vote.
    fn leads(&self, metrics: &Metrics) -> bool {
        let peer_timeout = self.options.timing.peer_timeout().as_millis() as u64;
        let is_in_touch = |id| id == self.id || self.peers.is_reachable(id);
        metrics.state.is_leader()
            && !self.peers.is_replication_paused()
            && metrics.millis_since_quorum_ack.is_some_and(|ago| ago < peer_timeout)
            // `millis_since_quorum_ack` is stale if Raft is stuck on this node's disk.
            && is_quorum(&metrics.membership_config, is_in_touch)
    }

    fn cluster(&self) -> Option<ClusterId> {
        self.log.state().identity.map(|identity| identity.cluster)
    }

    async fn dial(&self, node: NodeId) -> anyhow::Result<Link> {
        let members = self.metrics().membership_config;
        self.peers
            .dial(
                node,
                self.peers.member_address(node, &members),
                self.cluster(),
            )
            .await
    }

    async fn ask<T: DeserializeOwned>(&self, node: NodeId, request: &Request) -> anyhow::Result<T> {
        self.dial(node).await?.ask(request).await
    }

    async fn peer_state(&self) -> PeerState {
        let (state, metrics) = (self.log.state(), self.metrics());
        PeerState {
            cluster: self.cluster(),
            has_data: state.identity.is_some() || !self.machine.store().await.is_blank(),
            vote: state.vote,
            last_log_id: self.log.last().max(state.required_log_id),
            hears_leader: self.leads(&metrics)
                || self
                    .leadership
                    .was_heard_within(self.options.timing.election),
            membership: (*metrics.membership_config).clone(),
            feature_level: FeatureLevel::OWN,
            disk: self.watchdog.health(),
            bootstrap: self.options.bootstrap,
        }
    }

    fn status(&self) -> Status {
        let (metrics, leader) = (self.metrics(), self.leadership.leader());
        let (members, progress) = (
            &metrics.membership_config,
            self.peers.progress.lock().clone(),
        );
        let describe = |id: NodeId| {
            let progress = leader.and(progress.get(&id));
            let mut node = NodeStatus::default();
            (node.id, node.address) = (id, self.peers.member_address(id, members).to_owned());
            node.reachable = progress.map(|progress| progress.is_reachable);
            node.lag = progress.map(|progress| progress.lag);
            node.role = match members.voter_ids().any(|voter| voter == id) {
                _ if leader == Some(id) => NodeRole::Leader,
                true => NodeRole::Follower,
                false => NodeRole::Learner,
            };
            node
        };
        let mut status = Status::default();
        (status.node, status.leader, status.term) = (self.id, leader, metrics.current_term);
        status.stalled = self.watchdog.is_stalled();
        status.nodes = members.nodes().map(|(id, _)| describe(*id)).collect();
        status
    }
}
