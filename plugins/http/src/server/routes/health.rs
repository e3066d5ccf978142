//! Whether the broker is serving.

use axum::response::Response;
use axum::routing::get;
use hyper::StatusCode;
use serde_json::json;

use super::Routes;
use crate::server::error::reply;

pub(super) fn routes() -> Routes {
    Routes::new().route("/healthz", get(health))
}

async fn health() -> Response {
    reply(StatusCode::OK, &json!({ "status": "ok" }))
}
