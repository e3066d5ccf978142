//! Following a queue from outside.

use broker_core::spec::QueueSpec;
use tempfile::TempDir;

use crate::{open, soon};

#[tokio::test]
async fn a_watcher_is_no_consumer_and_follows_the_queue_rather_than_its_name() {
    let folder = TempDir::new().unwrap();
    let broker = open(folder.path(), "queues: [{name: log, kind: stream}]").await;
    let watcher = broker.watch_queue("log").unwrap();
    assert_eq!(broker.queue_stats("log").unwrap().consumers, 0);
    assert!(!watcher.is_deleted());

    let replace = async {
        drop(broker.delete_queue("log").unwrap());
        broker.declare_queue(&QueueSpec::new("log")).unwrap();
    };
    tokio::join!(biased; soon(watcher.deleted()), replace);
    soon(watcher.deleted()).await;
    assert!(watcher.is_deleted() && watcher.spec().is_stream());
    assert!(!broker.watch_queue("log").unwrap().is_deleted());
}
