//! How a message's subscribers have answered.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::response::Response;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use tokio::time::timeout;

use crate::server::App;
use crate::server::openapi::{Field, Route, Schema, fields, object};
use crate::server::query::parameters;

pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) const RECEIPTS: Schema = Schema::List(&Schema::Component("Receipt", &RECEIPT));
const RECEIPT: Schema = object! {
    subscriber: Integer,
    status[optional]: Integer,
    error[optional]: Text,
    pending[optional]: Boolean,
};

const SHOW: [Field; 2] = fields! {
    /// Wait until it is done, or more receipts than this are not pending
    seen: Integer,
    /// 30s by default, and at most 1h
    timeout: Period,
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/receipts/{id}",
            show,
            "How push subscribers answered a message, for its publisher or an admin",
        )
        .query(&SHOW)
        .gives(
            200,
            "The answers so far",
            object! { done: Boolean, receipts: RECEIPTS },
        ),
    ]
}

async fn show(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(id): Named<u64>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [seen, time_limit] = parameters(uri.query(), SHOW)?;
    let time_limit = time_limit.timeout()?.unwrap_or(DEFAULT_TIMEOUT);
    let seen: Option<usize> = seen.parse("a number", |text| text.parse().ok())?;
    let pushes = app.pushes.of(&broker)?;
    let watch = pushes
        .receipts
        .watch(id, Instant::now())
        .ok_or_else(|| ApiError::not_found(format!("no receipt {id}: it is unknown or too old")))?;
    watch
        .owner()
        .check_caller(&broker, format_args!("receipt {id}"))?;
    if let Some(seen) = seen {
        tokio::select! {
            _ = timeout(time_limit, watch.settled(seen.saturating_add(1))) => {}
            () = app.shutdown.begun() => {}
        }
    }
    Ok(reply(StatusCode::OK, &watch.report()))
}
