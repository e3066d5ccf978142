//! Who is calling, and what the path names.

use std::net::SocketAddr;

use axum::extract::{FromRequestParts, Path};
use broker_core::Broker;
use hyper::StatusCode;
use hyper::http::request::Parts;
use serde::de::DeserializeOwned;

use super::error::ApiError;
use crate::NAME;

/// A connection's handle, which only [`Caller`] can take out.
#[derive(Clone)]
pub(super) struct ConnectionBroker(Broker);

impl ConnectionBroker {
    pub(super) fn new(broker: &Broker, peer: SocketAddr) -> Self {
        Self(broker.for_client(NAME, Some(peer)))
    }
}

/// The broker, acting for whoever sent the request. It is a handler's only way to one.
pub(super) struct Caller(pub(super) Broker);

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let broker = parts.extensions.get().map(|ConnectionBroker(broker)| Self(broker.clone()));
        broker.ok_or_else(|| {
            ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "the request has no connection")
        })
    }
}

/// Like [`Path`], and refused in JSON.
pub(super) struct Named<T>(pub(super) T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Named<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        match Path::from_request_parts(parts, state).await {
            Ok(Path(name)) => Ok(Self(name)),
            Err(rejection) => Err(ApiError::new(rejection.status(), rejection.body_text())),
        }
    }
}
