//! Listing, declaring and deleting exchanges.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use broker_core::Broker;
use broker_core::inspect::ExchangeInfo;
use broker_core::spec::ExchangeSpec;
use futures_util::future::try_join_all;
use hyper::{Method, StatusCode, Uri};
use postyard_httpd::{ApiError, Caller, Named, reply};
use serde::Serialize;
use serde_json::json;

use crate::server::openapi::{Field, JSON, Route, Schema, fields, object};
use crate::server::page::{NAMED_PAGE, Page};
use crate::server::query::parameters;
use crate::server::totals::Scope;
use crate::server::{App, settings};

const PATH: &str = "/api/exchanges/{name}";

const TYPE: Schema = object! { type: Text };

const SETTINGS: Schema = object! {
    name: Text,
    durable: Boolean,
    options: AnyObject,
    alternate: OrNull(&Text),
    internal: Boolean,
    /// An application's own values, which have no effect
    arguments: AnyObject,
    auto_delete: Boolean,
};

const FIGURES: Schema = object! {
    vhost: Text,
    /// The policy that applies
    policy: OrNull(&Text),
    /// The settings that a policy can add, with its own added
    effective: object! { alternate: OrNull(&Text) },
    /// Events a second, over the last 5 s
    rates: Events(Scope::Exchange, &Number),
    /// Bindings that lead from it
    binding_count: Integer,
    /// Whether a key also reaches the queue of that name, with no binding
    routes_by_queue_name: Boolean,
    /// Counts since it was declared, or the broker started
    totals: Events(Scope::Exchange, &Integer),
    /// Counts of what reached it without being published to it
    arrivals: object! { from_exchanges: Integer, dead_letters: Integer },
};

const EXCHANGE: Schema = Schema::Component("Exchange", &Schema::Joined(&[TYPE, SETTINGS, FIGURES]));
const DECLARATION: Schema = Schema::Component(
    "ExchangeSettings",
    &Schema::Joined(&[TYPE, Schema::Partial(&SETTINGS), settings::SOURCES]),
);

const DELETE: [Field; 1] = fields! {
    /// 409 if bindings lead from it
    if_unused: Boolean,
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/api/exchanges", list, "Exchanges")
            .query(&NAMED_PAGE)
            .gives_page("In order of name", &EXCHANGE),
        Route::new(Method::GET, PATH, one, "One exchange").gives(200, "The exchange", EXCHANGE),
        Route::new(
            Method::PUT,
            PATH,
            declare,
            "Declare an exchange. One that exists with other settings gets 409",
        )
        .takes(JSON, DECLARATION)
        .gives_stored(EXCHANGE),
        Route::new(
            Method::DELETE,
            PATH,
            delete,
            "Delete an exchange and its bindings",
        )
        .query(&DELETE)
        .gives_nothing("It is gone"),
        Route::new(Method::GET, "/api/exchange-types", types, "Exchange types").gives(
            200,
            "In order of name",
            Schema::List(&object! { name: Text, summary: Text }),
        ),
    ]
}

fn show(vhost: &str, exchange: ExchangeInfo) -> impl Serialize + use<> {
    let figures = json!({
        "vhost": vhost,
        "policy": exchange.policy.as_ref().map(|policy| &policy.name),
        "effective": { "alternate": exchange.alternate },
        "rates": Scope::Exchange.show_rates(&exchange.rates),
        "binding_count": exchange.bindings,
        "routes_by_queue_name": exchange.routes_by_queue_name,
        "totals": Scope::Exchange.show(&exchange.totals),
        "arrivals": {
            "from_exchanges": exchange.arrivals.from_exchanges,
            "dead_letters": exchange.arrivals.dead_letters,
        },
    });
    settings::show(&*exchange.spec, figures)
}

async fn list(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    uri: Uri,
) -> Result<Response, ApiError> {
    let (page, is_wanted) = Page::named(&uri)?;
    let write = move || {
        let exchanges = broker.inspect_exchanges().into_iter();
        Ok(page.of(
            exchanges.filter(|exchange| is_wanted(&exchange.spec.name)),
            |exchange| show(broker.vhost(), exchange),
        ))
    };
    app.workers.render(write).await
}

async fn one(Caller(broker): Caller, Named(name): Named<String>) -> Result<Response, ApiError> {
    Ok(reply(
        StatusCode::OK,
        &show(broker.vhost(), broker.inspect_exchange(&name)?),
    ))
}

async fn types() -> Response {
    let all = broker_core::exchange::registered().unwrap_or_default();
    let shown = all
        .iter()
        .map(|it| json!({ "name": it.name(), "summary": it.summary() }));
    reply(StatusCode::OK, &Vec::from_iter(shown))
}

async fn declare(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    body: Body,
) -> Result<Response, ApiError> {
    let body = app.read_table(&broker, body).await?;
    let (spec, sources): (ExchangeSpec, _) = settings::read(&name, body)?;
    let work = move || {
        sources.check(&broker)?;
        if let Some(alternate) = &spec.alternate {
            settings::require_exchange(&broker, "alternate", alternate)?;
        }
        let is_new = broker.exchange(&name).is_err();
        let declared = broker.declare_exchange(&spec)?;
        // The broker has compared the types, in whatever case they are written.
        let subject = format!("exchange `{name}`");
        settings::refuse_changes(&subject, (&*declared.spec, &spec), |key| key != "type")?;
        let mut stored = sources.bind(|binding| broker.bind_exchange(&name, binding))?;
        stored.push(declared.receipt);
        Ok((
            is_new,
            show(broker.vhost(), broker.inspect_exchange(&name)?),
            stored,
        ))
    };
    let (is_new, exchange, stored) = app.workers.run(work).await?;
    try_join_all(stored).await?;
    Ok(settings::stored(is_new, &exchange))
}

async fn delete(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
    Named(name): Named<String>,
    uri: Uri,
) -> Result<StatusCode, ApiError> {
    let [if_unused] = parameters(uri.query(), DELETE)?;
    let if_unused = if_unused.is_true()?;
    let delete = if if_unused {
        Broker::delete_exchange_if_unused
    } else {
        Broker::delete_exchange
    };
    app.workers
        .run(move || Ok(delete(&broker, &name)?))
        .await?
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
