//! A proxy for each link. A link is directed: it carries the connections that one node dials to
//! another. Its address stays the same when that other comes back on a new port.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use super::{Addresses, NodeId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cut {
    /// Nothing passes, not even a close. As with TCP, it all arrives late if the link heals.
    BlackHole,
    /// What the dialler sends arrives, and the replies go into a black hole.
    Replies,
    /// Connections are reset, new ones too.
    Reset,
}

pub(crate) struct Network {
    links: BTreeMap<(NodeId, NodeId), Arc<Link>>,
    runtime: Runtime,
}

struct Link {
    proxy_address: SocketAddr,
    target: Addresses,
    cut: watch::Sender<Option<Cut>>,
    /// Of each connection, in each direction.
    bytes_per_second: OnceLock<u32>,
    /// What has passed, once somebody listens in.
    recording: Mutex<Option<Vec<u8>>>,
}

impl Network {
    pub(super) fn new() -> Self {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        Self {
            links: BTreeMap::new(),
            runtime,
        }
    }

    /// Where `from` dials to reach `to`, which listens at `target`.
    pub(super) fn proxy_address(
        &mut self,
        from: NodeId,
        to: NodeId,
        target: &Addresses,
    ) -> SocketAddr {
        let lay = || {
            let listener = self
                .runtime
                .block_on(TcpListener::bind("127.0.0.1:0"))
                .unwrap();
            let link = Arc::new(Link {
                proxy_address: listener.local_addr().unwrap(),
                target: target.clone(),
                cut: watch::Sender::new(None),
                bytes_per_second: OnceLock::new(),
                recording: Mutex::default(),
            });
            self.runtime.spawn(Arc::clone(&link).serve(listener));
            link
        };
        self.links
            .entry((from, to))
            .or_insert_with(lay)
            .proxy_address
    }

    /// Nothing that is sent after this returns gets past the cut.
    pub(crate) fn cut(&self, from: NodeId, to: NodeId, cut: Cut) {
        self.links[&(from, to)].cut.send_replace(Some(cut));
    }

    pub(crate) fn separate(&self, one: NodeId, other: NodeId, cut: Cut) {
        self.cut(one, other, cut);
        self.cut(other, one, cut);
    }

    pub(crate) fn isolate(&self, node: NodeId, cut: Cut) {
        let links = self
            .links
            .keys()
            .filter(|(from, to)| (*from == node) != (*to == node));
        for &(from, to) in links {
            self.cut(from, to, cut);
        }
    }

    pub(crate) fn heal(&self) {
        for link in self.links.values() {
            link.cut.send_replace(None);
        }
    }

    pub(crate) fn throttle(&self, bytes_per_second: u32) {
        for link in self.links.values() {
            link.bytes_per_second.set(bytes_per_second).unwrap();
        }
    }

    pub(crate) fn record(&self) {
        for link in self.links.values() {
            *link.recording.lock().unwrap() = Some(Vec::new());
        }
    }

    pub(crate) fn recording(&self) -> Vec<u8> {
        let recordings = self
            .links
            .values()
            .flat_map(|link| link.recording.lock().unwrap().take());
        recordings.collect::<Vec<_>>().concat()
    }
}

impl Link {
    async fn serve(self: Arc<Self>, listener: TcpListener) {
        loop {
            let (dialler, _) = listener.accept().await.unwrap();
            tokio::spawn(Arc::clone(&self).carry(dialler));
        }
    }

    async fn carry(self: Arc<Self>, mut dialler: TcpStream) -> io::Result<()> {
        let lets_out = |cut| matches!(cut, None | Some(Cut::Replies));
        let lets_back = |cut: Option<Cut>| cut.is_none();
        let mut dialled = None;
        let relay = async {
            self.until(lets_out).await;
            let target = self
                .target
                .get("cluster")
                .ok_or(io::ErrorKind::ConnectionRefused)?;
            let dialled = dialled.insert(TcpStream::connect(target).await?);
            dialler.set_nodelay(true).and(dialled.set_nodelay(true))?;
            let ((requests, back), (replies, out)) = (dialler.split(), dialled.split());
            tokio::try_join!(
                self.pump(requests, out, lets_out),
                self.pump(replies, back, lets_back)
            )
        };
        let is_reset = tokio::select! {
            ended = relay => ended.is_err(),
            () = self.until(|cut| cut == Some(Cut::Reset)) => true,
        };
        if is_reset {
            self.until(|cut| matches!(cut, None | Some(Cut::Reset)))
                .await;
            dialled
                .iter()
                .chain([&dialler])
                .try_for_each(TcpStream::set_zero_linger)?;
        }
        Ok(())
    }

    async fn pump(
        &self,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
        is_open: fn(Option<Cut>) -> bool,
    ) -> io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from.read(&mut buffer).await?;
            if let Some(rate) = self.bytes_per_second.get() {
                tokio::time::sleep(Duration::from_secs(length as u64) / *rate).await;
            }
            self.until(is_open).await;
            if length == 0 {
                return to.shutdown().await;
            }
            if let Some(recording) = &mut *self.recording.lock().unwrap() {
                recording.extend_from_slice(&buffer[..length]);
            }
            tokio::select! {
                biased;
                written = to.write_all(&buffer[..length]) => written?,
                // As on a real network, a reset overtakes the data that waits.
                _ = from.ready(Interest::ERROR) => return Err(io::ErrorKind::ConnectionReset.into()),
            }
        }
    }

    async fn until(&self, is_so: fn(Option<Cut>) -> bool) {
        self.cut
            .subscribe()
            .wait_for(|cut| is_so(*cut))
            .await
            .unwrap();
    }
}
