//! The reconnecting client against real brokers.

use std::time::Duration;

use postyard_smqp::client::reconnecting::{Client, ConnectOptions};
use postyard_smqp::client::{QueueKind, RefusalKind, Start, SubscribeOptions};
use tokio::time::timeout;

use super::{DOMAIN, Names, QUEUES};
use crate::harness::soon;

async fn connect(names: &Names) -> Client {
    let (broker, name_server) = (DOMAIN.parse().unwrap(), names.address.parse().unwrap());
    Client::connect_with(
        &broker,
        &ConnectOptions::default().with_name_server(name_server),
    )
    .await
    .unwrap()
}

#[tokio::test]
async fn an_empty_broker_is_told_all_that_was_declared() {
    let names = Names::start();
    let mut first = names.broker("");
    let mut client = connect(&names).await;
    client
        .declare_queue("kept", QueueKind::Durable)
        .await
        .unwrap();
    for (exchange, queue) in [("b", "other"), ("a", "kept")] {
        client.declare_exchange(exchange, "direct").await.unwrap();
        client.declare_queue(queue, QueueKind::Plain).await.unwrap();
        client.bind("k").await.unwrap();
    }
    client.bind("dropped").await.unwrap();
    client.unbind("dropped").await.unwrap();
    client.declare_exchange("b", "direct").await.unwrap();
    client.declare_exchange("a", "topic").await.unwrap_err();

    first.kill();
    let second = names.broker("");
    // On a task of its own, to show that it can be.
    let publishing = tokio::spawn(async move {
        client.publish("k", "through b").await.unwrap();
        client.bind("late").await.unwrap();
        client
            .publish("late", "to the current queue")
            .await
            .unwrap();
        client.address().to_string()
    });
    assert_eq!(soon(publishing).await.unwrap(), second.address("smqp"));
    second
        .connect()
        .ok("exchange direct a")
        .ok("publish k through a")
        .ok("publish dropped no");
    second.connect().ok("queue kept durable");
    assert_eq!(second.drain("other"), ["through b"]);
    assert_eq!(second.drain("kept"), ["to the current queue", "through a"]);
}

#[tokio::test]
async fn a_new_connection_uses_the_same_exchange_and_is_mandatory_too() {
    let (names, yaml) = (Names::start(), "exchanges: [{name: x, type: topic}]");
    let mut first = names.broker(yaml);
    let mut client = connect(&names).await;
    client.use_exchange("x").await.unwrap();
    client.set_mandatory(true).await.unwrap();
    first.kill();
    let _second = names.broker(yaml);
    let error = soon(client.publish("k", "m")).await.unwrap_err();
    assert_eq!(error.refusal(), Some(RefusalKind::Unroutable));
}

#[tokio::test]
async fn an_old_tag_settles_nothing_on_a_new_connection() {
    let names = Names::start();
    let mut first = names.broker(QUEUES);
    first.publisher().ok("publish jobs old");
    let mut client = connect(&names).await;
    client
        .declare_queue("jobs", QueueKind::Durable)
        .await
        .unwrap();
    let mut subscription = client.subscribe(SubscribeOptions::default()).await.unwrap();
    let old = soon(subscription.next()).await.unwrap();

    first.kill();
    let second = names.broker(QUEUES);
    second
        .publisher()
        .ok("publish jobs unsettled")
        .ok("publish jobs settled");
    let receiving = tokio::spawn(async move {
        let unsettled = subscription.next().await.unwrap();
        let settled = subscription.next().await.unwrap();
        assert!(old.tag < unsettled.tag);
        subscription.ack(old.tag);
        subscription.ack(settled.tag);
        subscription.stop().await.unwrap().exit().await.unwrap();
    });
    soon(receiving).await.unwrap();
    assert_eq!(second.drain("jobs"), ["unsettled"]);
}

#[tokio::test]
async fn a_reader_from_the_end_misses_nothing_however_often_it_is_cancelled() {
    let names = Names::start();
    let mut broker = names.broker(QUEUES);
    broker.publisher().ok("publish log before");
    let mut client = connect(&names).await;
    client
        .declare_queue("log", QueueKind::Stream)
        .await
        .unwrap();
    // The broker keeps times in milliseconds.
    tokio::time::sleep(Duration::from_millis(2)).await;
    let from_the_end = SubscribeOptions::default().with_start(Start::Next);
    let mut subscription = client.subscribe(from_the_end).await.unwrap();

    broker.crash_and_restart();
    broker.publisher().ok("publish log meanwhile");
    let delivery = soon(async {
        loop {
            if let Ok(delivery) = timeout(Duration::ZERO, subscription.next()).await {
                return delivery.unwrap();
            }
        }
    });
    let delivery = delivery.await;
    assert_eq!((delivery.tag, &delivery.body[..]), (1, &b"meanwhile"[..]));
}
