//! A broker is unhealthy while its journal does not answer, and once it has failed.

use broker_core::{StorageFailure, Unhealthy};
use tempfile::TempDir;

use crate::journal::gated;
use crate::{eventually, publish, soon, to};

#[tokio::test]
async fn health_follows_the_journal() {
    let folder = TempDir::new().unwrap();
    let (broker, mut appends) = gated(&folder).await;
    let receipt = publish(&broker, &[to("q", "slow")]);
    let append = soon(appends.recv()).await.unwrap();
    eventually(|| broker.check_health() == Err(Unhealthy::JournalStuck)).await;
    append.send(Ok(())).unwrap();
    soon(receipt).await.unwrap();
    assert_eq!(broker.check_health(), Ok(()));

    drop(publish(&broker, &[to("q", "lost")]));
    let append = soon(appends.recv()).await.unwrap();
    append.send(Err(StorageFailure::new("broken"))).unwrap();
    soon(broker.failed()).await;
    assert_eq!(broker.check_health(), Err(Unhealthy::StorageFailed));
}
