//! Limits on what routing and the topology may cost.

use broker_core::message::{HeaderValue, Headers, Message};
use broker_core::{BrokerError, PublishError};

use crate::{drain, start, to};

/// `all` leads to the queue `q`, and to so many exchanges of a type, each with these bindings to it.
fn chained(count: usize, settings: &str, binding: &str) -> String {
    let exchanges = (0..count)
        .map(|it| format!(", {{name: e{it}, {settings}, bindings: [{{exchange: all}}]}}"));
    let bindings = (0..count).map(|it| format!(", {{exchange: e{it}, {binding}}}"));
    let (exchanges, bindings): (String, String) = (exchanges.collect(), bindings.collect());
    format!(
        "exchanges: [{{name: all, type: fanout}}{exchanges}]
queues: [{{name: q, bindings: [{{exchange: all}}{bindings}]}}]"
    )
}

fn is_too_costly<T>(outcome: Result<T, PublishError>) -> bool {
    matches!(outcome, Err(PublishError::Refused(BrokerError::RoutingTooCostly(_))))
}

#[tokio::test]
async fn a_message_that_is_too_costly_to_route_reaches_no_queue() {
    let mut headers = Headers::default();
    (0..50_000).for_each(|_| headers.push("h", HeaderValue::Bool(true)));
    let costly = Message::new("all", &[b'k'; 255], b"costly").with_headers(&headers);
    for (settings, binding) in [
        ("type: regex", "key: '^a[a-z]{0,500}$'"),
        ("type: headers", "arguments: {a: 1}"),
        ("type: x-consistent-hash, options: {hash-header: a}", "key: '1'"),
    ] {
        let (broker, _folder) = start(&chained(60, settings, binding)).await;
        assert!(is_too_costly(broker.batch().publish(&costly)), "{settings}");
        assert!(matches!(broker.trace_route(&costly), Err(BrokerError::RoutingTooCostly(_))));
        broker.batch().publish(&Message::new("all", b"k", b"cheap")).unwrap();
        assert_eq!(drain(&broker, "q").await, ["cheap"]);
    }
}

#[tokio::test]
async fn costly_messages_end_a_turn_at_once_and_cannot_all_be_published_together() {
    let (broker, _folder) = start(&chained(10, "type: regex", "key: '^a[a-z]{0,500}$'")).await;
    let costly = Message::new("all", &[b'k'; 255], b"costly");
    assert!(is_too_costly(broker.batch().publish_all(&[costly; 100])));
    assert!(drain(&broker, "q").await.is_empty());

    let mut batch = broker.batch();
    (0..300).for_each(|_| _ = batch.publish(&to("q", "cheap")).unwrap());
    std::thread::sleep(2 * broker_core::TURN);
    batch.publish(&costly).unwrap();
    assert!(batch.is_spent());
}
