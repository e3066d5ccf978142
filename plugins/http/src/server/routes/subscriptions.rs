//! Making, listing and removing push subscriptions.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use axum::routing::{delete, get};
use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;

use super::Routes;
use crate::push::{Subscription, queue_name};
use crate::server::App;
use crate::server::error::{ApiError, reply};
use crate::server::extract::{Caller, Named};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/api/subscriptions", get(list).post(subscribe))
        .route("/api/subscriptions/{id}", delete(unsubscribe))
}

#[derive(Serialize)]
struct Listed {
    #[serde(flatten)]
    subscription: Subscription,
    backlog: u64,
}

/// Lists those whose queue the caller can see.
async fn list(State(app): State<Arc<App>>, Caller(broker): Caller) -> Response {
    let listed = app.hub.list().into_iter().filter_map(|subscription| {
        let stats = broker.queue_stats(&queue_name(subscription.id)).ok()?;
        let backlog = stats.ready + stats.delayed + stats.storing + stats.unacked;
        Some(Listed { subscription, backlog })
    });
    reply(StatusCode::OK, &listed.collect::<Vec<_>>())
}

async fn subscribe(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    body: Body,
) -> Result<Response, ApiError> {
    let id = app.hub.subscribe(&broker, app.read_json(&broker, body).await?).await?;
    Ok(reply(StatusCode::CREATED, &json!({ "id": id })))
}

async fn unsubscribe(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(id): Named<u64>,
) -> Result<StatusCode, ApiError> {
    app.hub.unsubscribe(&broker, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
