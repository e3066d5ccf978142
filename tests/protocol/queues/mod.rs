//! What queues and streams promise, seen through SMQP.

mod acknowledgements;
mod backlog;
mod crashes;
mod data_dir;
mod dead_letters;
mod durability;
mod overflow;
mod reconfiguration;
mod scheduling;
mod streams;

use std::fs;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use crate::harness::{Broker, Client, eventually};

/// The bodies that [`fill`] publishes: each is its number, padded to `width`.
fn numbered(numbers: Range<usize>, width: usize) -> impl Iterator<Item = String> {
    numbers.map(move |number| {
        let number = number.to_string();
        "0".repeat(width.saturating_sub(number.len())) + &number
    })
}

fn fill(broker: &Broker, queue: &str, numbers: Range<usize>, width: usize) {
    let lines = numbered(numbers, width).map(|body| format!("publish {queue} {body}"));
    broker.publisher().all_ok(lines);
}

#[track_caller]
fn expect_numbered(subscriber: &mut Client, numbers: Range<usize>, width: usize) {
    for body in numbered(numbers, width) {
        subscriber.expect(&body);
    }
}

/// Publishes with options such as `ttl=1s`.
#[track_caller]
fn publish_with(publisher: &mut Client, key: &str, body: &str, options: &str) {
    publisher.ok(&format!(
        "publish-bytes {key} {} {options}\n{body}",
        body.len()
    ));
}

/// Takes the next delivery, which must have this body, and sends `ack` or `nack` for it.
#[track_caller]
fn answer(consumer: &mut Client, body: &str, verb: &str) {
    let tag = consumer.receive(body);
    consumer.send(&format!("{verb} {tag}"));
}

/// Nothing has come for this client, although the broker has since served another.
#[track_caller]
fn expect_silence(broker: &Broker, client: &Client) {
    broker.publisher();
    client.socket().set_nonblocking(true).unwrap();
    let peeked = client.socket().peek(&mut [0]).map_err(|error| error.kind());
    assert_eq!(peeked, Err(ErrorKind::WouldBlock));
    client.socket().set_nonblocking(false).unwrap();
}

/// The length of each file in a folder.
fn file_lengths(folder: &Path) -> Vec<u64> {
    let entries = fs::read_dir(folder).unwrap();
    entries
        .filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len()))
        .collect()
}

/// The size of the store, without the journal's padding.
fn stored_bytes(broker: &Broker) -> u64 {
    let entries = fs::read_dir(broker.data_dir().join("store")).unwrap();
    let length = |path: &Path| {
        if path.extension()? == "open" {
            Some(crate::harness::unpadded_length(path)? as u64)
        } else {
            Some(path.metadata().ok()?.len())
        }
    };
    entries
        .filter_map(|entry| length(&entry.ok()?.path()))
        .sum()
}
