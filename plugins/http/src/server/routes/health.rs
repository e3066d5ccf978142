//! Whether the broker is serving.

use axum::response::Response;
use axum::routing::get;
use hyper::StatusCode;
use serde_json::json;

use super::Routes;
use crate::server::document::reply;
use crate::server::login::OPEN_PATH;

pub(super) fn routes() -> Routes {
    Routes::new().route(OPEN_PATH, get(health))
}

pub(in crate::server) async fn health() -> Response {
    reply(StatusCode::OK, &json!({ "status": "ok" }))
}
