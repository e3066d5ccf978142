//! Whether the broker can do its job.

use axum::response::Response;
use broker_core::Unhealthy;
use broker_core::cluster::Status;
use hyper::{Method, StatusCode};
use postyard_httpd::{ApiError, Caller, reply};
use serde_json::json;

use crate::server::openapi::{Route, object};

pub(in crate::server) const HEALTH_PATH: &str = "/healthz";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            HEALTH_PATH,
            async |Caller(broker)| answer(broker.check_health()),
            "Whether the broker can take messages. If not, it answers 503 with the cause",
        )
        .gives(200, "It can", object! { status: Text }),
    ]
}

/// The answer of a node that does not lead.
pub(super) fn of_node(status: &Status) -> Result<Response, ApiError> {
    answer(status.check_health())
}

fn answer(health: Result<(), Unhealthy>) -> Result<Response, ApiError> {
    health.map_err(|cause| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, cause))?;
    Ok(reply(StatusCode::OK, &json!({ "status": "ok" })))
}
