//! HTTP on a replicated node that does not lead. It speaks for itself where it is asked about
//! itself, and forwards every other request to the leader.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::Response;
use broker_core::net::{Handler, Socket};
use broker_core::protocol::Relay;
use hyper::{Method, StatusCode};
use tokio::sync::Mutex;

use crate::connection::Connection;
use crate::error::ApiError;
use crate::login::take_credentials;
use crate::site::Site;

/// One client's connection.
struct Standby {
    site: Site,
    relay: Relay,
    own: fn(&str, &Relay) -> Option<Response>,
    peer: SocketAddr,
    leader: Mutex<Upstream>,
}

#[derive(Default)]
struct Upstream {
    connection: Option<Connection<Body>>,
    /// Dropped with the client, so that nobody goes on looking for a leader on its behalf.
    passage: Option<Box<dyn Send + Sync>>,
}

impl Site {
    /// Serves a client of a node that does not lead, for `Endpoint::stand_by`.
    ///
    /// `own` gets the path of each `GET`, and may answer it for this node. The client sees that
    /// answer only once it has logged in. All other requests go to the leader.
    pub async fn stand_by(
        &self,
        socket: Socket,
        peer: SocketAddr,
        relay: Relay,
        own: fn(&str, &Relay) -> Option<Response>,
    ) {
        let shutdown = relay.shutdown().clone();
        let standby = Standby {
            site: self.clone(),
            relay,
            own,
            peer,
            leader: Mutex::default(),
        };
        let router = Router::new().fallback(answer).with_state(Arc::new(standby));
        let handler = self.router_handler(router, None, &shutdown);
        Arc::new(handler).handle(socket, peer).await;
    }
}

async fn answer(
    State(standby): State<Arc<Standby>>,
    mut request: Request,
) -> Result<Response, ApiError> {
    let Standby {
        site,
        relay,
        own,
        peer,
        ..
    } = &*standby;
    site.check_origin(request.headers())?;
    let path = request.uri().path();
    let is_open = site.dialect.open_paths.contains(&path);
    // A node that has been elected since this client connected has a broker to answer for it.
    let may_answer = matches!(*request.method(), Method::GET | Method::HEAD) && !relay.has_broker();
    let Some(own) = may_answer.then(|| own(path, relay)).flatten() else {
        return standby.forward(request).await.map_err(|error| {
            let cause =
                format!("the leader did not answer, and may or may not have done this: {error}");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, cause)
        });
    };
    if relay.needs_login() && !is_open {
        let (user, password) = take_credentials(&mut request)?;
        relay.log_in(&user, &password, *peer).await?;
    }
    Ok(own)
}

impl Standby {
    async fn forward(&self, request: Request) -> hyper::Result<Response> {
        let Upstream {
            connection: kept,
            passage,
        } = &mut *self.leader.lock().await;
        let leader = match Connection::reuse(kept).await {
            Some(leader) => leader,
            None => {
                let (socket, task) = self.relay.connect(self.peer);
                *passage = Some(Box::new(task));
                Connection::over(socket).await?
            }
        };
        Ok(kept.insert(leader).send(request).await?.map(Body::new))
    }
}
