//! Responses in JSON, and the status that goes with each failure.

use std::fmt::Display;

use axum::response::{IntoResponse, Response};
use broker_core::{BrokerError, PublishError, StorageFailure};
use hyper::StatusCode;
use hyper::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use serde::Serialize;
use serde_json::json;

use crate::client::ClientError;
use crate::push::SubscriptionError;

pub(super) fn reply(status: StatusCode, body: &impl Serialize) -> Response {
    let mut text = serde_json::to_vec(body).expect("responses are plain data");
    text.push(b'\n');
    let headers = [(CONTENT_TYPE, "application/json"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    (status, headers, text).into_response()
}

/// It is sent as `{"error": "<cause>"}`.
#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    cause: String,
}

impl ApiError {
    pub(super) fn new(status: StatusCode, cause: impl Display) -> Self {
        Self { status, cause: cause.to_string() }
    }

    pub(super) fn bad_request(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        reply(self.status, &json!({ "error": self.cause }))
    }
}

impl From<BrokerError> for ApiError {
    fn from(error: BrokerError) -> Self {
        let status = match error {
            BrokerError::NoSuchExchange(_) | BrokerError::NoSuchQueue(_) => StatusCode::NOT_FOUND,
            BrokerError::InternalExchange(_) => StatusCode::FORBIDDEN,
            BrokerError::LimitReached { .. } => StatusCode::TOO_MANY_REQUESTS,
            BrokerError::QueueLocked(_) | BrokerError::ExclusiveConsumer(_) => StatusCode::CONFLICT,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error)
    }
}

impl From<PublishError> for ApiError {
    fn from(error: PublishError) -> Self {
        match error {
            PublishError::Refused(error) => error.into(),
            PublishError::Rejected { .. } => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            _ => Self::bad_request(error),
        }
    }
}

impl From<StorageFailure> for ApiError {
    fn from(failure: StorageFailure) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, failure)
    }
}

impl From<SubscriptionError> for ApiError {
    fn from(error: SubscriptionError) -> Self {
        match error {
            SubscriptionError::Unknown(_) => Self::new(StatusCode::NOT_FOUND, error),
            SubscriptionError::Url(ClientError::NotAllowed(_)) => {
                Self::new(StatusCode::FORBIDDEN, error)
            }
            SubscriptionError::Url(error) => Self::bad_request(error),
            SubscriptionError::Broker(error) => error.into(),
            SubscriptionError::Storage(failure) => failure.into(),
        }
    }
}
