//! Shared subscriptions.

use super::client::{Connect, Message, PUBREC, PUBREL};
use super::{connect, crash, start};

#[test]
fn members_take_turns_and_each_group_gets_everything() {
    let (_broker, address) = start("");
    let [mut first, mut second, mut other, mut publisher] = [(); 4].map(|()| connect(&address));
    publisher.publish(&Message::new("jobs/a", "retained", 1).retained());
    first.subscribe("$share/g/jobs/+", 1);
    second.subscribe("$share/g/jobs/+", 1);
    other.subscribe("$share/h/#", 0);
    for (topic, body) in [("$x", "reserved"), ("jobs/a", "1"), ("jobs/b", "2")] {
        publisher.publish(&Message::new(topic, body, 1));
    }
    other.receive("1");
    other.receive("2");
    first.receive("1");
    assert_eq!(second.message().body, "2");
    drop(second);
    first.receive("2");

    // The group ends with its last member.
    assert_eq!(first.unsubscribe("$share/g/jobs/+"), 0);
    publisher.publish(&Message::new("jobs/a", "unseen", 1));
    first.subscribe("$share/g/jobs/+", 1);
    publisher.publish(&Message::new("jobs/a", "3", 1));
    first.receive("3");
}

#[test]
fn a_message_of_qos_2_stays_with_its_member_through_a_crash() {
    let (mut broker, address) = start("");
    let worker = Connect::new(5, "worker").persistent();
    let mut client = worker.to(&address);
    client.subscribe("$share/g/t", 2);
    connect(&address).publish(&Message::new("t", "begun", 2));
    let begun = client.receive("begun");
    client.disconnect();
    connect(&address).publish(&Message::new("t", "waiting", 2));

    let address = crash(&mut broker);
    connect(&address)
        .subscribe("$share/g/t", 2)
        .receive("waiting");
    let mut client = worker.to(&address);
    assert_eq!(
        client.message(),
        Message {
            duplicate: true,
            ..begun
        }
    );
    client.ack(PUBREC, begun.id).expect_ack(PUBREL, begun.id);
}

#[test]
fn a_member_of_two_groups_claims_no_more_of_qos_2_than_its_window() {
    const RECEIVE_MAXIMUM: u8 = 0x21;
    let (_broker, address) = start("");
    let worker = Connect::new(5, "worker")
        .persistent()
        .with(&[RECEIVE_MAXIMUM, 0, 1]);
    worker
        .to(&address)
        .subscribe("$share/g/a", 2)
        .subscribe("$share/g/b", 2)
        .disconnect();
    for topic in ["a", "b"] {
        connect(&address).publish(&Message::new(topic, topic, 2));
    }
    let mut client = worker.to(&address);
    let left = if client.message().topic == "a" {
        "b"
    } else {
        "a"
    };
    client.ping().disconnect();
    connect(&address)
        .subscribe(&format!("$share/g/{left}"), 2)
        .receive(left);
}
