//! Forwards a client of a cluster node to the leader's broker, which may be this node's own.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use postyard_net::{
    ClientSender, Handler, Handover, Output, PROXY_BUFFER_BYTES, Shutdown, Socket, proxy,
};
use tokio::io::{AsyncWriteExt, copy, duplex, sink};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::Endpoint;
use super::forwarder::{ForwardedClient, Forwarder, Refusal};
use crate::host::access::{Authenticator, LoginError};
use crate::host::cluster::Status;

const RETRY: Duration = Duration::from_millis(100);
const LINGER: Duration = Duration::from_secs(2);

/// A listener's way to the leader, while its own node has no broker. A protocol gets one in
/// [`Endpoint::stand_by`].
#[derive(Clone)]
pub struct Relay {
    listener: Arc<NodeListener>,
    forwarder: Arc<dyn Forwarder>,
    authenticator: Arc<Authenticator>,
    shutdown: Shutdown,
}

/// A TCP listener of a replicated node, whose port stays open whichever node leads.
pub(crate) struct NodeListener {
    pub(crate) protocol: &'static str,
    /// Its place among the node's listeners for that protocol.
    pub(crate) ordinal: usize,
    pub(crate) endpoint: Arc<dyn Endpoint>,
    pub(crate) has_tls: bool,
    pub(crate) login_timeout: Duration,
    pub(crate) handover: Arc<Handover>,
}

enum Upstream {
    Local(ClientSender),
    Remote { leader: Socket, lost: Shutdown },
}

impl Relay {
    pub(crate) fn new(
        listener: &Arc<NodeListener>,
        forwarder: &Arc<dyn Forwarder>,
        authenticator: &Arc<Authenticator>,
        shutdown: &Shutdown,
    ) -> Self {
        let (listener, forwarder) = (Arc::clone(listener), Arc::clone(forwarder));
        Self {
            listener,
            forwarder,
            authenticator: Arc::clone(authenticator),
            shutdown: shutdown.clone(),
        }
    }

    pub(crate) fn into_handler(self) -> impl Handler {
        RelayHandler(self)
    }

    /// The cluster's status, as this node sees it.
    pub fn status(&self) -> Status {
        self.forwarder.status()
    }

    /// Whether clients must log in, because this node's file or the cluster has users.
    pub fn needs_login(&self) -> bool {
        self.follow_users();
        self.authenticator.has_users()
    }

    /// While a snapshot replaces the store, the users that were last read from it stay.
    fn follow_users(&self) {
        if let Some(store) = self.forwarder.store() {
            self.authenticator.follow(&store);
        }
    }

    /// Checks a password against those users.
    pub async fn log_in(
        &self,
        user: &str,
        password: &[u8],
        peer: SocketAddr,
    ) -> Result<(), LoginError> {
        self.follow_users();
        self.authenticator
            .log_in(user, password, Some(peer.ip()))
            .await
            .map(drop)
    }

    /// Whether this node has become the leader since, and now runs a broker.
    pub fn has_broker(&self) -> bool {
        self.listener.handover.sender().now_or_never().is_some()
    }

    /// The signal that begins when this node stops.
    pub fn shutdown(&self) -> &Shutdown {
        &self.shutdown
    }

    /// Opens a connection to the leader's broker on behalf of the client at `peer`. It is [passed
    /// through](Self::pass_through) until the returned handle is dropped.
    pub fn connect(&self, peer: SocketAddr) -> (Socket, impl Send + Sync + use<>) {
        let ((near, far), relay) = (duplex(PROXY_BUFFER_BYTES), self.clone());
        let task = tokio::spawn(async move { relay.pass_through(Socket::over(far), peer).await });
        (Socket::over(near), AbortOnDropHandle::new(task))
    }

    /// Connects the client to the leader's broker, until either side closes or the leader changes.
    /// If there is no leader within the listener's `login_timeout`, the client is
    /// [refused](crate::protocol::Endpoint::refusal).
    pub async fn pass_through(&self, mut client: Socket, peer: SocketAddr) {
        let serve = async {
            match self.find_upstream(peer).await {
                Ok(Upstream::Local(sender)) => return drop(sender.send((client, peer))),
                Ok(Upstream::Remote { leader, lost }) => tokio::select! {
                    () = proxy(&mut client, leader) => {}
                    () = lost.begun() => return,
                },
                Err(refusal) => {
                    let mut output = Output::default();
                    self.listener
                        .endpoint
                        .refusal(&refusal.to_string(), &mut output);
                    let text = Vec::from_iter(output.unsent()).concat();
                    let _ = timeout(LINGER, client.write_all(&text)).await;
                }
            }
            // Closing with unread input would reset the connection, and lose the last reply.
            let _ = timeout(LINGER, async {
                client.shutdown().await?;
                copy(&mut client, &mut sink()).await
            })
            .await;
        };
        tokio::select! {
            () = serve => {}
            () = self.shutdown.begun() => {}
        }
    }

    async fn find_upstream(&self, peer: SocketAddr) -> Result<Upstream, Refusal> {
        let NodeListener {
            protocol,
            ordinal,
            has_tls,
            login_timeout,
            ref handover,
            ..
        } = *self.listener;
        // The leader has all stored users, so only those in the files can differ.
        let has_users = self.authenticator.users().has_listed();
        let forwarded = ForwardedClient {
            protocol: protocol.to_owned(),
            ordinal,
            peer,
            has_tls,
            has_users,
        };
        let mut last = Refusal::NoLeader("this node is not in touch with a majority".into());
        let remote = async {
            loop {
                match self.forwarder.reach_leader(&forwarded).await {
                    Err(refusal @ Refusal::NoLeader(_)) => last = refusal,
                    outcome => {
                        return outcome.map(|(leader, lost)| Upstream::Remote { leader, lost });
                    }
                }
                sleep(RETRY).await;
            }
        };
        tokio::select! {
            biased;
            sender = handover.sender() => Ok(Upstream::Local(sender)),
            upstream = timeout(login_timeout, remote) => upstream.unwrap_or(Err(last)),
        }
    }
}

struct RelayHandler(Relay);

impl Handler for RelayHandler {
    async fn handle(self: Arc<Self>, socket: Socket, peer: SocketAddr) {
        let Self(relay) = &*self;
        match relay.listener.handover.sender().now_or_never() {
            Some(sender) => drop(sender.send((socket, peer))),
            None => {
                relay.follow_users();
                relay
                    .listener
                    .endpoint
                    .stand_by(socket, peer, relay.clone())
                    .await
            }
        }
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        self.0.listener.endpoint.refusal(cause, output);
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay")
            .field("protocol", &self.listener.protocol)
            .finish_non_exhaustive()
    }
}
