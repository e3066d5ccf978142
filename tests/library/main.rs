//! Tests of the core's API, for what no socket can reach.

mod consumers;
mod datagram;
mod dead_letters;
mod exactly_once;
mod exchanges;
mod fairness;
mod fetching;
mod format;
mod format_2;
mod health;
mod journal;
mod limits;
mod policies;
mod publishing;
mod queues;
mod rebinding;
mod restart;
mod stateful;
mod users;
mod vhosts;
mod watchers;

use std::fs;
use std::future::poll_fn;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use broker_core::consumer::{ConsumeOptions, Consumer, Delivery, Outcome};
use broker_core::message::Message;
use broker_core::{Broker, PublishError};
use postyard::Config;
use tempfile::TempDir;

/// How long any one event may take. Only a failing test ever waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

async fn soon<T>(event: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(TIMEOUT, event)
        .await
        .expect("it never happened")
}

/// Polls until a condition holds, for changes that no event announces.
async fn eventually(is_so: impl Fn() -> bool) {
    let polling = async {
        while !is_so() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    soon(polling).await;
}

async fn open(folder: &Path, yaml: &str) -> Broker {
    Broker::open(&Config::from_yaml(yaml, folder).unwrap())
        .await
        .unwrap()
}

async fn start(yaml: &str) -> (Broker, TempDir) {
    let folder = TempDir::new().unwrap();
    (open(folder.path(), yaml).await, folder)
}

/// Opens a copy of an idle broker's store, which is what a crash would leave.
async fn after_crash(folder: &TempDir, yaml: &str) -> (Broker, TempDir) {
    let copy = TempDir::new().unwrap();
    let [from, to] = [folder, &copy].map(|it| it.path().join("postyard-data/store"));
    fs::create_dir_all(&to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
    (open(copy.path(), yaml).await, copy)
}

/// A message for the queue of this name.
fn to<'a>(queue: &'a str, body: &'a str) -> Message<'a> {
    Message::new("default", queue.as_bytes(), body.as_bytes())
}

fn publish(broker: &Broker, messages: &[Message<'_>]) -> broker_core::Receipt {
    let mut batch = broker.batch();
    for message in messages.iter() {
        batch.publish(message).unwrap();
    }
    batch.finish()
}

/// Publishes the numbers below 400, padded to 4 MB in all, to a broker with 1 MiB of memory.
async fn fill_past_memory(broker: &Broker, folder: &TempDir, queue: &str) {
    for number in 0..400 {
        let body = format!("{number:10000}");
        loop {
            let outcome = broker.batch().publish(&to(queue, &body));
            match outcome {
                Err(PublishError::Blocked(wait)) => soon(wait).await,
                outcome => break assert_eq!(outcome.unwrap(), 1),
            }
        }
    }
    synced(broker).await;
    assert!(spill_files(folder) > 0);
}

fn spill_files(folder: &TempDir) -> usize {
    fs::read_dir(folder.path().join("postyard-data/spill"))
        .unwrap()
        .count()
}

/// Waits until the journal has everything so far.
async fn synced(broker: &Broker) {
    soon(broker.plugin_records("test").put(b"", b""))
        .await
        .unwrap();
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
        soon(consumer.receive(|delivery| all.push(read(delivery))))
            .await
            .unwrap();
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
    assert_eq!(
        consumer.poll_receive(&mut cx, |delivery| panic!("{delivery:?}")),
        Poll::Pending
    );
}

fn fetcher(broker: &Broker, queue: &str) -> Consumer {
    let mut options = ConsumeOptions::default();
    options.subscribes = false;
    broker.consume(queue, options).unwrap()
}

/// The body at the head of the queue, without any padding.
async fn fetch(consumer: &mut Consumer) -> Option<String> {
    let mut found = None;
    let fetching = poll_fn(|cx| consumer.poll_fetch(cx, |delivery| found = Some(body(delivery))));
    assert_eq!(soon(fetching).await, Ok(found.is_some()));
    found.map(|body| body.trim().to_owned())
}

/// Takes all that a queue holds.
async fn drain(broker: &Broker, queue: &str) -> Vec<String> {
    let (mut consumer, mut bodies) = (fetcher(broker, queue), Vec::new());
    while let Some(body) = fetch(&mut consumer).await {
        bodies.push(body);
        consumer.settle_through(u64::MAX, Outcome::Ack);
    }
    bodies
}

/// A fake task that records whether it is woken.
#[derive(Default)]
struct Task(AtomicBool);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Release);
    }
}

impl Task {
    /// A task that waits on a consumer which has nothing for it.
    #[track_caller]
    fn waiting_on(consumer: &mut Consumer, limit: u64) -> Arc<Self> {
        let task = Arc::<Self>::default();
        let waker = Waker::from(Arc::clone(&task));
        let mut cx = Context::from_waker(&waker);
        assert!(
            consumer
                .poll_receive_up_to(&mut cx, limit, |it| panic!("{it:?}"))
                .is_pending()
        );
        task
    }

    fn is_woken(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }
}
