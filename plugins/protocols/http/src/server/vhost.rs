//! The parameter `vhost`, which every route takes.

use axum::extract::{FromRequestParts, Request};
use broker_core::Broker;
use broker_core::inspect::Overview;
use hyper::http::request::Parts;
use postyard_httpd::query::{decode, pairs};
use postyard_httpd::{ApiError, Caller};

use super::openapi::{Field, fields};
use super::routes::HEALTH_PATH;

pub(super) const VHOST: Field = fields! {
    /// The virtual host. By default it is the listener's, or all that the caller may see for the
    /// overview, connections, definitions and metrics
    vhost: Text,
}[0];

/// Marks a request that names its virtual host.
#[derive(Clone)]
struct IsNamed;

/// Moves the request's [`Caller`] to the virtual host that it names.
pub(super) async fn enter(mut request: Request) -> Result<Request, ApiError> {
    let Some(name) =
        named_in(request.uri().query())?.filter(|_| request.uri().path() != HEALTH_PATH)
    else {
        return Ok(request);
    };
    if let Some(Caller(broker)) = request.extensions_mut().get_mut() {
        *broker = broker.in_vhost(&name)?;
    }
    request.extensions_mut().insert(IsNamed);
    Ok(request)
}

fn named_in(query: Option<&str>) -> Result<Option<String>, ApiError> {
    let mut values = pairs(query.unwrap_or_default()).filter(|(name, _)| *name == VHOST.name);
    let name = values
        .next()
        .map(|(_, value)| String::from_utf8(decode(value)));
    if values.next().is_some() {
        return Err(ApiError::bad_request("parameter `vhost` is given twice"));
    }
    name.transpose()
        .map_err(|_| ApiError::bad_request("vhost: expected UTF-8 text"))
}

/// The caller of a route that covers every virtual host they may see, unless the request names one.
pub(super) struct View {
    pub(super) broker: Broker,
    pub(super) is_narrowed: bool,
}

impl View {
    pub(super) fn vhosts(&self) -> Vec<Broker> {
        if self.is_narrowed {
            vec![self.broker.clone()]
        } else {
            self.broker.vhosts()
        }
    }

    pub(super) fn covers(&self, vhost: &str) -> bool {
        !self.is_narrowed || vhost == self.broker.vhost()
    }

    /// The broker's figures, with the counts of only the named virtual host.
    pub(super) fn overview(&self) -> Result<Overview, ApiError> {
        let mut whole = self.broker.overview()?;
        if self.is_narrowed {
            let own = self.broker.inspect_vhost()?;
            (whole.totals, whole.rates, whole.clients) = (own.totals, own.rates, own.clients);
            (whole.exchanges, whole.queues, whole.bindings) =
                (own.exchanges, own.queues, own.bindings);
        }
        Ok(whole)
    }
}

impl<S: Sync> FromRequestParts<S> for View {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let Caller(broker) = Caller::from_request_parts(parts, state).await?;
        Ok(Self {
            broker,
            is_narrowed: parts.extensions.get::<IsNamed>().is_some(),
        })
    }
}
