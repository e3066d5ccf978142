//! Background tasks, such as bridges. Each type that is linked has routes under its own name.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use broker_core::Broker;
use broker_core::table::OptionError;
use broker_core::task::TaskInfo;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde::Serialize;
use serde_json::json;

use crate::server::openapi::{JSON, Route, Schema, object};
use crate::server::page::{NAMED_PAGE, Page};
use crate::server::query::OnlyVhost;
use crate::server::{App, settings};

const FIELDS: Schema = object! {
    name: Text,
    vhost: Text,
    /// The keys of its entry in the configuration file, without any secret
    options: AnyObject,
    /// Whether the configuration file lists it, so that only the file can change it
    listed: Boolean,
    state: OneOf(&["starting", "running", "retrying", "finished"]),
    /// Why it is retrying
    error: OrNull(&Text),
    /// How many it has handled since it started
    messages: Integer,
};

const TASK: Schema = Schema::Component("Task", &FIELDS);

pub(super) fn routes(kind: &'static str) -> Vec<Route> {
    let (all, named) = (format!("/api/{kind}"), format!("/api/{kind}/{{name}}"));
    let list = move |app, caller, uri| list(kind, app, caller, uri);
    let one = move |caller, name, _: OnlyVhost| one(kind, caller, name);
    let put = move |app, caller, name, _: OnlyVhost, body| put(kind, app, caller, name, body);
    let delete = move |caller, name, _: OnlyVhost| delete(kind, caller, name);
    vec![
        Route::new(
            Method::GET,
            &all,
            list,
            &format!("The {kind}, and how they are doing"),
        )
        .query(&NAMED_PAGE)
        .gives_page("In order of name", &TASK),
        Route::new(Method::GET, &named, one, "One of them").gives(200, "The task", TASK),
        Route::new(
            Method::PUT,
            &named,
            put,
            "Create or replace one. The body has the keys of the configuration file",
        )
        .takes(JSON, Schema::AnyObject)
        .gives_stored(TASK)
        .gives_nothing("It has finished already, and is gone"),
        Route::new(Method::DELETE, &named, delete, "Stop and delete one")
            .gives_nothing("It is gone"),
    ]
}

fn show(task: TaskInfo) -> impl Serialize {
    json!({
        "name": task.spec.name,
        "vhost": task.spec.vhost,
        "options": task.spec.options,
        "listed": task.is_listed,
        "state": task.status.state.name(),
        "error": task.status.error,
        "messages": task.status.messages,
    })
}

fn find(broker: &Broker, kind: &str, name: &str) -> Result<Option<TaskInfo>, ApiError> {
    Ok(broker
        .tasks(kind)?
        .into_iter()
        .find(|task| task.spec.name == name))
}

async fn list(
    kind: &'static str,
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let (page, is_wanted) = Page::named(&uri)?;
    let write = move || {
        let wanted = broker
            .tasks(kind)?
            .into_iter()
            .filter(|task| is_wanted(&task.spec.name));
        Ok(page.of(wanted, show))
    };
    app.workers.render(write).await
}

async fn one(
    kind: &str,
    Caller(broker): Caller,
    Named(name): Named<String>,
) -> Result<Response, ApiError> {
    let task = find(&broker, kind, &name)?.ok_or_else(|| settings::missing("task", &name))?;
    Ok(reply(StatusCode::OK, &show(task)))
}

async fn put(
    kind: &str,
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    body: Body,
) -> Result<Response, ApiError> {
    broker.check_admin()?;
    let mut options = app.read_table(&broker, body).await?;
    settings::set_name(&name, &mut options)?;
    options.remove("name");
    let is_here = options
        .remove("vhost")
        .is_none_or(|given| given == broker.vhost().into());
    OptionError::unless(
        is_here,
        "vhost",
        "it differs from the request's; add ?vhost=",
    )?;
    let is_new = broker.put_task(kind, &name, &options).await?;
    // A task that has finished already has been deleted.
    Ok(match find(&broker, kind, &name)? {
        Some(task) => settings::stored(is_new, &show(task)),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}

async fn delete(
    kind: &str,
    Caller(broker): Caller,
    Named(name): Named<String>,
) -> Result<StatusCode, ApiError> {
    settings::deleted(broker.delete_task(kind, &name).await?, "task", &name)
}
