//! The API, a module for each subject.

mod backup;
mod bindings;
mod cluster;
mod connections;
mod console;
mod definitions;
mod exchanges;
mod health;
mod history;
mod messages;
mod metrics;
mod moving;
mod overview;
mod permissions;
mod policies;
mod publish;
mod queues;
mod receipts;
mod routing;
mod subscriptions;
mod tasks;
mod users;
mod vhosts;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{map_request, map_request_with_state};
use axum::response::{IntoResponse, Response};
use broker_core::protocol::Relay;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Document, reply};

pub(super) use self::health::HEALTH_PATH;
use super::openapi::{self, Route, Schema, object};
use super::{App, vhost};
use crate::push::BROKER_ID_HEADER;

const ERROR: Schema = object! {
    /// The cause
    error: Text,
    /// A message that is queued all the same
    id[optional]: Integer,
    receipts[optional]: receipts::RECEIPTS,
};

fn table() -> Vec<Route> {
    let description = Route::new(
        Method::GET,
        "/api/openapi.json",
        describe,
        "This description",
    );
    let subjects = [
        vec![description.gives(200, "OpenAPI 3.1", Schema::AnyObject)],
        backup::routes(),
        bindings::routes(),
        cluster::routes(),
        connections::routes(),
        definitions::routes(),
        permissions::routes(),
        policies::routes(),
        users::routes(),
        vhosts::routes(),
        exchanges::routes(),
        health::routes(),
        history::routes(),
        messages::routes(),
        metrics::routes(),
        moving::routes(),
        overview::routes(),
        publish::routes(),
        queues::routes(),
        receipts::routes(),
        routing::routes(),
        subscriptions::routes(),
    ];
    let mut table = Vec::from_iter(subjects.into_iter().flatten());
    for kind in postyard_metrics::task_types() {
        // A plugin's task type cannot take the place of one of these routes.
        if !table
            .iter()
            .any(|route| route.path.split('/').nth(2) == Some(kind))
        {
            table.extend(tasks::routes(kind));
        }
    }
    table
}

async fn describe(State(app): State<Arc<App>>) -> Result<Response, ApiError> {
    let write = || {
        Ok(Document::json(&openapi::document(
            &table(),
            Schema::Component("Error", &ERROR),
        )))
    };
    app.workers.render(write).await
}

pub(super) fn all(app: Arc<App>) -> Router {
    let router = openapi::router(table())
        .route_layer(map_request(vhost::enter))
        .merge(console::router())
        .fallback(no_such_path)
        .method_not_allowed_fallback(no_such_method)
        .with_state(Arc::clone(&app));
    app.site
        .guard(router)
        .layer(map_request_with_state(app, refuse_own_pushes))
}

/// What a node that does not lead says about itself. Its console must open while there is no leader.
pub(super) fn on_follower(path: &str, relay: &Relay) -> Option<Response> {
    match path {
        HEALTH_PATH => Some(health::of_node(&relay.status()).into_response()),
        cluster::CLUSTER_PATH => Some(reply(StatusCode::OK, &relay.status())),
        metrics::METRICS_PATH => Some(metrics::node_metrics(&relay.status()).into_response()),
        path => console::console_file(path),
    }
}

async fn refuse_own_pushes(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Request, ApiError> {
    if request.headers().get(BROKER_ID_HEADER) == Some(&app.pushes.broker_id) {
        return Err(ApiError::new(
            StatusCode::LOOP_DETECTED,
            "the broker cannot push to itself",
        ));
    }
    Ok(request)
}

async fn no_such_path(uri: Uri) -> ApiError {
    ApiError::not_found(format!("nothing is at {}", uri.path()))
}

async fn no_such_method(method: Method, uri: Uri) -> ApiError {
    ApiError::new(
        StatusCode::METHOD_NOT_ALLOWED,
        format!("{} does not take {method}", uri.path()),
    )
}
