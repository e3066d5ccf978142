//! A dialogue that a fuzz target can put the server's words into.

use std::sync::LazyLock;

use socket2::{Domain, Type};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};

use super::Dialogue;

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_io().build().expect("a runtime"));

impl Dialogue {
    /// One whose socket is connected to nothing.
    pub fn unconnected() -> Self {
        let _runtime = RUNTIME.enter();
        let socket = socket2::Socket::new(Domain::IPV4, Type::STREAM, None).and_then(|socket| {
            socket.set_nonblocking(true)?;
            TcpStream::from_std(socket.into())
        });
        let (socket, (received, unsent)) = (socket.expect("a socket").into(), Default::default());
        Self { server: "the server".into(), socket, received, unsent, replies_due: 0 }
    }

    /// Takes the bytes as if they had been read from the socket.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }
}
