//! Tests of the core's API, for what no socket can reach.

mod datagram;
mod dead_letters;
mod format;
mod journal;
mod restart;
mod watchers;

use std::path::Path;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use broker_core::Broker;
use broker_core::consumer::{ConsumeOptions, Consumer, Delivery};
use broker_core::message::Message;
use postyard::Config;

/// How long any one event may take. Only a failing test ever waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

async fn soon<T>(event: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, event).await.expect("it never happened")
}

async fn open(folder: &Path, yaml: &str) -> Broker {
    Broker::open(&Config::from_yaml(yaml, folder).unwrap()).await.unwrap()
}

/// A message for the queue of this name.
fn to<'a>(queue: &'a str, body: &'a str) -> Message<'a> {
    Message::new("default", queue.as_bytes(), body.as_bytes())
}

fn publish(broker: &Broker, messages: &[Message<'_>]) -> broker_core::Receipt {
    let mut batch = broker.batch();
    messages.iter().for_each(|message| _ = batch.publish(message).unwrap());
    batch.finish()
}

fn consume(broker: &Broker, queue: &str, prefetch: u64) -> Consumer {
    let mut options = ConsumeOptions::default();
    options.prefetch = prefetch;
    broker.consume(queue, options).unwrap()
}

/// What `read` makes of each of the next deliveries, of which there must be exactly `count`.
async fn receive<T>(
    consumer: &mut Consumer,
    count: usize,
    mut read: impl FnMut(Delivery<'_>) -> T,
) -> Vec<T> {
    let mut all = Vec::new();
    while all.len() < count {
        soon(consumer.receive(|delivery| all.push(read(delivery)))).await.unwrap();
    }
    assert_eq!(all.len(), count);
    all
}

fn body(delivery: Delivery<'_>) -> String {
    String::from_utf8(delivery.message.body().to_vec()).unwrap()
}

#[track_caller]
fn expect_nothing(consumer: &mut Consumer) {
    let mut cx = Context::from_waker(Waker::noop());
    assert_eq!(consumer.poll_receive(&mut cx, |delivery| panic!("{delivery:?}")), Poll::Pending);
}
