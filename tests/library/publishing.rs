//! Publishing all or nothing, and publishing to a queue.

use broker_core::message::Message;
use broker_core::{BrokerError, PublishError};

use crate::{after_crash, drain, publish, soon, start, to};

const YAML: &str = "
limits: {max_message_size: 8}
queues:
  - {name: q, durable: true}
  - {name: blocks, max_length: 1}
  - {name: rejects, max_length: 1, overflow: reject}";

#[tokio::test]
async fn one_bad_message_keeps_all_from_being_published() {
    let (broker, _folder) = start(YAML).await;
    for bad in [Message::new("missing", b"", b""), to("q", "far too long")] {
        let mut batch = broker.batch();
        assert!(batch.publish_all(&[to("q", "good"), bad]).is_err());
        assert!(batch.finish().is_immediate());
    }
    assert!(drain(&broker, "q").await.is_empty());
}

#[tokio::test]
async fn a_queue_that_blocks_takes_all_once_it_has_room_for_one() {
    let (broker, _folder) = start(YAML).await;
    drop(publish(&broker, &[to("blocks", "0")]));
    let all = [to("q", "1"), to("blocks", "2"), to("blocks", "3")];
    let Err(PublishError::Blocked(wait)) = broker.batch().publish_all(&all) else { panic!() };
    assert_eq!(drain(&broker, "blocks").await, ["0"]);
    soon(wait).await;

    let mut batch = broker.batch();
    assert!(batch.publish_all(&all).unwrap().iter().all(|outcome| matches!(outcome, Ok(1))));
    batch.finish().await.unwrap();
    assert_eq!(drain(&broker, "q").await, ["1"]);
    assert_eq!(drain(&broker, "blocks").await, ["2", "3"]);
}

#[tokio::test]
async fn each_of_all_has_its_own_outcome() {
    let (broker, _folder) = start(YAML).await;
    let all = [to("rejects", "1"), to("rejects", "2"), to("nowhere", "3")];
    let outcomes = broker.batch().publish_all(&all).unwrap();
    assert!(matches!(outcomes[..], [Ok(1), Err(PublishError::Rejected { .. }), Ok(0)]));
    assert_eq!(drain(&broker, "rejects").await, ["1"]);
}

#[tokio::test]
async fn publish_to_needs_no_exchange_and_keeps_the_queues_rules() {
    let (broker, folder) = start(YAML).await;
    let message = Message::new("missing", b"key", b"direct");
    let mut batch = broker.batch();
    for queue in ["q", "blocks", "rejects"] {
        batch.publish_to(queue, &message).unwrap();
        assert!(batch.routed_to().eq([queue]));
    }
    let refusals = ["blocks", "rejects", "missing"].map(|it| batch.publish_to(it, &message));
    assert!(matches!(
        refusals,
        [
            Err(PublishError::Blocked(_)),
            Err(PublishError::Rejected { .. }),
            Err(PublishError::Refused(BrokerError::NoSuchQueue(_))),
        ]
    ));
    batch.finish().await.unwrap();
    assert_eq!(drain(&after_crash(&folder, "").await.0, "q").await, ["direct"]);
}
