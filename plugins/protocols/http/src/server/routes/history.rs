//! The last hour of a virtual host or a queue.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use broker_core::inspect::Interval;
use hyper::{Method, Uri};
use postyard_httpd::{ApiError, Caller, Document};
use serde_json::{Value, json};

use crate::server::App;
use crate::server::openapi::{Field, Route, Schema, fields, object};
use crate::server::query::parameters;
use crate::server::totals::Scope;

const HISTORY: Schema = object! {
    /// From this time on, no event happened outside the intervals. Times are of the broker's uptime
    since_ms: Integer,
    /// Oldest first. The last one ends at the present
    intervals: List(&object! {
        start_ms: Integer,
        end_ms: Integer,
        counts: Events(Scope::Broker, &Integer),
        /// At its end. Null if it includes queues that the caller cannot see
        depth: OrNull(&object! { ready: Integer, unacked: Integer, delayed: Integer }),
    }),
};

const QUERY: [Field; 1] = fields! {
    /// This queue's, in place of the virtual host's
    queue: Text,
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/history",
            history,
            "The last hour of counts and depth",
        )
        .query(&QUERY)
        .gives(200, "The history", Schema::Component("History", &HISTORY)),
    ]
}

fn show(interval: &Interval) -> Value {
    let depth = interval
        .depth
        .map(|it| json!({ "ready": it.ready, "unacked": it.unacked, "delayed": it.delayed }));
    json!({
        "start_ms": interval.start_ms,
        "end_ms": interval.end_ms,
        "counts": Scope::Broker.show(&interval.counts),
        "depth": depth,
    })
}

async fn history(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [queue] = parameters(uri.query(), QUERY)?;
    let write = move || {
        let history = match queue.text() {
            Some(queue) => broker.queue_history(&queue)?,
            None => broker.history()?,
        };
        Ok(Document::json(&json!({
            "since_ms": history.since_ms,
            "intervals": Value::from_iter(history.intervals.iter().map(show)),
        })))
    };
    app.workers.render(write).await
}
