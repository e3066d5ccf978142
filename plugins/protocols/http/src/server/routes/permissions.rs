//! What each user may do in one virtual host.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use broker_core::Broker;
use broker_core::spec::{Permissions, UserSpec};
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde::Serialize;
use serde_json::json;

use super::users;
use crate::server::openapi::{JSON, Route, Schema, object};
use crate::server::page::{NAMED_PAGE, Page};
use crate::server::query::OnlyVhost;
use crate::server::{App, settings};

const PATH: &str = "/api/permissions/{user}";
const WHAT: &str = "permissions here for user";

pub(super) const RULES: Schema = Schema::OneOf(&["postyard", "rabbitmq"]);

const PATTERNS: Schema = object! {
    /// A regular expression for names, as are write and read. An empty one permits nothing
    configure: Text,
    write: Text,
    read: Text,
    /// Patterns for the keys that they may publish and bind with, on these topic exchanges
    topics[optional]: List(&object! { exchange: Text, write[optional]: Text, read[optional]: Text }),
    rules[optional]: RULES,
};

pub(super) const PERMISSIONS: Schema =
    Schema::Component("Permissions", &Schema::Partial(&PATTERNS));
const GRANT: Schema = Schema::Component(
    "Grant",
    &Schema::Joined(&[object! { user: Text, vhost: Text }, PATTERNS]),
);

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/permissions",
            list,
            "The users who have been given permissions in the virtual host",
        )
        .query(&NAMED_PAGE)
        .gives_page("In order of user", &GRANT),
        Route::new(Method::GET, PATH, one, "One user's permissions").gives(
            200,
            "The permissions",
            GRANT,
        ),
        Route::new(
            Method::PUT,
            PATH,
            put,
            "Replace a user's permissions and topic permissions",
        )
        .takes(JSON, PERMISSIONS)
        .gives_stored(GRANT),
        Route::new(
            Method::DELETE,
            PATH,
            delete,
            "Take a user's permissions away",
        )
        .gives_nothing("They are gone"),
    ]
}

fn show(user: &str, vhost: &str, permissions: &Permissions) -> impl Serialize + use<> {
    settings::show(permissions, json!({ "user": user, "vhost": vhost }))
}

fn find(broker: &Broker, user: &str) -> Result<Option<Permissions>, ApiError> {
    Ok(users::find(broker, user)?
        .spec
        .vhosts
        .get(broker.vhost())
        .cloned())
}

async fn list(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let (page, is_wanted) = Page::named(&uri)?;
    let write = move || {
        let (users, vhost) = (broker.users()?, broker.vhost());
        let wanted = users.iter().filter(|user| is_wanted(&user.spec.name));
        let granted =
            wanted.filter_map(|user| Some((&user.spec.name, user.spec.vhosts.get(vhost)?)));
        Ok(page.of(granted, |(user, permissions)| {
            show(user, vhost, permissions)
        }))
    };
    app.workers.render(write).await
}

async fn one(
    Caller(broker): Caller,
    Named(name): Named<String>,
    _: OnlyVhost,
) -> Result<Response, ApiError> {
    let permissions = find(&broker, &name)?.ok_or_else(|| settings::missing(WHAT, &name))?;
    Ok(reply(
        StatusCode::OK,
        &show(&name, broker.vhost(), &permissions),
    ))
}

async fn put(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    _: OnlyVhost,
    body: Body,
) -> Result<Response, ApiError> {
    let is_new = find(&broker, &name)?.is_none();
    let permissions = app.read_table(&broker, body).await?.parse()?;
    let (shown, vhost) = (
        show(&name, broker.vhost(), &permissions),
        broker.vhost().to_owned(),
    );
    broker
        .update_user(&name, |user| drop(user.vhosts.insert(vhost, permissions)))
        .await?;
    Ok(settings::stored(is_new, &shown))
}

async fn delete(
    Caller(broker): Caller,
    Named(name): Named<String>,
    _: OnlyVhost,
) -> Result<StatusCode, ApiError> {
    let (user, vhost) = (users::find(&broker, &name)?.spec, broker.vhost().to_owned());
    let existed = user.admin || user.vhosts.contains_key(&vhost);
    if existed {
        broker
            .update_user(&name, move |user| revoke(user, vhost))
            .await?;
    }
    settings::deleted(existed, WHAT, &name)
}

/// An admin keeps an empty entry, because without one they could do everything there.
fn revoke(user: &mut UserSpec, vhost: String) {
    if user.admin {
        user.vhosts.insert(vhost, Permissions::default());
    } else {
        user.vhosts.remove(&vhost);
    }
}
