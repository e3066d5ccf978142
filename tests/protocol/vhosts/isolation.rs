//! A client of `shop` uses the names that other virtual hosts have. It finds nothing of theirs, and
//! changes nothing of theirs.

use super::{amqp, amqp_opening, smqp, users};
use crate::amqp::client::AmqpClient;
use crate::amqp::wire::*;
use crate::boxes::raw::{Pipes, REMOVE};
use crate::datagram::raw::Device;
use crate::harness::{Broker, assert_holds, assert_starts, listeners};
use crate::micromq::client::MicroMq;

const OTHERS: [&str; 2] = ["/", "bank"];
/// What each of the others has. `tap` gets whatever is published to their exchanges.
const TOPOLOGY: &str = "
exchanges: &exchanges [{name: events, type: fanout}, {name: topics, type: topic}]
queues: &queues
- {name: orders, durable: true}
- {name: log, kind: stream}
- name: tap
  bindings: [{exchange: events, key: k}, {exchange: topics, key: '#'}, {exchange: amq.topic, key: '#'}]
vhosts: [{name: bank, exchanges: *exchanges, queues: *queues}, {name: shop}]";

/// A broker in which each of the others has a message in `orders` and in `log`.
fn start(more_listeners: &[(&str, &str)]) -> Broker {
    let all = [&[("smqp", ""), ("amqp", "")], more_listeners].concat();
    let broker = Broker::start(&(listeners(all) + &users() + TOPOLOGY));
    for vhost in OTHERS {
        let mut owner = owner(&broker, vhost);
        owner.ok(CONFIRM_SELECT, &[0]);
        for queue in ["orders", "log"] {
            owner.publish("", queue, "secret").expect(ACK);
        }
    }
    broker
}

fn owner(broker: &Broker, vhost: &str) -> AmqpClient {
    amqp(broker.address("amqp"), "root", vhost)
}

fn clerk(broker: &Broker) -> AmqpClient {
    amqp(broker.address("amqp"), "clerk", "shop")
}

/// Checks the others' queues and bindings. Its own message must not reach `shop`'s `tap` either.
#[track_caller]
fn assert_untouched(broker: &Broker, after: &str) {
    for vhost in OTHERS {
        let mut owner = owner(broker, vhost);
        let counts = ["orders", "log", "tap"].map(|queue| owner.count(queue));
        assert_eq!(counts, [1, 1, 0], "in {vhost} after {after}");
        owner.publish("events", "k", "secret");
        assert_eq!(owner.drain("tap"), ["secret"], "in {vhost} after {after}");
        assert!(owner.lacks("own"), "in {vhost} after {after}");
    }
}

#[test]
fn every_smqp_command_stays_in_its_virtual_host() {
    const TABLE: &[(&str, &[&str])] = &[
        ("vhost shop", &["ok"]),
        // These would conflict with the others' declarations.
        ("exchange direct events", &["ok"]),
        ("queue orders stream", &["ok"]),
        ("queue log", &["ok"]),
        ("subscribe from 0", &["error queue `log` is not a stream"]),
        ("queue own", &["ok"]),
        ("queue tap", &["ok"]),
        ("bind k", &["ok"]),
        ("publish k one", &["ok"]),
        ("publish-bytes k 3\ntwo", &["ok"]),
        ("subscribe ack 1", &["ok", "msg 1 3 k", "one"]),
        ("nack 1", &["msg 2 3 k", "one"]),
        ("ack 2", &["msg 3 3 k", "two"]),
        ("ack 3\nstop", &["ok"]),
        ("unbind k", &["ok"]),
        ("use-exchange topics", &["error no exchange"]),
        ("delete-exchange topics", &["error no exchange"]),
        ("delete-queue tap", &["ok"]),
        ("use-exchange events", &["ok"]),
        ("mandatory on", &["ok"]),
        ("publish k lost", &["error unroutable"]),
        ("mandatory off", &["ok"]),
        ("delete-exchange events", &["ok"]),
        ("exchange default default", &["ok"]),
        ("publish orders three", &["ok"]),
        ("queue orders", &["ok"]),
        ("subscribe ack", &["ok", "msg 0 5 orders", "three"]),
        ("stop", &["ok"]),
        ("vhost bank", &["error access refused"]),
        ("vhost /", &["error access refused"]),
        ("publish log four", &["ok"]),
        ("auth clerk guest", &["ok"]),
        ("publish log five", &["ok"]),
        ("exit", &["ok bye"]),
    ];
    let broker = start(&[]);
    let mut client = smqp(broker.address("smqp"), "clerk");
    for (command, replies) in TABLE {
        client.send(command);
        for reply in *replies {
            assert_starts(client.line(), reply);
        }
        assert_untouched(&broker, command);
    }

    let parser = include_str!("../../../plugins/protocols/smqp/src/server/command.rs");
    let verbs = parser.lines().filter_map(|line| {
        let (verb, _) = line.trim().strip_prefix("b\"")?.split_once("\" =>")?;
        Some(verb)
    });
    let mut tried = Vec::from_iter(TABLE.iter().flat_map(|(line, _)| line.split(' ').next()));
    let mut verbs = Vec::from_iter(verbs);
    tried.sort_unstable();
    tried.dedup();
    verbs.sort_unstable();
    assert_eq!(tried, verbs, "every command needs a row");
}

