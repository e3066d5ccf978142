//! Listing, declaring, changing and deleting queues.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use broker_core::inspect::QueueInfo;
use broker_core::spec::QueueSpec;
use broker_core::{Broker, BrokerError, QueueStats, Receipt};
use futures_util::future::try_join_all;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde::Serialize;
use serde_json::{Value, json};

use crate::server::openapi::{Field, JSON, Route, Schema, fields, object};
use crate::server::page::{NAMED_PAGE, Page, name_filter};
use crate::server::query::parameters;
use crate::server::totals::Scope;
use crate::server::{App, settings};

const PATH: &str = "/api/queues/{name}";

pub(super) const OVERFLOW: Schema = Schema::OneOf(&[
    "block",
    "reject",
    "reject-dead-letter",
    "drop-oldest",
    "delete",
]);

const SETTINGS: Schema = object! {
    name: Text,
    durable: Boolean,
    store_transient: Boolean,
    kind: OneOf(&["queue", "stream"]),
    max_length: OrNull(&Integer),
    max_bytes: OrNull(&Size),
    max_age: OrNull(&Period),
    overflow: OVERFLOW,
    ttl: OrNull(&Period),
    expires: OrNull(&Period),
    max_priority: Integer,
    delivery_limit: OrNull(&Integer),
    retry_backoff: List(&Period),
    dead_letter: OrNull(&object! { exchange: Text, key[optional]: OrNull(&Text) }),
    single_active_consumer: Boolean,
    consumer_timeout: OrNull(&Period),
    /// An application's own values, which have no effect
    arguments: AnyObject,
    auto_delete: Boolean,
    /// Whether a policy's overflow replaces this one
    overflow_by_policy: Boolean,
};

const FIGURES: Schema = object! {
    vhost: Text,
    /// The policy that applies
    policy: OrNull(&Text),
    /// The settings with the policy's added
    effective: SETTINGS,
    /// Events a second, over the last 5 s
    rates: Events(Scope::Queue, &Number),
    exclusive: Boolean,
    /// ready + delayed + storing + unacked
    depth: Integer,
    ready: Integer,
    delayed: Integer,
    /// Waiting for the journal
    storing: Integer,
    unacked: Integer,
    bytes: Integer,
    consumers: Integer,
    blocked_publishers: Integer,
    /// Counts since it was declared, or the broker started
    totals: Events(Scope::Queue, &Integer),
};

const QUEUE: Schema = Schema::Component("Queue", &Schema::Joined(&[SETTINGS, FIGURES]));
const DECLARATION: Schema = Schema::Component(
    "QueueSettings",
    &Schema::Joined(&[Schema::Partial(&SETTINGS), settings::SOURCES]),
);

const LIST: [Field; 4] = {
    let [limit, offset, name] = NAMED_PAGE;
    let [sort] = fields! { sort: OneOf(&["name", "depth", "ready", "unacked", "consumers"]) };
    [limit, offset, name, sort]
};

const DECLARE: [Field; 2] = fields! {
    /// Make a change even if it could discard messages. Otherwise it gets 409
    accept_loss: Boolean,
    /// 409 if it exists with other settings
    no_change: Boolean,
};

const DELETE: [Field; 2] = fields! {
    /// 409 if it holds messages
    if_empty: Boolean,
    /// 409 if it has consumers
    if_unused: Boolean,
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/api/queues", list, "Queues and streams")
            .query(&LIST)
            .gives_page("In order of name, or of `sort` with the most first", &QUEUE),
        Route::new(Method::GET, PATH, one, "One queue").gives(200, "The queue", QUEUE),
        Route::new(
            Method::PUT,
            PATH,
            declare,
            "Declare a queue, or replace its settings. A change of kind or durable gets 409",
        )
        .query(&DECLARE)
        .takes(JSON, DECLARATION)
        .gives_stored(QUEUE),
        Route::new(
            Method::DELETE,
            PATH,
            delete,
            "Delete a queue with its messages",
        )
        .query(&DELETE)
        .gives_nothing("It is gone"),
    ]
}

fn show(
    vhost: &str,
    QueueInfo {
        effective,
        policy,
        rates,
        spec,
        stats,
        totals,
        blocked_publishers,
        ..
    }: QueueInfo,
) -> impl Serialize + use<> {
    let figures = json!({
        "vhost": vhost,
        "policy": policy.as_ref().map(|policy| &policy.name),
        "effective": settings::show(&*effective, Value::Null),
        "rates": Scope::Queue.show_rates(&rates),
        "exclusive": spec.exclusive,
        "depth": stats.depth(),
        "ready": stats.ready,
        "delayed": stats.delayed,
        "storing": stats.storing,
        "unacked": stats.unacked,
        "bytes": stats.bytes,
        "consumers": stats.consumers,
        "blocked_publishers": blocked_publishers,
        "totals": Scope::Queue.show(&totals),
    });
    settings::show(&*spec, figures)
}

