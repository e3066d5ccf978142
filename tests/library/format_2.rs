//! Format version 2 must open for ever too: virtual hosts, users, policies, keyed state, and the
//! settings that are newer than format 1. See `tests/fixtures/README.md`.

use std::fs;
use std::path::Path;
use std::time::Duration;

use broker_core::message::{HeaderValue, Headers, Message, Property};
use broker_core::spec::{BindingSpec, Definitions, Permissions, QueueSpec, UserSpec};
use broker_core::{Broker, backup};
use tempfile::TempDir;

use crate::format::{CENTURY, copy_fixture};
use crate::{consume, drain, expect_nothing, open, publish, receive, to};

const YAML: &str = "
exchanges:
  - {name: once, type: x-message-deduplication, durable: true, options: {x-cache-size: 3}}
  - {name: last, type: x-lvc, durable: true, arguments: {owner: prices}}
  - {name: recent, type: x-recent-history, durable: true, options: {x-recent-history-length: 2}}
queues:
  - name: jobs
    durable: true
    store_transient: true
    consumer_timeout: 30m
    max_length: 100
    overflow: reject-dead-letter
    dead_letter: {exchange: default, key: dead}
    arguments: {owner: billing}
    bindings: [{exchange: once}]";

#[tokio::test]
async fn format_2_opens_whole() {
    check(copy_fixture("format-2").path()).await;
}

#[tokio::test]
async fn a_directory_written_now_holds_the_same() {
    let folder = TempDir::new().unwrap();
    write(folder.path()).await;
    check(folder.path()).await;
    if let Some(kept) = std::env::var_os("POSTYARD_WRITE_FIXTURE") {
        write(Path::new(&kept)).await;
    }
}

#[tokio::test]
async fn a_backup_of_version_1_restores_whole() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    check_backup(&fixtures.join("backup-1")).await;
}

#[tokio::test]
async fn a_backup_taken_now_holds_the_same() {
    let folder = copy_fixture("format-2");
    let broker = open(folder.path(), "").await;
    let (mut backup, mut bytes) = (broker.backup().await.unwrap(), Vec::new());
    while let Some(chunk) = backup.next_chunk().await.unwrap() {
        bytes.extend(chunk);
    }
    let file = folder.path().join("backup");
    fs::write(&file, bytes).unwrap();
    check_backup(&file).await;
}

async fn check_backup(file: &Path) {
    let folder = TempDir::new().unwrap();
    let interrupted = folder.path().join("postyard-data/store.incoming");
    fs::create_dir_all(&interrupted).unwrap();
    fs::write(interrupted.join("journal-0000000009.seg"), "half a file").unwrap();
    let restored = backup::restore(file, &folder.path().join("postyard-data")).unwrap();
    assert_eq!((restored.queues, restored.messages), (2, 6));
    check(folder.path()).await;
}

fn definitions() -> Definitions {
    let yaml = "
vhosts:
  - name: shop
    description: The shop
    limits: {max_queues: 5}
    exchanges: [{name: orders, type: topic, durable: true}]
    queues: [{name: jobs, durable: true, bindings: [{exchange: orders, key: '#'}]}]
    policies: [{name: short, pattern: '^j', priority: 2, rules: rabbitmq, set: {max_length: 9}}]";
    let mut definitions = Definitions::default();
    definitions.vhosts = postyard::Config::from_yaml(yaml, Path::new(""))
        .unwrap()
        .vhosts;
    let mut user = UserSpec::new("app", UserSpec::NO_PASSWORD);
    user.tags.push("monitoring".into());
    user.vhosts
        .insert("shop".into(), Permissions::new("^a", "^b", "^c"));
    definitions.users.push(user);
    definitions
}

fn id_header(id: HeaderValue<'_>) -> Headers {
    let mut headers = Headers::default();
    headers.push("x-deduplication-header", id);
    headers
}

/// Whether the deduplicating exchange lets a message with this id through.
fn is_new(broker: &Broker, id: HeaderValue<'_>, body: &str) -> bool {
    let headers = id_header(id);
    let message = Message::new("once", b"", body.as_bytes()).with_headers(&headers);
    broker.batch().publish(&message).unwrap() == 1
}