/// Every method that names an exchange or a queue, with the answer if `shop` has no such thing.
fn methods_that_name_things() -> Vec<(Method, Vec<u8>, Result<Method, &'static str>)> {
    let (missing, flagless) = (Err("404 "), |name| [subject(name), vec![0]].concat());
    let unbinding = [subject("tap"), short("events"), short("k"), table(&[])].concat();
    vec![
        (
            EXCHANGE_DECLARE,
            exchange("events", "fanout", PASSIVE, &[]),
            missing,
        ),
        (QUEUE_DECLARE, queue("orders", PASSIVE, &[]), missing),
        (QUEUE_BIND, binding("own", "events", "k", &[]), missing),
        (QUEUE_BIND, binding("tap", "amq.direct", "k", &[]), missing),
        (
            EXCHANGE_BIND,
            binding("amq.direct", "events", "k", &[]),
            missing,
        ),
        (
            EXCHANGE_BIND,
            binding("events", "amq.direct", "k", &[]),
            missing,
        ),
        (CONSUME, consume("orders", "c", NO_ACK, &[]), missing),
        (GET, [subject("orders"), vec![1]].concat(), missing),
        (QUEUE_PURGE, flagless("orders"), missing),
        ((50, 50), unbinding, Ok((50, 51))),
        (
            (40, 40),
            binding("topics", "events", "k", &[]),
            Ok((40, 51)),
        ),
        (QUEUE_DELETE, flagless("orders"), Ok((50, 41))),
        (EXCHANGE_DELETE, flagless("events"), Ok((40, 21))),
        // These would conflict with the others' declarations.
        (
            EXCHANGE_DECLARE,
            exchange("events", "direct", 0, &[]),
            Ok((40, 11)),
        ),
        (QUEUE_DECLARE, queue("orders", EXCLUSIVE, &[]), Ok((50, 11))),
    ]
}

#[test]
fn amqp_finds_none_of_the_others_exchanges_and_queues() {
    let broker = start(&[]);
    let mut client = clerk(&broker);
    client.declare("own", 0, &[]);
    assert_starts(client.publish("events", "k", "x").channel_error(), "404 ");
    let mandatory = [publish(1, "", "orders", 1), header(1, 0, PLAIN)];
    client.write(&mandatory.concat()).expect(RETURN);
    client.content();
    for (method, fields, answer) in methods_that_name_things() {
        client.send(method, &fields);
        match answer {
            Ok(reply) => _ = client.expect(reply),
            Err(code) => assert_starts(client.channel_error(), code),
        }
        assert_untouched(&broker, &format!("{method:?}"));
    }
}

#[test]
fn amqp_publishes_consumes_and_settles_only_in_its_virtual_host() {
    type Step = fn(&mut AmqpClient);
    const TABLE: &[(&str, Step)] = &[
        ("declare", |it| {
            it.declare("orders", 0, &[]).declare("tap", 0, &[]);
            it.ok(EXCHANGE_DECLARE, &exchange("events", "fanout", 0, &[]));
        }),
        ("bind", |it| {
            it.ok(QUEUE_BIND, &binding("tap", "events", "k", &[]));
            it.ok(EXCHANGE_BIND, &binding("events", "amq.topic", "#", &[]));
        }),
        ("tx", |it| {
            it.open(2).ok(TX_SELECT, &[]);
            it.publish("events", "k", "dropped").ok(TX_ROLLBACK, &[]);
            it.publish("events", "k", "kept").ok(TX_COMMIT, &[]);
            it.ok(CHANNEL_CLOSE, &[0; 7]).channel = 1;
        }),
        ("publish", |it| {
            it.ok(CONFIRM_SELECT, &[0]);
            it.publish("amq.topic", "k", "routed").expect(ACK);
            it.publish("", "orders", "own").expect(ACK);
        }),
        ("get", |it| assert_eq!(it.drain("tap"), ["kept", "routed"])),
        ("consume", |it| {
            it.ok(FLOW, &[1]).prefetch(1, false);
            it.consume("orders").receive("own");
        }),
        ("nack", |it| _ = it.settle(NACK, 3, 2).receive("own")),
        ("reject", |it| _ = it.settle(REJECT, 4, 1).receive("own")),
        ("cancel", |it| {
            it.ok(CANCEL, &[short("orders"), vec![0]].concat());
        }),
        ("recover", |it| _ = it.ok(RECOVER, &[1])),
        ("ack", |it| {
            let tag = it.get("orders", false).unwrap().tag;
            assert_eq!(it.ack(tag).count("orders"), 0);
        }),
        ("purge and delete", |it| {
            let flagless = |name| [subject(name), vec![0]].concat();
            it.ok(QUEUE_PURGE, &flagless("orders"));
            it.ok(QUEUE_DELETE, &flagless("orders"));
            it.ok(EXCHANGE_DELETE, &flagless("events"));
        }),
    ];
    let broker = start(&[]);
    let mut client = clerk(&broker);
    for (name, step) in TABLE {
        step(&mut client);
        assert_untouched(&broker, name);
    }
}

