//! Gives the clients of a port that stays open to whichever broker this process runs just now.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::seats::Seats;
use super::{Handler, Shutdown, Socket};

/// Takes clients for a broker. Their seats bound what waits in it.
pub(crate) type Taker = mpsc::UnboundedSender<(Socket, SocketAddr)>;

#[derive(Debug)]
pub(crate) struct Handover {
    pub(crate) address: SocketAddr,
    pub(crate) seats: Seats,
    /// The last broker's, which is closed once that has stopped.
    taker: watch::Sender<Option<Taker>>,
}

impl Handover {
    pub(super) fn new(address: SocketAddr, seats: Seats) -> Self {
        Self { address, seats, taker: watch::Sender::new(None) }
    }

    /// Waits until a broker serves here.
    pub(crate) async fn taker(&self) -> Taker {
        let mut takers = self.taker.subscribe();
        loop {
            if let Some(taker) = takers.borrow_and_update().clone().filter(|it| !it.is_closed()) {
                return taker;
            }
            let _never_closed = takers.changed().await;
        }
    }

    /// Returns, once shutdown begins, the clients that are still being served.
    pub(super) async fn take_all(
        &self,
        handler: Arc<impl Handler>,
        shutdown: &Shutdown,
    ) -> JoinSet<()> {
        let ((taker, mut arrivals), mut clients) = (mpsc::unbounded_channel(), JoinSet::new());
        self.taker.send_replace(Some(taker));
        loop {
            tokio::select! {
                biased;
                () = shutdown.begun() => return clients,
                Some(_) = clients.join_next() => {}
                Some((socket, peer)) = arrivals.recv() => {
                    clients.spawn(Arc::clone(&handler).handle(socket, peer));
                }
            }
        }
    }
}
