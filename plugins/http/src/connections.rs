//! Serves a router on the core's sockets.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use broker_core::net::{Handler, Output, Shutdown, Socket};
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use tokio::io::{copy, sink};
use tokio::time::timeout;

/// Also the limit on a request's line and headers.
const BUFFER_BYTES: usize = 64 * 1024;
const LINGER: Duration = Duration::from_secs(2);

pub(crate) struct Connections<F> {
    pub(crate) router: Router,
    /// Makes the extension that all of one connection's requests carry.
    pub(crate) on_connect: F,
    pub(crate) header_timeout: Duration,
    pub(crate) shutdown: Shutdown,
}

impl<F, T> Handler for Connections<F>
where
    F: Fn(SocketAddr) -> T + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    async fn handle(self: Arc<Self>, mut socket: Socket, peer: SocketAddr) {
        match self.converse(&mut socket, (self.on_connect)(peer)).await {
            Ok(()) => self.linger(&mut socket).await,
            Err(error) if error.is_parse() => self.linger(&mut socket).await,
            Err(error) => tracing::debug!(%peer, %error, "a connection broke"),
        }
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        let body = json!({ "error": cause }).to_string();
        let response = format!(
            "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\n\
             content-length: {}\r\nconnection: close\r\n\r\n{body}",
            body.len()
        );
        output.put(response.as_bytes());
    }
}

impl<F> Connections<F> {
    async fn converse(
        &self,
        socket: &mut Socket,
        extension: impl Clone + Send + Sync + 'static,
    ) -> hyper::Result<()> {
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(extension.clone());
            router.call(request)
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.header_timeout)
            .max_buf_size(BUFFER_BYTES)
            .serve_connection(TokioIo::new(socket), service);
        let mut connection = pin!(connection);
        tokio::select! {
            outcome = connection.as_mut() => return outcome,
            () = self.shutdown.begun() => connection.as_mut().graceful_shutdown(),
        }
        connection.await
    }

    /// Closing on a body that was refused unread would reset the connection, and with it the
    /// response that says why.
    async fn linger(&self, socket: &mut Socket) {
        let mut nowhere = sink();
        tokio::select! {
            _ = timeout(LINGER, copy(socket, &mut nowhere)) => {}
            () = self.shutdown.begun() => {}
        }
    }
}