#[test]
fn a_forbidden_virtual_host_looks_like_a_missing_one() {
    let broker = start(&[]);
    let mut line = smqp(broker.address("smqp"), "clerk");
    assert_starts(line.ask("queue orders"), "error access refused");
    let [forbidden, missing] = ["bank", "none"].map(|name| {
        let refusal = amqp_opening(broker.address("amqp"), "clerk", name).connection_error();
        [refusal, line.ask(&format!("vhost {name}"))].map(|text| text.replace(name, "NAME"))
    });
    assert_eq!(forbidden, missing);
    assert_starts(missing[0].clone(), "530 ");
}

#[test]
fn dead_letters_and_unroutable_messages_stay_in_their_virtual_host() {
    let broker = start(&[]);
    let mut client = clerk(&broker);
    let alternate = [("alternate-exchange", text("events"))];
    client.ok(
        EXCHANGE_DECLARE,
        &exchange("front", "direct", 0, &alternate),
    );
    client.publish("front", "k", "dropped");
    client.declare("own", 0, &[("x-dead-letter-exchange", text("events"))]);
    client.ok(EXCHANGE_DECLARE, &exchange("events", "fanout", 0, &[]));
    client.declare("tap", 0, &[]).subscribe("tap");
    client.ok(QUEUE_BIND, &binding("tap", "events", "", &[]));
    client.publish("front", "k", "stray").receive("stray");
    client
        .enqueue("own", &expiration("0"), "dead")
        .receive("dead");
    assert_untouched(&broker, "dead-lettering");
}

#[test]
fn a_direct_reply_address_means_nothing_in_another_virtual_host() {
    const PSEUDO: &str = "amq.rabbitmq.reply-to";
    let broker = start(&[]);
    let (mut caller, mut client) = (owner(&broker, "bank"), clerk(&broker));
    let reply_to = [vec![2, 0], short(PSEUDO)].concat();
    caller.subscribe(PSEUDO).enqueue("tap", &reply_to, "ping");
    let mut request = caller.get("tap", true).unwrap();
    let address = Fields(request.properties.split_off(2)).text(1);

    assert!(client.publish("", &address, "forged").lacks(&address));
    owner(&broker, "bank")
        .publish("", &address, "pong")
        .count("tap");
    caller.receive("pong");
}

const IN_SHOP: &str = "vhost: shop, allow_anonymous: true";

#[test]
fn micromq_has_topics_and_keys_of_its_own_in_each_virtual_host() {
    let in_bank = "vhost: bank, allow_anonymous: true";
    let broker = start(&[("micromq", IN_SHOP), ("micromq", in_bank)]);
    let mut teller = MicroMq::connect_to(&broker.addresses[3].1);
    teller.answers("persist: key", "persisted: key").leave();

    let (mut reader, mut writer) = (MicroMq::connect(&broker), MicroMq::connect(&broker));
    reader.answers("restore: key", "error: unknown key `key`");
    reader
        .answers("persist: key", "persisted: key")
        .subscribe("*");
    writer.publish("k", "one");
    assert_untouched(&broker, "MicroMQ");
    publish_in_the_others(&broker);
    writer.publish("k", "two");
    reader.receive("one").receive("two");
}

#[test]
fn datagrams_stay_in_their_listeners_virtual_host() {
    let broker = start(&[("datagram", IN_SHOP)]);
    let [mut reader, mut writer] = [(); 2].map(|()| Device::connect(broker.address("datagram")));
    reader.subscribe("#");
    writer.publish("k", "one");
    reader.expect_message("k", "one");
    assert_untouched(&broker, "a datagram");
    publish_in_the_others(&broker);
    writer.publish("k", "two");
    reader.expect_message("k", "two").unsubscribe("#");
}

fn publish_in_the_others(broker: &Broker) {
    for vhost in OTHERS {
        let mut owner = owner(broker, vhost);
        assert_eq!(owner.publish("topics", "k", "secret").count("tap"), 1);
    }
}

#[test]
fn boxes_are_the_streams_of_their_listeners_virtual_host() {
    let broker = start(&[("boxes", IN_SHOP)]);
    let pipes = Pipes::new(broker.address("boxes"));
    assert_holds(&pipes.manage(REMOVE, "log").unwrap_err(), "no box `log`");
    pipes.create("orders");
    assert_eq!(pipes.list(), ["orders 0 0 0"]);
    pipes.create("log");
    pipes.append("log", "own");
    pipes.subscriber("log").expect("own");
    pipes.manage(REMOVE, "log").unwrap();
    assert_untouched(&broker, "boxes");
}
