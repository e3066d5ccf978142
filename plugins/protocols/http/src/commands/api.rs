//! The commands' connection to a broker's HTTP listener.

use std::fmt::Display;
use std::mem;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use base64ct::{Base64, Encoding};
use broker_core::net::Address;
use broker_core::net::client::{Security, Tls};
use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, HeaderValue};
use hyper::http::request;
use hyper::{Method, Request, Response, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use postyard_cli::{check_protocol, escape};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::time::timeout;

use crate::MAX_PAGE;
use crate::client::{Client, ClientError};

const MAX_RESPONSE_BYTES: usize = 256 << 20;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const NOT_A_BROKER: &str = "the response is not a broker's; check --broker";
pub(super) const RABBITMQ_API: &str =
    "that port speaks RabbitMQ's management API; give the address of an http listener";

pub(super) struct Api {
    client: Client,
    access: Access,
    is_first_request: bool,
}

#[derive(Clone)]
struct Access {
    broker: Address,
    tls: Option<Tls>,
    authorization: Option<HeaderValue>,
    vhost: Option<String>,
}

/// The broker answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
struct Refusal {
    status: StatusCode,
    cause: String,
}

/// Whether the broker refused a request with this status.
pub(super) fn has_status(error: &anyhow::Error, status: StatusCode) -> bool {
    error
        .downcast_ref::<Refusal>()
        .is_some_and(|refusal| refusal.status == status)
}

/// A name or a value, as it is written in a path or a query.
pub(super) fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

/// Adds a parameter to a path, if it has a value.
pub(super) fn with_parameter(path: &str, name: &str, value: Option<impl ToString>) -> String {
    let joint = if path.contains('?') { '&' } else { '?' };
    match value {
        Some(value) => format!("{path}{joint}{name}={}", encode(&value.to_string())),
        None => path.into(),
    }
}

impl Api {
    pub(super) fn new(
        broker: Address,
        Security {
            credentials,
            tls,
            vhost,
            ..
        }: Security,
    ) -> anyhow::Result<Self> {
        let authorization = credentials.map(|login| {
            let pair = format!("{}:{}", login.user(), login.password());
            HeaderValue::try_from(format!("Basic {}", Base64::encode_string(pair.as_bytes())))
        });
        Ok(Self::with(Access {
            broker,
            tls,
            vhost,
            authorization: authorization.transpose()?,
        }))
    }

    /// The same broker and login, on a connection of its own.
    pub(super) fn another(&self) -> Self {
        Self::with(self.access.clone())
    }

    fn with(access: Access) -> Self {
        Self {
            client: Client::new(access.broker.clone(), None).with_tls(access.tls.clone()),
            access,
            is_first_request: true,
        }
    }

    /// The virtual host, if `--vhost` names one.
    pub(super) fn vhost(&self) -> Option<&str> {
        self.access.vhost.as_deref()
    }

    pub(super) async fn get<T: DeserializeOwned>(&mut self, path: &str) -> anyhow::Result<T> {
        self.ask(Method::GET, path, "").await
    }

    /// Like [`get`](Self::get), with `None` for what does not exist.
    pub(super) async fn find(&mut self, path: &str) -> anyhow::Result<Option<Value>> {
        match self.get(path).await {
            Err(error) if has_status(&error, StatusCode::NOT_FOUND) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Every page of a list.
    pub(super) async fn list(&mut self, path: &str) -> anyhow::Result<Vec<Value>> {
        let (path, mut all) = (with_parameter(path, "limit", Some(MAX_PAGE)), Vec::new());
        loop {
            let page = with_parameter(&path, "offset", Some(all.len()));
            let page: Vec<Value> = self.get(&page).await?;
            let is_last = page.len() < MAX_PAGE;
            all.extend(page);
            if is_last {
                return Ok(all);
            }
        }
    }

    pub(super) async fn put(&mut self, path: &str, body: &Value) -> anyhow::Result<Value> {
        self.ask(Method::PUT, path, body.to_string()).await
    }

    pub(super) async fn delete(&mut self, path: &str) -> anyhow::Result<Value> {
        self.ask(Method::DELETE, path, "").await
    }

    /// A [call](Self::call) that the broker should answer soon.
    pub(super) async fn ask<T: DeserializeOwned>(
        &mut self,
        method: Method,
        path: &str,
        body: impl Into<Bytes>,
    ) -> anyhow::Result<T> {
        let head = Request::builder().method(method).uri(path);
        let answer = timeout(REQUEST_TIMEOUT, self.call(head, body.into())).await;
        answer.ok().context(
            "the broker does not answer; check --broker, and whether the request took effect",
        )?
    }

    /// Reads the response as JSON, or as null if it has no content. There is no time limit.
    pub(super) async fn call<T: DeserializeOwned>(
        &mut self,
        head: request::Builder,
        body: Bytes,
    ) -> anyhow::Result<T> {
        read(self.open(head, body).await?).await
    }

    /// Returns a successful response, with its body still to be read. There is no time limit.
    pub(super) async fn open(
        &mut self,
        mut head: request::Builder,
        body: Bytes,
    ) -> anyhow::Result<Response<Incoming>> {
        #[derive(Deserialize)]
        struct ErrorBody {
            error: String,
            reason: Option<String>,
        }

        if let Some(uri) = head.uri_ref() {
            let uri = with_parameter(&uri.to_string(), "vhost", self.vhost());
            head = head.uri(uri);
        }
        if let Some(authorization) = &self.access.authorization {
            head = head.header(AUTHORIZATION, authorization);
        }
        let response = self.send(head, body).await?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let ErrorBody { error, reason } = read(response).await?;
        ensure!(reason.is_none(), RABBITMQ_API);
        let cause = match status {
            StatusCode::UNAUTHORIZED => {
                "the broker wants a valid login; check --user and POSTYARD_PASSWORD".into()
            }
            _ => escape(&error),
        };
        Err(Refusal { status, cause }.into())
    }

    async fn send(
        &mut self,
        head: request::Builder,
        body: Bytes,
    ) -> anyhow::Result<Response<Incoming>> {
        let Access { broker, tls, .. } = &self.access;
        let sending = self.client.send(head, body);
        let sent = if mem::take(&mut self.is_first_request) {
            let is_suspect = |error: &ClientError| matches!(error, ClientError::Response(_));
            check_protocol((broker, tls.as_ref()), "HTTP", sending, is_suspect).await?
        } else {
            sending.await
        };
        sent.map_err(|error| match error {
            ClientError::Request(_) => anyhow!(error),
            ClientError::Tls(..) => anyhow!("{error}; check --ca, and that the listener has `tls`"),
            ClientError::Response(_) if tls.is_none() => anyhow!(
                "{error}; check that --broker is an http listener, and whether it needs --tls"
            ),
            _ => anyhow!("{error}; check that a broker has an http listener at --broker"),
        })
    }
}

async fn read<T: DeserializeOwned>(response: Response<Incoming>) -> anyhow::Result<T> {
    let is_empty = response.status() == StatusCode::NO_CONTENT;
    let body = Limited::new(response.into_body(), MAX_RESPONSE_BYTES).collect();
    let body = body
        .await
        .map_err(|error| anyhow!("cannot read the response: {error}"))?
        .to_bytes();
    let json: &[u8] = if is_empty { b"null" } else { &body };
    serde_json::from_slice(json).ok().context(NOT_A_BROKER)
}
