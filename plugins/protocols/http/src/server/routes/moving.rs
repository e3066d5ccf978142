//! Moving messages to another queue, and sending dead letters back.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use broker_core::Move;
use broker_core::net::Shutdown;
use futures_util::{StreamExt, stream};
use hyper::header::CONTENT_TYPE;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::server::App;
use crate::server::openapi::{Field, Route, Schema, fields, object};
use crate::server::query::{Parameter, parameters};

const REPORT_EVERY: Duration = Duration::from_millis(200);

const REDRIVE: [Field; 2] = fields! {
    /// The most to move. By default, all that are ready now
    count: Integer,
    /// Answer with application/x-ndjson: a report on each line, several times a second
    progress: Boolean,
};

const MOVE: [Field; 3] = {
    let [to] = fields! {
        /// The queue that gets them. It is required
        to: Text,
    };
    [to, REDRIVE[0], REDRIVE[1]]
};

const REPORT: Schema = object! {
    /// How many it set out to move
    total: Integer,
    moved: Integer,
    /// Where those went
    queues: List(&object! { queue: Text, count: Integer }),
    /// What stays in the source, and why
    left: List(&object! { reason: Text, count: Integer }),
    done: Boolean,
    /// Why it stopped early
    error: OrNull(&Text),
};

pub(super) fn routes() -> Vec<Route> {
    let routes = [
        Route::new(
            Method::POST,
            "/api/queues/{name}/move",
            move_messages,
            "Move messages to another queue. Closing the connection stops it",
        )
        .query(&MOVE),
        Route::new(
            Method::POST,
            "/api/queues/{name}/redrive",
            redrive,
            "Move each dead letter back to the queue where it was last dead-lettered",
        )
        .query(&REDRIVE),
    ];
    let report = Schema::Component("MoveReport", &REPORT);
    Vec::from(routes.map(|route| route.gives(200, "It has ended", report)))
}

async fn move_messages(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(from): Named<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [to, count, progress] = parameters(uri.query(), MOVE)?;
    let to = to
        .text()
        .ok_or_else(|| ApiError::bad_request("parameter `to` is missing"))?;
    let (count, shows_progress) = (read_count(&count)?, progress.is_true()?);
    let moving = broker.move_messages(&from, &to, count).await?;
    Ok(respond(moving, shows_progress, app.shutdown.clone()).await)
}

async fn redrive(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(from): Named<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [count, progress] = parameters(uri.query(), REDRIVE)?;
    let (count, shows_progress) = (read_count(&count)?, progress.is_true()?);
    let moving = broker.redrive(&from, count).await?;
    Ok(respond(moving, shows_progress, app.shutdown.clone()).await)
}

fn read_count(count: &Parameter) -> Result<Option<u64>, ApiError> {
    count.parse("a number", |text| text.parse().ok())
}

async fn respond(mut moving: Move, shows_progress: bool, shutdown: Shutdown) -> Response {
    if !shows_progress {
        loop {
            if let Some(outcome) = advance(&mut moving, &shutdown).await {
                return reply(StatusCode::OK, &report(&moving, Some(&outcome)));
            }
        }
    }
    let first = report(&moving, None);
    let later = stream::unfold(Some((moving, shutdown)), |state| async {
        let (mut moving, shutdown) = state?;
        let outcome = advance(&mut moving, &shutdown).await;
        let report = report(&moving, outcome.as_ref());
        Some((report, outcome.is_none().then_some((moving, shutdown))))
    });
    let reports = stream::iter([first]).chain(later);
    let lines = reports.map(|report| Ok::<_, Infallible>(format!("{report}\n")));
    let headers = [(CONTENT_TYPE, "application/x-ndjson")];
    (headers, Body::from_stream(lines)).into_response()
}

/// Works until the next report is due. Returns the outcome, if the move has ended.
async fn advance(moving: &mut Move, shutdown: &Shutdown) -> Option<anyhow::Result<()>> {
    let started = Instant::now();
    while started.elapsed() < REPORT_EVERY {
        if shutdown.has_begun() {
            return Some(Err(anyhow::anyhow!("the broker is stopping")));
        }
        match moving.step().await {
            Ok(true) => {}
            ended => return Some(ended.map(drop)),
        }
    }
    None
}

fn report(moving: &Move, outcome: Option<&anyhow::Result<()>>) -> Value {
    let progress = moving.progress();
    let show_queue = |(queue, count)| json!({ "queue": queue, "count": count });
    let show_reason = |(reason, count)| json!({ "reason": reason, "count": count });
    json!({
        "total": progress.total,
        "moved": progress.moved.values().sum::<u64>(),
        "queues": Value::from_iter(progress.moved.iter().map(show_queue)),
        "left": Value::from_iter(progress.left.iter().map(show_reason)),
        "done": outcome.is_some(),
        "error": outcome.and_then(|outcome| outcome.as_ref().err()).map(ToString::to_string),
    })
}
