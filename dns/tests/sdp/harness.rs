//! A name server in this process, and a raw end of a connection.

use std::net::SocketAddr;
use std::time::Duration;

use broker_core::net::{Address, Shutdown};
use postyard_dns::{Client, NameServer};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

const DEADLINE: Duration = Duration::from_secs(30);

pub(crate) async fn soon<T>(event: impl Future<Output = T>) -> T {
    timeout(DEADLINE, event).await.expect("it did not happen in time")
}

pub(crate) fn address(text: &str) -> Address {
    text.parse().unwrap()
}

/// A port that refuses connections, and that no other test is given while this is held.
pub(crate) struct Port(TcpSocket);

impl Port {
    pub(crate) fn reserve() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
        Self(socket)
    }

    pub(crate) fn address(&self) -> Address {
        self.0.local_addr().unwrap().into()
    }
}

pub(crate) struct Server {
    pub(crate) address: Address,
    shutdown: Shutdown,
    task: JoinHandle<()>,
}

impl Server {
    pub(crate) async fn start() -> Self {
        Self::start_at(&address("127.0.0.1:0")).await
    }

    pub(crate) async fn start_at(address: &Address) -> Self {
        let server = NameServer::bind(address).await.unwrap();
        // Longer than any test waits, so a connection that holds up the stop fails the test.
        let shutdown = Shutdown::new(2 * DEADLINE);
        let address = server.address().into();
        Self { address, task: tokio::spawn(server.serve(shutdown.clone())), shutdown }
    }

    pub(crate) async fn stop(self) {
        self.shutdown.begin();
        soon(self.task).await.unwrap();
    }

    pub(crate) async fn connect(&self) -> Peer {
        let mut peer = Peer::new(TcpStream::connect(self.address.as_str()).await.unwrap());
        peer.expect("ok SDP").await;
        peer
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    pub(crate) async fn await_entry(&self, domain: &str, address: &Address) {
        let mut client = self.client().await;
        soon(async {
            while client.resolve(domain).await.unwrap().as_ref() != Some(address) {
                sleep(Duration::from_millis(10)).await;
            }
        })
        .await;
    }
}

/// A server whose every line the test writes.
pub(crate) struct Puppet(TcpListener);

impl Puppet {
    pub(crate) async fn bind() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").await.unwrap())
    }

    pub(crate) fn address(&self) -> Address {
        self.0.local_addr().unwrap().into()
    }

    pub(crate) async fn greet(&self, greeting: &str) -> Peer {
        let mut peer = Peer::new(soon(self.0.accept()).await.unwrap().0);
        peer.send(format!("{greeting}\n")).await;
        peer
    }
}

pub(crate) struct Peer(pub(crate) BufReader<TcpStream>);

impl Peer {
    fn new(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        Self(BufReader::new(socket))
    }

    pub(crate) async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        soon(self.0.write_all(bytes.as_ref())).await.unwrap();
    }

    /// With its LF, so it is empty only at the end of file.
    pub(crate) async fn line(&mut self) -> String {
        let mut line = String::new();
        soon(self.0.read_line(&mut line)).await.unwrap();
        line
    }

    pub(crate) async fn expect(&mut self, line: &str) {
        assert_eq!(self.line().await, format!("{line}\n"));
    }

    /// As a client: sends the command, and expects the reply.
    pub(crate) async fn check(&mut self, command: &str, reply: &str) {
        self.send(format!("{command}\n")).await;
        self.expect(reply).await;
    }

    /// As a server: expects the command, and sends the reply.
    pub(crate) async fn answer(&mut self, command: &str, reply: &str) {
        self.expect(command).await;
        self.send(format!("{reply}\n")).await;
    }
}
