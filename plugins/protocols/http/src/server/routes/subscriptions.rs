//! Making, listing and removing push subscriptions.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde::Serialize;
use serde_json::json;

use crate::client::ClientError;
use crate::push::{Settings, Subscription, SubscriptionError};
use crate::server::App;
use crate::server::openapi::{JSON, Route, Schema, object};
use crate::server::page::{PAGE, Page};
use crate::server::query::parameters;

const URL: Schema = object! { url: Text };

const SETTINGS: Schema = object! {
    /// By default `topics`
    exchange: Text,
    /// By default `#`
    key: Text,
    /// By default the listener's push_buffer
    buffer: Integer,
    durable: Boolean,
};

const STATE: Schema = object! {
    id: Integer,
    /// The user who made it
    owner[optional]: Text,
    state: OneOf(&["active", "failing", "suspended"]),
    last_failure[optional]: object! { status[optional]: Integer, error[optional]: Text },
    backlog: Integer,
};

const SUBSCRIPTION: Schema =
    Schema::Component("Subscription", &Schema::Joined(&[URL, SETTINGS, STATE]));
const REQUEST: Schema = Schema::Component(
    "SubscriptionSettings",
    &Schema::Joined(&[URL, Schema::Partial(&SETTINGS)]),
);

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/subscriptions",
            list,
            "Push subscriptions: all for an admin, otherwise the caller's own",
        )
        .query(&PAGE)
        .gives_page("Oldest first", &SUBSCRIPTION),
        Route::new(
            Method::POST,
            "/api/subscriptions",
            subscribe,
            "Have messages posted to a URL",
        )
        .takes(JSON, REQUEST)
        .gives(201, "It is subscribed", object! { id: Integer }),
        Route::new(
            Method::DELETE,
            "/api/subscriptions/{id}",
            unsubscribe,
            "Unsubscribe, and drop the backlog",
        )
        .gives_nothing("It is gone"),
    ]
}

#[derive(Serialize)]
struct Listed {
    #[serde(flatten)]
    subscription: Subscription,
    backlog: u64,
}

async fn list(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let [limit, offset] = parameters(uri.query(), PAGE)?;
    let (page, pushes) = (Page::new(&limit, &offset)?, app.pushes.of(&broker)?);
    let show = |(subscription, backlog)| Listed {
        subscription,
        backlog,
    };
    app.workers
        .render(move || Ok(page.of(pushes.list(&broker), show)))
        .await
}

async fn subscribe(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    body: Body,
) -> Result<Response, ApiError> {
    let mut settings: Settings = app.read_json(&broker, body).await?;
    settings.buffer.get_or_insert(app.push_buffer);
    let id = app.pushes.of(&broker)?.subscribe(&broker, settings).await?;
    Ok(reply(StatusCode::CREATED, &json!({ "id": id })))
}

async fn unsubscribe(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(id): Named<u64>,
) -> Result<StatusCode, ApiError> {
    app.pushes.of(&broker)?.unsubscribe(&broker, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<SubscriptionError> for ApiError {
    fn from(error: SubscriptionError) -> Self {
        match error {
            SubscriptionError::Unknown(_) => Self::not_found(error),
            SubscriptionError::Url(ClientError::NotAllowed(_)) => {
                Self::new(StatusCode::FORBIDDEN, error)
            }
            SubscriptionError::Url(error) => Self::bad_request(error),
            SubscriptionError::Broker(error) => error.into(),
            SubscriptionError::Storage(failure) => failure.into(),
        }
    }
}
