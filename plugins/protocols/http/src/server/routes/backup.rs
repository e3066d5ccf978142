//! A backup, sent as fast as the client reads it.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use broker_core::BrokerError;
use futures_util::stream;
use hyper::Method;
use postyard_httpd::{ApiError, Caller, Document};

use crate::server::openapi::Route;
use crate::server::query::OnlyVhost;

const MEDIA_TYPE: &str = "application/octet-stream";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/backup",
            backup,
            "A backup of all virtual hosts. It answers 429 while another is being taken",
        )
        .gives_text(MEDIA_TYPE, "The file that `postyard restore` reads"),
    ]
}

async fn backup(Caller(broker): Caller, _: OnlyVhost) -> Result<Response, ApiError> {
    // An error breaks the connection, so no client takes part of a backup for the whole.
    let chunks = stream::try_unfold(broker.backup().await?, |mut backup| async move {
        let chunk = backup.next_chunk().await?;
        Ok::<_, BrokerError>(chunk.map(|chunk| (chunk, backup)))
    });
    let headers = Document::new(MEDIA_TYPE, "").into_response();
    Ok(headers.map(|_| Body::from_stream(chunks)))
}
