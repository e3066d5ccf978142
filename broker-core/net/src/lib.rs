//! Postyard's TCP driver: sockets, TLS, WebSocket and sessions. It knows nothing of queues or brokers.
//!
//! Start with `session.rs`, the seam that a protocol implements. Then follow a client: `server.rs`
//! accepts it, and `connection.rs` moves bytes between its socket, its [`Input`] and its [`Output`].
//!
//! Plugins use this crate through `broker_core::net`. Only what that re-exports is stable.

mod connection;
mod handover;
mod hang_up;
mod input;
mod limit;
mod lines;
mod networks;
mod output;
mod pool;
mod port;
mod proxy;
mod server;
mod session;
mod shutdown;
mod slices;
mod socket;
mod stalls;
mod tls;
mod transport;
mod turn;
mod unfinished;
mod websocket;
mod words;

pub use handover::{ClientPermit, ClientSender, Handover};
pub use input::{Input, InputBudget, InputShare};
pub use limit::client_descriptors;
pub use lines::{LineError, Lines, noise_length};
pub use networks::{Network, NetworkError, Networks};
pub use output::{Mark, Output};
pub use port::{DEFAULT_LOGIN_TIMEOUT, Port};
pub use proxy::{PROXY_BUFFER_BYTES, proxy};
pub use server::{ListenError, TcpServer};
#[cfg(fuzzing)]
pub use session::unconnected_link;
pub use session::{Flow, Link, Service, Session};
pub use shutdown::Shutdown;
pub use socket::{Handler, Layer, Socket};
pub use tls::{Certificate, TlsFiles};
pub use transport::Transport;
pub use turn::{TURN, Turn};
pub use websocket::WebSocketOptions;
#[cfg(fuzzing)]
pub use websocket::fuzz::websocket as fuzz_websocket;
pub use words::Words;
