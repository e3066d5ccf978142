//! openraft's messages to another node.

use std::convert::Infallible;
use std::sync::Arc;

use broker_core::Throttle;
use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{AppendEntriesRequest, SnapshotResponse, VoteRequest, VoteResponse};
use openraft::{AnyError, BasicNode, RaftNetwork, RaftNetworkFactory, Snapshot};
use tokio::io::AsyncSeekExt;
use tokio::time::{Instant, sleep};

use super::appends::{Appended, Appends};
use super::messages::{PeerState, Request};
use super::{Link, Peers};
use crate::raft::{NodeId, Types, Vote};
use crate::storage::{Log, damage, fatal};
use crate::watchdog::DiskHealth;

type Reply<T> = Result<T, RPCError<NodeId, BasicNode, RaftError<NodeId>>>;

pub(crate) struct Network {
    pub(crate) peers: Arc<Peers>,
    pub(crate) log: Log,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Sender;

    async fn new_client(&mut self, node: NodeId, known: &BasicNode) -> Sender {
        let (peers, log) = (Arc::clone(&self.peers), self.log.clone());
        let address = peers.address(node, &known.addr).to_owned();
        let target = Arc::new(Target {
            peers,
            log,
            node,
            address,
            warnings: Throttle::default(),
        });
        let appends = Appends::new(Arc::clone(&target));
        Sender { target, appends }
    }
}

/// The other node.
pub(super) struct Target {
    pub(super) peers: Arc<Peers>,
    pub(super) log: Log,
    pub(super) node: NodeId,
    address: String,
    warnings: Throttle,
}

impl Target {
    pub(super) async fn dial(&self) -> anyhow::Result<Link> {
        let cluster = self.log.state().identity.map(|identity| identity.cluster);
        self.peers.dial(self.node, &self.address, cluster).await
    }

    /// Asks for the node's feature level and the health of its disk.
    pub(super) async fn poll(&self, link: &mut Link) -> anyhow::Result<PeerState> {
        let state = link.ask(&Request::GetState).await?;
        self.peers.note_state(self.node, &state);
        Ok(state)
    }

    async fn send_snapshot(
        &self,
        vote: Vote,
        snapshot: Snapshot<Types>,
    ) -> anyhow::Result<SnapshotResponse<NodeId>> {
        // Dial first, so that nothing is written out for a node that is down.
        let mut link = self.dial().await?;
        let transfer = async {
            let (meta, file) = snapshot.snapshot.write_out(snapshot.meta).await?;
            let mut file = tokio::fs::File::from_std(file);
            let length = file.metadata().await?.len();
            file.rewind().await?;
            tracing::info!(node = self.node, bytes = length, "sending a snapshot");
            link.send(&Request::Snapshot { vote, meta, length }).await?;
            link.upload(file).await?;
            link.reply().await
        };
        tokio::select! {
            reply = transfer => reply,
            never = self.poll_during_snapshot() => match never {},
        }
    }

    /// A node gets no heartbeats while it is sent a snapshot. It counts as reachable for as long
    /// as it answers polls and its disk works.
    async fn poll_during_snapshot(&self) -> Infallible {
        let pause = self.peers.timing().heartbeat();
        loop {
            if let Ok(mut link) = self.dial().await {
                while let Ok(state) = self.poll(&mut link).await {
                    if state.disk != DiskHealth::Stalled {
                        self.peers.note_ack(self.node);
                    }
                    sleep(pause).await;
                }
            }
            sleep(pause).await;
        }
    }

    fn unreachable(&self, error: &anyhow::Error) -> Unreachable {
        if self.warnings.allows() {
            tracing::warn!(node = self.node, "{error:#}");
        }
        Unreachable::new(&AnyError::error(error))
    }
}

pub(crate) struct Sender {
    target: Arc<Target>,
    appends: Appends,
}

impl RaftNetwork<Types> for Sender {
    async fn append_entries(
        &mut self,
        append: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Reply<Appended> {
        let reply = self
            .appends
            .send(append)
            .await
            .map_err(|error| self.target.unreachable(&error))?;
        Ok(reply.ok_or_else(|| Unreachable::new(&AnyError::error("replication is paused")))?)
    }

    async fn vote(
        &mut self,
        request: VoteRequest<NodeId>,
        _: RPCOption,
    ) -> Reply<VoteResponse<NodeId>> {
        let reply = async { self.target.dial().await?.ask(&Request::Vote(request)).await };
        let reply = reply
            .await
            .map_err(|error| Unreachable::new(&AnyError::error(error)))?;
        self.target.peers.note_answer(self.target.node);
        Ok(reply)
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot<Types>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<NodeId>, StreamingError<Types, Fatal<NodeId>>> {
        let attempt = async {
            let started = Instant::now();
            let error = match self.target.send_snapshot(vote, snapshot).await {
                Ok(reply) => return Ok(reply),
                Err(error) if damage(&error).is_some() => return Err(fatal(error).into()),
                Err(error) => self.target.unreachable(&error),
            };
            // Each attempt copies the whole backlog, and the node may fail at every one.
            sleep(started.elapsed()).await;
            Err(error.into())
        };
        tokio::select! {
            outcome = attempt => outcome,
            closed = cancel => Err(closed.into()),
        }
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(self.target.peers.timing().heartbeat()))
    }
}
