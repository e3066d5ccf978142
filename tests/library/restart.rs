//! Stored state that SMQP does not show.

use std::time::Duration;

use broker_core::consumer::Outcome;
use broker_core::message::{HeaderValue, Headers};
use tempfile::TempDir;

use crate::{body, consume, open, publish, receive, to};

const YAML: &str = "queues: [{name: q, durable: true}, {name: log, kind: stream}]";

#[tokio::test]
async fn each_plugin_gets_its_own_records_back() {
    let folder = TempDir::new().unwrap();
    let broker = open(folder.path(), "").await;
    let (mine, theirs) = (broker.plugin_records("mine"), broker.plugin_records("theirs"));
    drop([mine.put(b"b", b"old"), mine.put(b"b", b"new"), mine.put(b"\xff", b"")]);
    drop([mine.put(b"a", b"gone"), theirs.put(b"a", b"stays")]);
    mine.remove(b"a").await.unwrap();
    broker.close().await.unwrap();

    let broker = open(folder.path(), "").await;
    let expected = [(b"b".to_vec(), b"new".to_vec()), (b"\xff".to_vec(), Vec::new())];
    assert_eq!(broker.plugin_records("mine").all(), expected);
    assert_eq!(broker.plugin_records("theirs").all(), [(b"a".to_vec(), b"stays".to_vec())]);
}

#[tokio::test]
async fn a_message_keeps_every_property() {
    let mut headers = Headers::default();
    headers.push("n", HeaderValue::Int(-1));
    headers.push("raw", HeaderValue::Bytes(b"\0\xff"));
    let message = |queue| {
        let plain = to(queue, "body").with_headers(&headers).with_attachment(b"\0\x01");
        plain.with_origin("own").with_priority(200).with_ttl(Duration::from_millis(134_217_728_000))
    };
    let folder = TempDir::new().unwrap();
    let broker = open(folder.path(), YAML).await;
    publish(&broker, &[message("q"), message("log")]).await.unwrap();
    broker.close().await.unwrap();

    let broker = open(folder.path(), YAML).await;
    for queue in ["q", "log"] {
        let mut consumer = consume(&broker, queue, 1);
        receive(&mut consumer, 1, |delivery| assert_eq!(delivery.message, message(queue))).await;
    }
}

#[tokio::test]
async fn delivery_counts_go_on_from_where_they_were() {
    let folder = TempDir::new().unwrap();
    let broker = open(folder.path(), YAML).await;
    publish(&broker, &[to("q", "twice"), to("q", "once"), to("q", "never")]).await.unwrap();
    let mut consumer = consume(&broker, "q", 2);
    receive(&mut consumer, 2, body).await;
    consumer.settle(1, Outcome::Nack).unwrap();
    consumer.flush();
    assert_eq!(receive(&mut consumer, 1, |delivery| delivery.attempt).await, [2]);
    drop(consumer);
    broker.close().await.unwrap();

    let broker = open(folder.path(), YAML).await;
    let attempts = receive(&mut consume(&broker, "q", 3), 3, |delivery| delivery.attempt).await;
    assert_eq!(attempts, [3, 2, 1]);
}
