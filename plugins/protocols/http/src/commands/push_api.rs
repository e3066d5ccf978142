//! The calls that `postyard push` makes.

use bytes::Bytes;
use hyper::{Request, StatusCode};
use serde::Deserialize;
use serde_json::Value;

use super::api::{Api, encode, has_status};
use crate::push::Report;

const SUBSCRIPTIONS: &str = "/api/subscriptions";

#[derive(Deserialize)]
struct Created {
    id: u64,
}

impl Api {
    pub(super) async fn subscribe(&mut self, settings: Value) -> anyhow::Result<u64> {
        let body = settings.to_string().into();
        let Created { id } = self.call(Request::post(SUBSCRIPTIONS), body).await?;
        Ok(id)
    }

    pub(super) async fn has_subscription(&mut self, id: u64) -> anyhow::Result<bool> {
        let all = self.list(SUBSCRIPTIONS).await?;
        Ok(all.iter().any(|subscription| subscription["id"] == id))
    }

    /// One that is already gone is no error.
    pub(super) async fn unsubscribe(&mut self, id: u64) -> anyhow::Result<()> {
        match self.delete(&format!("{SUBSCRIPTIONS}/{id}")).await {
            Err(error) if has_status(&error, StatusCode::NOT_FOUND) => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    pub(super) async fn publish(
        &mut self,
        exchange: &str,
        key: &str,
        body: Bytes,
    ) -> anyhow::Result<u64> {
        let (exchange, key) = (encode(exchange), encode(key));
        let head = Request::post(format!("/api/exchanges/{exchange}/publish?key={key}"));
        let Created { id } = self.call(head, body).await?;
        Ok(id)
    }

    /// Waits a while for more than `seen` subscribers to be settled.
    pub(super) async fn receipts(&mut self, message: u64, seen: usize) -> anyhow::Result<Report> {
        let head = Request::get(format!("/api/receipts/{message}?seen={seen}"));
        self.call(head, Bytes::new()).await
    }
}
