//! Answers the other nodes, and the `cluster` command.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use broker_core::net::{Handler, Output, Socket};
use broker_core::replication::{ForwardedClient, Refusal};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::{LogIdOptionExt, Snapshot};
use tokio::sync::Semaphore;

use super::Node;
use crate::link::Link;
use crate::link::messages::{PeerState, ProgressByNode, Request};
use crate::raft::{NodeId, SnapshotMeta, Types, Vote};
use crate::storage::{ClusterId, SnapshotData};

/// Connections that have not yet shown that they know the secret.
const MAX_HANDSHAKES: usize = 1024;
/// A follower stops taking entries when its store is this far behind, because openraft keeps
/// every committed entry in memory until it is applied.
const MAX_UNAPPLIED_BYTES: u64 = 16 << 20;

pub(super) struct Receiver {
    node: Arc<Node>,
    handshakes: Semaphore,
}

impl Receiver {
    pub(super) fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            handshakes: Semaphore::new(MAX_HANDSHAKES),
        }
    }
}

impl Handler for Receiver {
    async fn handle(self: Arc<Self>, socket: Socket, peer: SocketAddr) {
        let conversation = async {
            let handshake = self.handshakes.try_acquire()?;
            let link = self.node.peers.keys.accept(socket).await?;
            drop(handshake);
            self.node.serve_link(link).await
        };
        if let Err(error) = conversation.await {
            tracing::debug!(%peer, "a link has ended: {error:#}");
        }
    }

    fn refusal(&self, _: &str, _: &mut Output) {}
}

impl Node {
    /// A joining node never votes for a log shorter than the one that is reported here. So this waits
    /// until that much is synced, or a power cut could leave no log that is long enough.
    async fn synced_state(&self) -> anyhow::Result<PeerState> {
        let (state, last) = (self.peer_state().await, self.log.last());
        let synced = self.until(|| self.log.last_synced() >= last);
        let synced = tokio::time::timeout(self.options.timing.link_timeout(), synced).await;
        ensure!(synced.is_ok(), "its log is not synced yet");
        Ok(state)
    }

    async fn serve_link(&self, mut link: Link) -> anyhow::Result<()> {
        let Request::Hello { to, cluster } = link.next_request().await? else {
            bail!("it did not greet")
        };
        let welcome = self.check_hello(to, cluster);
        let is_welcome = welcome.is_ok();
        link.answer(async { welcome }).await?;
        ensure!(is_welcome, "it is for another node");
        let mut committed = None;
        loop {
            let request = link.next_request().await?;
            match request {
                Request::Hello { .. } => bail!("it greeted twice"),
                Request::GetState if cluster.is_none() => link.answer(self.synced_state()).await?,
                Request::GetState => link.answer(async { Ok(self.peer_state().await) }).await?,
                Request::Status => link.answer(async { Ok(self.status()) }).await?,
                Request::Add { node, address } => link.answer(self.add(node, &address)).await?,
                Request::Remove { node } => link.answer(self.remove(node)).await?,
                _ if cluster.is_none() || cluster != self.cluster() => {
                    let refusal =
                        anyhow::anyhow!("node {} has not joined this cluster yet", self.id);
                    return link.answer::<()>(async { Err(refusal) }).await;
                }
                Request::Vote(request) => link.answer(self.vote(request)).await?,
                Request::Append { append, progress } => {
                    link.answer(self.append(append, progress, &mut committed))
                        .await?
                }
                Request::Snapshot { vote, meta, length } => {
                    let mut file = tokio::fs::File::from_std(self.machine.scratch_file()?);
                    let received = link.download(length, &mut file).await;
                    received
                        .inspect_err(|error| tracing::warn!("cannot take a snapshot: {error:#}"))?;
                    link.answer(self.install(vote, meta, file.into_std().await))
                        .await?;
                }
                Request::Forward { from, client } => return self.admit(link, from, &client).await,
            }
        }
    }

    fn check_hello(&self, to: NodeId, cluster: Option<ClusterId>) -> anyhow::Result<()> {
        ensure!(to == self.id, "node {} is there instead", self.id);
        let is_foreign = cluster
            .zip(self.cluster())
            .is_some_and(|(theirs, ours)| theirs != ours);
        ensure!(
            !is_foreign,
            "it belongs to another cluster; check `nodes`, and keep the data directories of both clusters, since each may hold messages that the other lacks"
        );
        Ok(())
    }

    async fn vote(&self, request: VoteRequest<NodeId>) -> anyhow::Result<VoteResponse<NodeId>> {
        let state = self.log.state();
        if request.last_log_id < state.required_log_id {
            return Ok(VoteResponse::new(
                state.vote.unwrap_or_default(),
                self.log.last(),
                false,
            ));
        }
        Ok(self.raft.vote(request).await?)
    }

    /// `committed` is the last index that this link has committed here.
    async fn append(
        &self,
        append: AppendEntriesRequest<Types>,
        progress: ProgressByNode,
        committed: &mut Option<u64>,
    ) -> anyhow::Result<AppendEntriesResponse<NodeId>> {
        let (vote, last) = (append.vote, append.entries.last().map(|entry| entry.log_id));
        let commits = append
            .leader_commit
            .index()
            .min(last.or(append.prev_log_id).index());
        self.note_leader(vote);
        let applied = self.machine.applied();
        if last.is_some()
            && applied.index() < *committed
            && self.log.bytes_from(applied.next_index()).await? > MAX_UNAPPLIED_BYTES
        {
            self.wait_for(|now| now.last_applied.index() >= *committed)
                .await?;
        }
        let reply = self.raft.append_entries(append).await?;
        if reply.is_success() {
            *committed = commits;
        }
        if self.note_leader(vote) {
            let levels = progress
                .iter()
                .map(|(id, progress)| (*id, progress.feature_level));
            self.peers.feature_levels.lock().extend(levels);
            *self.peers.progress.lock() = progress;
        }
        Ok(reply)
    }

    /// Notes a message from the leader with this vote. Returns `false`, and notes nothing, if this
    /// node knows of a newer vote.
    fn note_leader(&self, vote: Vote) -> bool {
        let is_current = self.log.state().vote.is_none_or(|own| vote >= own);
        if is_current {
            self.leadership.note_heard(vote.leader_id.node_id);
        }
        is_current
    }

    async fn install(
        &self,
        vote: Vote,
        meta: SnapshotMeta,
        file: std::fs::File,
    ) -> anyhow::Result<SnapshotResponse<NodeId>> {
        let snapshot = Snapshot {
            meta,
            snapshot: Box::new(SnapshotData::Written(file)),
        };
        let reply = self
            .raft
            .install_full_snapshot(vote, snapshot)
            .await
            .context("cannot install the snapshot")?;
        if self.note_leader(vote) {
            tracing::info!("installed a snapshot from the leader");
        }
        Ok(reply)
    }

    async fn admit(
        &self,
        mut link: Link,
        from: NodeId,
        client: &ForwardedClient,
    ) -> anyhow::Result<()> {
        let mut accepted = None;
        let reply = async {
            let admitted = self.listeners.admit(client).await;
            anyhow::Ok::<Result<(), Refusal>>(admitted.map(|granted| accepted = Some(granted)))
        };
        link.answer(reply).await?;
        if let Some(accepted) = accepted {
            accepted.serve_over(self.forwarded.track(from, link.into_socket()));
        }
        Ok(())
    }
}
