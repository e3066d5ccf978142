//! A dialogue that a fuzz target can put the server's words into.

use super::Dialogue;
use crate::net::Socket;

impl Dialogue {
    /// One whose socket is connected to nothing.
    pub fn unconnected() -> Self {
        let (socket, (received, unsent)) = (Socket::over(tokio::io::empty()), Default::default());
        Self { server: "the server".into(), socket, received, unsent, replies_due: 0 }
    }

    /// Takes the bytes as if they had been read from the socket.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }
}
