//! Browsing and purging the messages that wait in a queue.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use base64ct::{Base64, Encoding};
use broker_core::inspect::SampledMessage;
use broker_core::message::Death;
use hyper::{Method, StatusCode, Uri};
use postyard_cli::header_to_json;
use postyard_httpd::{ApiError, Caller, Document, Named, reply};
use serde_json::{Value, json};

use super::bindings::show_key;
use crate::server::App;
use crate::server::openapi::{Field, Route, Schema, fields, object};
use crate::server::query::parameters;

const DEFAULT_LIMIT: usize = 10;
const MAX_LIMIT: usize = 1000;
const DEFAULT_BODY_BYTES: usize = 4096;
const MAX_BODY_BYTES: usize = 1 << 20;

const PATH: &str = "/api/queues/{name}/messages";

const BROWSE: [Field; 2] = fields! {
    limit: Count { default: DEFAULT_LIMIT, most: MAX_LIMIT },
    /// Bodies are cut to this many bytes
    max_body: Count { default: DEFAULT_BODY_BYTES, most: MAX_BODY_BYTES },
};

const MESSAGE: Schema = object! {
    /// In a stream, its offset
    number: Integer,
    exchange: Text,
    key: Text,
    /// The exact key, if it is not UTF-8
    key_base64[optional]: Text,
    /// What it came by
    protocol: Text,
    priority: Integer,
    deliveries: Integer,
    delayed: Boolean,
    headers: AnyObject,
    /// Those of id, correlation_id, content_type, content_encoding, reply_to, type and timestamp
    /// that it has, if any
    properties[optional]: AnyObject,
    /// Where it has been dead-lettered, latest first
    deaths: List(&object! {
        queue: Text,
        reason: Text,
        count: Integer,
        /// As in RFC 3339. This, exchange and key are of the first time
        time: Text,
        exchange: Text,
        key: Text,
    }),
    /// Of the whole body, in bytes
    size: Integer,
    body: Text,
    encoding: OneOf(&["utf-8", "base64"]),
    truncated: Boolean,
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            PATH,
            browse,
            "Browse waiting messages, without consuming or reordering them",
        )
        .query(&BROWSE)
        .gives(
            200,
            "In the order of delivery",
            Schema::List(&Schema::Component("Message", &MESSAGE)),
        ),
        Route::new(Method::DELETE, PATH, purge, "Purge waiting messages").gives(
            200,
            "They are gone",
            object! { purged: Integer },
        ),
    ]
}

async fn browse(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(queue): Named<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [limit, max_body] = parameters(uri.query(), BROWSE)?;
    let limit = limit.number_up_to(MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    let max_body = max_body
        .number_up_to(MAX_BODY_BYTES)?
        .unwrap_or(DEFAULT_BODY_BYTES);
    // The sample is taken on a worker, so that samples do not pile up while they wait for one.
    let runtime = tokio::runtime::Handle::current();
    let write = move || {
        let sample = runtime.block_on(broker.browse(&queue, limit as u64))?;
        Ok(Document::json(&Value::from_iter(
            sample.messages().map(|one| show(one, max_body)),
        )))
    };
    app.workers.render(write).await
}

fn show(
    SampledMessage {
        message,
        number,
        deliveries,
        is_delayed,
        ..
    }: SampledMessage<'_>,
    max_body: usize,
) -> Value {
    let whole = message.body();
    let (body, encoding) = match str::from_utf8(whole) {
        Ok(text) => (
            text[..text.floor_char_boundary(max_body)].to_owned(),
            "utf-8",
        ),
        Err(_) => (
            Base64::encode_string(&whole[..whole.len().min(max_body)]),
            "base64",
        ),
    };
    let (key, key_base64) = show_key(message.key());
    let headers = message
        .headers()
        .map(|(name, value)| (name, header_to_json(value)));
    let mut shown = json!({
        "number": number,
        "exchange": message.exchange(),
        "key": key,
        "protocol": message.origin(),
        "priority": message.priority(),
        "deliveries": deliveries,
        "delayed": is_delayed,
        "headers": Value::from_iter(headers),
        "deaths": Value::from_iter(message.deaths().into_iter().map(show_death)),
        "size": whole.len(),
        "body": body,
        "encoding": encoding,
        "truncated": whole.len() > max_body,
    });
    for (property, value) in message.properties() {
        shown["properties"][property.name()] = header_to_json(value);
    }
    if let Some(exact) = key_base64 {
        shown["key_base64"] = exact.into();
    }
    shown
}

fn show_death(death: Death) -> Value {
    json!({
        "queue": death.queue,
        "reason": death.reason,
        "count": death.count,
        "time": humantime::format_rfc3339_seconds(death.time()).to_string(),
        "exchange": death.exchange,
        "key": String::from_utf8_lossy(&death.key),
    })
}

async fn purge(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(queue): Named<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    // A client that sends a `limit` would lose more than it meant to.
    if parameters(uri.query(), []).is_err() {
        return Err(ApiError::bad_request(
            "a purge drops every waiting message, and takes no parameters but `vhost`",
        ));
    }
    let (purged, stored) = app
        .workers
        .run(move || Ok(broker.purge_queue(&queue)?))
        .await?;
    stored.await?;
    Ok(reply(StatusCode::OK, &json!({ "purged": purged })))
}