/// The figure to sort by. Queues that tie stay in order of name.
fn sort_key(order: &str) -> Option<fn(&QueueStats) -> u64> {
    Some(match order {
        "name" => |_| 0,
        "depth" => |stats| stats.depth(),
        "ready" => |stats| stats.ready,
        "unacked" => |stats| stats.unacked,
        "consumers" => |stats| stats.consumers as u64,
        _ => return None,
    })
}

async fn list(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [limit, offset, name, sort] = parameters(uri.query(), LIST)?;
    let (page, is_wanted) = (Page::new(&limit, &offset)?, name_filter(&name));
    let figure = sort.parse(
        "`name`, `depth`, `ready`, `unacked` or `consumers`",
        sort_key,
    )?;
    let write = move || {
        let mut queues = broker.inspect_queues();
        queues.retain(|queue| is_wanted(&queue.spec.name));
        if let Some(figure) = figure {
            queues.sort_by_key(|queue| Reverse(figure(&queue.stats)));
        }
        Ok(page.of(queues, |queue| show(broker.vhost(), queue)))
    };
    app.workers.render(write).await
}

async fn one(Caller(broker): Caller, Named(name): Named<String>) -> Result<Response, ApiError> {
    Ok(reply(
        StatusCode::OK,
        &show(broker.vhost(), broker.inspect_queue(&name)?),
    ))
}

async fn declare(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    uri: Uri,
    body: Body,
) -> Result<Response, ApiError> {
    let [accept_loss, no_change] = parameters(uri.query(), DECLARE)?;
    let (accepts_loss, may_change) = (accept_loss.is_true()?, !no_change.is_true()?);
    let body = app.read_table(&broker, body).await?;
    let (mut spec, sources): (QueueSpec, _) = settings::read(&name, body)?;
    spec.durable = spec.is_durable();
    let work = move || {
        sources.check(&broker)?;
        if let Some(route) = &spec.dead_letter {
            settings::require_exchange(&broker, "dead_letter.exchange", &route.exchange)?;
        }
        let is_new = broker.inspect_queue(&name).is_err();
        let applied = apply_settings(&broker, &spec, may_change, accepts_loss)?;
        let mut stored = sources.bind(|binding| broker.bind(&name, binding))?;
        stored.push(applied);
        Ok((
            is_new,
            show(broker.vhost(), broker.inspect_queue(&name)?),
            stored,
        ))
    };
    let (is_new, queue, stored) = app.workers.run(work).await?;
    try_join_all(stored).await?;
    Ok(settings::stored(is_new, &queue))
}

/// Gives the queue these settings, whether or not it exists.
fn apply_settings(
    broker: &Broker,
    spec: &QueueSpec,
    may_change: bool,
    accepts_loss: bool,
) -> Result<Receipt, ApiError> {
    let existing = broker.declare_queue(spec)?.spec;
    let subject = format!("queue `{}`", spec.name);
    settings::refuse_changes(&subject, (&*existing, spec), |key| {
        !may_change || matches!(key, "kind" | "durable")
    })?;
    let changed = if accepts_loss {
        broker.reconfigure_queue_accepting_loss(spec)
    } else {
        broker.reconfigure_queue(spec)
    };
    changed.map_err(|error| match error {
        BrokerError::WouldDiscard { .. } => ApiError::from(error).with_advice(
            "empty it first, or add ?accept_loss=true (to the command, --accept-loss)",
        ),
        _ => error.into(),
    })
}

async fn delete(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    uri: Uri,
) -> Result<StatusCode, ApiError> {
    let [if_empty, if_unused] = parameters(uri.query(), DELETE)?;
    let (if_empty, if_unused) = (if_empty.is_true()?, if_unused.is_true()?);
    let work = move || {
        let mut obstacle = "";
        let agrees = |stats: &QueueStats| {
            if if_empty && stats.depth() > 0 {
                obstacle = "messages";
            } else if if_unused && stats.consumers > 0 {
                obstacle = "consumers";
            }
            obstacle.is_empty()
        };
        let deleted = broker.delete_queue_if(&name, agrees)?;
        deleted.ok_or_else(|| ApiError::conflict(format!("queue `{name}` has {obstacle}")))
    };
    app.workers.run(work).await?.await?;
    Ok(StatusCode::NO_CONTENT)
}
