//! Starts and stops a node, and offers it to the rest of the process.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use async_trait::async_trait;
use broker_core::Throttle;
use broker_core::cluster::Status;
use broker_core::net::{Shutdown, Socket, TcpServer};
use broker_core::replication::{
    ForwardedClient, Forwarder, Listeners, Refusal, Replica, Store, Term,
};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::Semaphore;

use super::receiver::Receiver;
use super::{Node, storage_failure};
use crate::link::messages::Request;
use crate::link::{Network, Peers};
use crate::options::Options;
use crate::raft::{self, Raft};
use crate::watchdog::Watchdog;
use crate::{NAME, blocking, storage};

/// After an election all clients come back at once, and each costs the leader a TLS handshake.
const CONCURRENT_DIALS: usize = 32;
const SHORT_SECRET_BYTES: usize = 16;

pub(crate) struct RunningNode {
    node: Arc<Node>,
    address: SocketAddr,
    dials: Semaphore,
    warnings: Throttle,
    runtime: OwnRuntime,
}

/// Raft has a thread to itself, so that busy clients cannot delay a heartbeat into an election.
struct OwnRuntime {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl OwnRuntime {
    fn start() -> std::io::Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder
            .worker_threads(1)
            .thread_name(NAME)
            .enable_all()
            .build()?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl RunningNode {
    pub(crate) async fn start(
        options: Options,
        data_dir: &Path,
        listeners: Listeners,
    ) -> anyhow::Result<Self> {
        if options.secret.len() < SHORT_SECRET_BYTES {
            tracing::warn!(
                "cluster.secret is short enough to guess, and gives access to all the data"
            );
        }
        let runtime = OwnRuntime::start().context("cannot start the cluster's thread")?;
        let (node, address) = runtime
            .handle
            .spawn(launch(options, data_dir.to_owned(), listeners))
            .await??;
        Ok(Self {
            node,
            address,
            dials: Semaphore::new(CONCURRENT_DIALS),
            warnings: Throttle::default(),
            runtime,
        })
    }

    fn cannot_pass(&self, error: &anyhow::Error) -> Refusal {
        if self.warnings.allows() {
            tracing::warn!("clients wait to be passed to the leader: {error:#}");
        }
        Refusal::NoLeader(format!("{error:#}"))
    }
}

async fn launch(
    options: Options,
    data_dir: std::path::PathBuf,
    listeners: Listeners,
) -> anyhow::Result<(Arc<Node>, SocketAddr)> {
    let (id, log_bytes) = (options.node, options.log_bytes);
    let watchdog = Watchdog::start(options.timing);
    let (log, machine) = blocking(move || storage::open(&data_dir, id, log_bytes)).await?;
    anyhow::ensure!(
        !log.state().is_detaching,
        "`postyard cluster detach` was interrupted; run it again"
    );
    // A client that is passed through counts against its own listener.
    let server = TcpServer::bind(&options.listen, usize::MAX)
        .await
        .context(NAME)?;
    let peers = Arc::new(Peers::new(&options).await?);
    peers
        .feature_levels
        .lock()
        .clone_from(&log.state().feature_levels);
    let (config, network) = (
        raft::config(options.timing)?,
        Network {
            peers: Arc::clone(&peers),
            log: log.clone(),
        },
    );
    let node = Arc::new(Node {
        raft: Raft::new(id, Arc::new(config), network, log.clone(), machine.clone()).await?,
        id,
        options,
        log,
        machine,
        peers,
        watchdog,
        listeners,
        forwarded: Default::default(),
        leadership: Default::default(),
        is_member: Default::default(),
        failure: Default::default(),
        changing_members: Default::default(),
    });
    let address = server.address();
    tokio::spawn(server.serve_with(
        Receiver::new(Arc::clone(&node)),
        Shutdown::new(Duration::ZERO),
    ));
    tokio::spawn(Arc::clone(&node).run());
    Ok((node, address))
}

impl Node {
    async fn run(self: Arc<Self>) {
        let join_and_maintain = async {
            if self.cluster().is_none() {
                self.join().await?;
            }
            if self.log.state().is_founding {
                self.finish_founding().await?;
            }
            self.is_member.set(()).ok();
            self.purge_log_by_size().await
        };
        let outcome = tokio::select! {
            biased;
            stopped = self.wait_for_role(|_| false) => stopped,
            outcome = join_and_maintain => outcome,
            outcome = self.campaign_when_needed() => outcome,
            outcome = self.step_down_when_needed() => outcome,
            outcome = self.watch_leadership() => outcome,
            outcome = self.save_feature_levels() => outcome,
            outcome = self.machine.flush_when_needed() => outcome.map_err(storage_failure),
            outcome = self.compact_store() => outcome,
        };
        if let Err(error) = outcome {
            self.fail(&error);
            // That ends a term, if there is one.
            let _ = self.raft.shutdown().await;
        }
    }
}

#[async_trait]
impl Replica for RunningNode {
    fn address(&self) -> SocketAddr {
        self.address
    }

    async fn lead(&self) -> anyhow::Result<Term> {
        tokio::select! {
            biased;
            failure = self.node.failure.wait() => Err(anyhow!(failure.clone())),
            term = self.node.next_term(&self.runtime.handle) => term,
        }
    }

    async fn stop(&self) {
        // Read this first, because stopping Raft counts as a failure.
        let has_failed = self.node.failure.get().is_some();
        // It may have stopped by itself.
        let _ = self.node.raft.shutdown().await;
        if !has_failed && let Err(error) = self.node.machine.flush().await {
            tracing::warn!("the store stays behind the log until the next start: {error:#}");
        }
        let store = self.node.machine.store().await;
        let _ = tokio::task::spawn_blocking(move || store.close()).await;
    }
}

#[async_trait]
impl Forwarder for RunningNode {
    fn status(&self) -> Status {
        self.node.status()
    }

    fn store(&self) -> Option<Arc<Store>> {
        self.node.machine.try_store()
    }

    async fn reach_leader(&self, client: &ForwardedClient) -> Result<(Socket, Shutdown), Refusal> {
        let (leader, lost) = self.node.leadership.other_than(self.node.id).await;
        let ask = async {
            let _permit = self.dials.acquire().await?;
            let mut link = self.node.dial(leader).await?;
            let request = Request::Forward {
                from: self.node.id,
                client: client.clone(),
            };
            let accepted: Result<(), Refusal> = link.ask(&request).await?;
            anyhow::Ok(accepted.map(|()| link.into_socket()))
        };
        let accepted = tokio::select! {
            accepted = ask => accepted.map_err(|error| self.cannot_pass(&error))?,
            () = lost.begun() => Err(Refusal::NoLeader(format!("node {leader} is gone"))),
        };
        Ok((accepted?, lost))
    }
}
