//! The clients that other nodes pass to this one.
//!
//! A node that freezes or loses power closes none of their links. TCP would take minutes to notice,
//! or for ever, and all that time they would keep their deliveries and their exclusive queues.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use broker_core::net::Socket;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use crate::raft::NodeId;

/// For each node, what dismisses its clients, and when the last of them came.
#[derive(Default)]
pub(super) struct Guests(Mutex<BTreeMap<NodeId, (CancellationToken, Instant)>>);

impl Guests {
    /// The same connection, except that it breaks when that node's clients are dismissed.
    pub(super) fn welcome(&self, from: NodeId, socket: Socket) -> Socket {
        let (mut parties, now) = (self.0.lock(), Instant::now());
        let (dismissal, last_arrival) = parties.entry(from).or_insert((Default::default(), now));
        *last_arrival = now;
        Socket::over(Guest { socket, dismissed: Box::pin(dismissal.clone().cancelled_owned()) })
    }

    /// Closes the clients of each node that is out of reach, and has brought none for `absence`.
    pub(super) fn dismiss_stranded(
        &self,
        absence: Duration,
        is_reachable: impl Fn(NodeId) -> bool,
    ) {
        self.0.lock().retain(|node, (dismissal, last_arrival)| {
            let is_stranded = !is_reachable(*node) && last_arrival.elapsed() >= absence;
            if is_stranded {
                dismissal.cancel();
            }
            !is_stranded
        });
    }
}

#[derive(Debug)]
struct Guest {
    socket: Socket,
    dismissed: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Guest {
    fn unless_dismissed<T>(
        &mut self,
        cx: &mut Context<'_>,
        step: impl FnOnce(Pin<&mut Socket>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        match step(Pin::new(&mut self.socket), cx) {
            Poll::Pending => {
                self.dismissed.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
            }
            outcome => outcome,
        }
    }
}

impl AsyncRead for Guest {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.unless_dismissed(cx, |socket, cx| socket.poll_read(cx, buffer))
    }
}

impl AsyncWrite for Guest {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.unless_dismissed(cx, |socket, cx| socket.poll_write(cx, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_dismissed(cx, AsyncWrite::poll_flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_dismissed(cx, AsyncWrite::poll_shutdown)
    }
}