fn with_a_property() -> Headers {
    let mut headers = id_header(HeaderValue::Bool(true));
    headers
        .set_property(Property::ContentType, b"text/plain")
        .unwrap();
    headers
}

fn with_every_field<'a>(exchange: &'a str, headers: &'a Headers) -> Message<'a> {
    let message = Message::new(exchange, b"gold", b"\0\xff").with_headers(headers);
    message
        .with_origin("own")
        .with_attachment(b"\x01")
        .with_priority(3)
        .with_ttl(CENTURY)
}

async fn write(folder: &Path) {
    let broker = open(folder, YAML).await;
    for id in ["evicted", "oldest", "newest"] {
        assert!(is_new(&broker, HeaderValue::Bytes(id.as_bytes()), id));
    }
    assert!(is_new(&broker, HeaderValue::Int(7), "seven"));

    let headers = with_a_property();
    let messages = [
        to("jobs", "transient").with_transient(true),
        Message::new("last", b"gold", b"replaced"),
        with_every_field("last", &headers),
        Message::new("recent", b"", b"forgotten"),
        with_every_field("recent", &headers),
        Message::new("recent", b"", b"latest"),
    ];
    // One at a time, so that the journal has both the entries and their removals.
    for message in messages {
        publish(&broker, &[message]).await.unwrap();
    }
    let written = broker.batch().update_state("plugin", |state| {
        state.put(b"lasting", b"1");
        state.put(b"expiring", b"2").expire_after(CENTURY);
        state.put(b"expired", b"3").expire_after(Duration::ZERO);
    });
    written.unwrap();
    broker.import_definitions(&definitions()).await.unwrap();
    publish(&broker.in_vhost("shop").unwrap(), &[to("jobs", "in shop")])
        .await
        .unwrap();
    broker.close().await.unwrap();
}

/// With no configuration, so that everything comes from the directory.
async fn check(folder: &Path) {
    let broker = open(folder, "").await;
    let written = postyard::Config::from_yaml(YAML, folder).unwrap();
    let (stored, expected) = (broker.export_definitions().unwrap(), definitions());
    assert_eq!(
        (&stored.vhosts[1..], stored.users),
        (&*expected.vhosts, expected.users)
    );
    assert_eq!(
        drain(&broker.in_vhost("shop").unwrap(), "jobs").await,
        ["in shop"]
    );
    assert!(broker.for_client("test", None).needs_login());
    assert_eq!(broker.queues().len(), 1);
    assert_eq!(*broker.queue("jobs").unwrap(), written.queues[0]);
    for spec in &written.exchanges {
        assert_eq!(*broker.exchange(&spec.name).unwrap(), *spec);
    }
    assert_eq!(
        drain(&broker, "jobs").await,
        ["evicted", "oldest", "newest", "seven", "transient"]
    );

    let is_new_text = |id: &str| is_new(&broker, HeaderValue::Bytes(id.as_bytes()), "");
    assert!(!is_new(&broker, HeaderValue::Int(7), ""));
    assert_eq!(["oldest", "newest"].map(is_new_text), [false, false]);
    // The ids have kept their order, so this one pushes out the oldest.
    assert_eq!(
        ["evicted", "newest", "oldest"].map(is_new_text),
        [true, false, true]
    );

    let headers = with_a_property();
    drop(broker.declare_queue(&QueueSpec::new("new")).unwrap());
    for exchange in ["last", "recent"] {
        drop(
            broker
                .bind("new", &BindingSpec::new(exchange, "gold"))
                .unwrap(),
        );
    }
    let kept = [
        with_every_field("last", &headers),
        with_every_field("recent", &headers),
        Message::new("recent", b"", b"latest"),
    ];
    let (mut consumer, mut kept) = (consume(&broker, "new", 10), kept.into_iter());
    receive(&mut consumer, 3, |it| {
        assert_eq!(it.message, kept.next().unwrap())
    })
    .await;
    expect_nothing(&mut consumer);

    let read = broker.batch().update_state("plugin", |state| {
        let expected: [(&[u8], &[u8]); 2] = [(b"expiring", b"2"), (b"lasting", b"1")];
        assert_eq!(Vec::from_iter(state.scan(b"")), expected);
    });
    read.unwrap();
}
