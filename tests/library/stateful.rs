//! What the broker promises to an exchange type that keeps state, and to clients when a type panics.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use broker_core::consumer::Outcome;
use broker_core::exchange::{
    BindContext, BindError, Binding, ExactKeyRouter, ExchangeType, RouteContext, Router, State,
    StatefulRouter, Targets, stateful,
};
use broker_core::message::{HeaderValue, Headers, Message};
use broker_core::spec::{BindingSpec, ExchangeSpec};
use broker_core::table::{OptionError, Table};
use broker_core::{Broker, BrokerError, PublishError};
use tempfile::TempDir;

use crate::journal::{gated, is_pending};
use crate::{
    after_crash, body, consume, drain, eventually, open, publish, receive, soon, start, to,
};

/// Passes each body once, and keeps it for new bindings. The routing key can ask for more.
struct Once;

broker_core::register_exchange_type!(Once);

impl ExchangeType for Once {
    fn name(&self) -> &'static str {
        "test-once"
    }

    fn create(&self, _: &Table) -> Result<Box<dyn Router>, OptionError> {
        Ok(stateful(Self))
    }
}

impl StatefulRouter for Once {
    fn route(&self, message: &Message<'_>, cx: &mut RouteContext<'_>) {
        if cx.state().get(message.body()).is_some() {
            return;
        }
        let kept = cx.state().put_message(message.body(), message);
        match message.key() {
            b"brief" => kept.expire_after(Duration::from_millis(1)),
            b"refuse" => cx.refuse("it was asked to"),
            b"panic" => panic!("it was asked to"),
            b"stamp" => {
                cx.set_header("stamp", HeaderValue::Int(7));
                cx.remove_header("secret");
            }
            _ => {}
        }
        cx.add_every_destination();
    }

    fn on_bind(&self, binding: &Binding, cx: &mut BindContext<'_>) {
        assert!(binding.key() != b"panic");
        for message in cx.state().messages() {
            cx.deliver(&message);
        }
    }
}

/// Routes by exact key. It panics half way through some changes, and while it `IS_BROKEN`.
#[derive(Default)]
struct Fragile(ExactKeyRouter);

static IS_BROKEN: AtomicBool = AtomicBool::new(true);

struct FragileType;

broker_core::register_exchange_type!(FragileType);

impl ExchangeType for FragileType {
    fn name(&self) -> &'static str {
        "test-fragile"
    }

    fn create(&self, options: &Table) -> Result<Box<dyn Router>, OptionError> {
        assert!(options.is_empty());
        Ok(Box::<Fragile>::default())
    }
}

impl Router for Fragile {
    fn bind(&mut self, binding: &Binding) -> Result<(), BindError> {
        self.0.bind(binding)?;
        assert!(binding.key() != b"bind");
        Ok(())
    }

    fn unbind(&mut self, binding: &Binding) {
        assert!(binding.key() != b"unbind");
        self.0.unbind(binding);
    }

    fn route(&self, message: &Message<'_>, targets: &mut Targets) {
        assert!(message.body() != b"poison" || !IS_BROKEN.load(Ordering::Acquire));
        self.0.route(message, targets);
    }
}

const YAML: &str = "
exchanges: [{name: x, type: test-once, durable: true}]
queues:
  - {name: q, durable: true, bindings: [{exchange: x}]}
  - {name: late, durable: true}";

fn through<'a>(key: &'a str, body: &'a str) -> Message<'a> {
    Message::new("x", key.as_bytes(), body.as_bytes())
}

async fn send(broker: &Broker, bodies: &[&str]) {
    let messages = Vec::from_iter(bodies.iter().map(|body| through("", body)));
    soon(publish(broker, &messages)).await.unwrap();
}

fn refusal(broker: &Broker, message: Message<'_>) -> String {
    broker.batch().publish(&message).unwrap_err().to_string()
}

fn state_bytes(broker: &Broker) -> u64 {
    broker.overview().unwrap().state_bytes
}

#[tokio::test]
async fn state_is_seen_within_a_batch_and_after_a_crash_and_goes_with_its_exchange() {
    let (broker, folder) = start(YAML).await;
    send(&broker, &["a", "b", "a"]).await;
    let (broker, folder) = after_crash(&folder, YAML).await;
    send(&broker, &["b", "c"]).await;
    assert_eq!(drain(&broker, "q").await, ["a", "b", "c"]);
    assert_eq!(broker.queues().len(), 2, "the state's queue is hidden");

    broker.delete_exchange("x").unwrap().await.unwrap();
    assert_eq!(state_bytes(&broker), 0);
    let (broker, _copy) = after_crash(&folder, YAML).await;
    send(&broker, &["a"]).await;
    assert_eq!(drain(&broker, "q").await, ["a"]);
}

#[tokio::test]
async fn an_exchange_that_the_file_gives_another_type_or_makes_transient_loses_its_state() {
    for changed in [
        YAML.replace("test-once", "fanout"),
        YAML.replace("test-once, durable: true", "test-once"),
    ] {
        let folder = TempDir::new().unwrap();
        for yaml in [YAML, &changed, YAML] {
            let broker = open(folder.path(), yaml).await;
            send(&broker, &["a"]).await;
            assert_eq!(drain(&broker, "q").await, ["a"]);
            broker.close().await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_wait_a_rejection_a_refusal_a_panic_and_a_trace_leave_no_mark() {
    for overflow in ["block", "reject"] {
        let limited = format!("name: q, max_length: 1, overflow: {overflow},");
        let (broker, _folder) = start(&YAML.replace("name: q,", &limited)).await;
        send(&broker, &["first"]).await;
        let before = state_bytes(&broker);

        assert!(refusal(&broker, through("", "m")).contains("full"));
        assert_eq!(drain(&broker, "q").await, ["first"]);
        assert_eq!(
            refusal(&broker, through("refuse", "m")),
            "exchange `x` refused the message: it was asked to"
        );
        assert!(
            refusal(&broker, through("panic", "m"))
                .starts_with("exchange type `test-once` failed: it panicked")
        );
        assert_eq!(broker.trace_route(&through("", "m")).unwrap().queues, ["q"]);
        assert_eq!(state_bytes(&broker), before);

        send(&broker, &["m"]).await;
        assert_eq!(drain(&broker, "q").await, ["m"]);
        assert!(
            broker
                .trace_route(&through("", "m"))
                .unwrap()
                .queues
                .is_empty()
        );
    }
}

#[tokio::test]
async fn a_transaction_changes_the_state_wholly_or_not_at_all() {
    let (broker, _folder) = start(YAML).await;
    let failing = [through("", "a"), through("refuse", "b")];
    assert!(broker.batch().publish_atomically(&failing).is_err());

    let (mut batch, plain) = (broker.batch(), to("late", "plain"));
    let routed = batch.publish_atomically(&[plain, through("", "a"), through("", "a"), plain]);
    assert_eq!(
        Vec::from_iter(routed.unwrap().into_iter().map(Result::unwrap)),
        [1, 1, 0, 1]
    );
    soon(batch.finish()).await.unwrap();
    assert_eq!(drain(&broker, "q").await, ["a"]);
}

#[tokio::test]
async fn a_duplicate_is_confirmed_only_once_the_original_is_durable() {
    let folder = TempDir::new().unwrap();
    let before = open(folder.path(), YAML).await;
    before.close().await.unwrap();
    let (broker, mut appends) = gated(&folder).await;
    drop(broker.bind("q", &BindingSpec::new("x", "")).unwrap());
    let binding = soon(appends.recv()).await.unwrap();
    let mut receipts = [(); 2].map(|()| publish(&broker, &[through("", "a")]));
    binding.send(Ok(())).unwrap();

    let append = soon(appends.recv()).await.unwrap();
    assert!(receipts.iter_mut().all(is_pending));
    append.send(Ok(())).unwrap();
    // The gate lets nothing more through, so this one append has both the message and the state.
    for receipt in receipts {
        soon(receipt).await.unwrap();
    }
    let (broker, _copy) = after_crash(&folder, YAML).await;
    send(&broker, &["a"]).await;
    assert_eq!(drain(&broker, "q").await, ["a"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_publishers_pass_each_key_once_and_a_new_binding_has_no_gap() {
    let (broker, _folder) = start(YAML).await;
    let bodies = Vec::from_iter((0..2000).map(|number| number.to_string()));
    std::thread::scope(|scope| {
        for binds in [false, true, false] {
            let (broker, bodies) = (&broker, &bodies);
            scope.spawn(move || {
                for body in bodies {
                    drop(publish(broker, &[through("", body)]));
                    if binds && body == "1000" {
                        drop(broker.bind("late", &BindingSpec::new("x", "")).unwrap());
                    }
                }
            });
        }
    });
    soon(broker.barrier()).await.unwrap();
    assert_eq!(drain(&broker, "q").await, bodies);
    assert_eq!(drain(&broker, "late").await, bodies);
}

#[tokio::test]
async fn a_binding_gets_kept_messages_once_and_a_restart_does_not_repeat_them() {
    let (broker, folder) = start(YAML).await;
    send(&broker, &["a"]).await;
    drop(
        broker
            .declare_exchange(&ExchangeSpec::new("onward", "fanout"))
            .unwrap(),
    );
    drop(
        broker
            .bind("late", &BindingSpec::new("onward", ""))
            .unwrap(),
    );
    drop(
        broker
            .bind_exchange("onward", &BindingSpec::new("x", ""))
            .unwrap(),
    );
    for _ in 0..2 {
        broker
            .bind("late", &BindingSpec::new("x", ""))
            .unwrap()
            .await
            .unwrap();
    }
    let panicked = broker.bind("late", &BindingSpec::new("x", "panic"));
    assert!(matches!(
        panicked,
        Err(BrokerError::ExchangeTypePanicked { .. })
    ));
    assert_eq!(broker.bindings("late").unwrap().len(), 2);

    soon(broker.barrier()).await.unwrap();
    let (broker, _copy) = after_crash(&folder, YAML).await;
    assert_eq!(drain(&broker, "late").await, ["a", "a"]);
}

#[tokio::test]
async fn a_changed_header_is_seen_by_the_next_exchange_and_by_consumers() {
    let yaml = "
exchanges:
  - {name: x, type: test-once}
  - {name: by-stamp, type: headers, bindings: [{exchange: x}]}
queues: [{name: q, bindings: [{exchange: by-stamp, arguments: {stamp: 7}}]}]";
    let (broker, _folder) = start(yaml).await;
    let mut headers = Headers::default();
    headers.push("secret", HeaderValue::Null);
    headers.push("other", HeaderValue::Bool(true));
    let message = through("stamp", "m").with_headers(&headers);
    assert_eq!(broker.trace_route(&message).unwrap().bindings.len(), 2);
    drop(publish(&broker, &[message, through("", "not stamped")]));
    let shown = receive(&mut consume(&broker, "q", 9), 1, |it| {
        format!("{:?}", Vec::from_iter(it.message.headers()))
    })
    .await;
    assert_eq!(shown, [r#"[("other", Bool(true)), ("stamp", Int(7))]"#]);
}

#[tokio::test]
async fn state_past_a_limit_refuses_the_message_and_expired_state_is_freed_unasked() {
    let (broker, folder) = start(&format!("limits: {{max_state_size: 300}}{YAML}")).await;
    let long = "k".repeat(State::MAX_KEY_BYTES + 1);
    assert!(refusal(&broker, through("", &long)).ends_with("1025 bytes, and the limit is 1024"));

    soon(publish(&broker, &[through("brief", "a")]))
        .await
        .unwrap();
    eventually(|| state_bytes(&broker) == 0).await;
    send(&broker, &["a", "b"]).await;
    assert_eq!(
        refusal(&broker, through("", "c")),
        "limit reached: the state of exchange `x` cannot grow, because max_state_size is 300"
    );
    // What is stored is loaded whatever the limit, and can still be read.
    let (broker, _copy) =
        after_crash(&folder, &format!("limits: {{max_state_size: 1}}{YAML}")).await;
    send(&broker, &["b"]).await;
    assert_eq!(drain(&broker, "q").await, ["a", "a", "b"]);
}

#[tokio::test]
async fn a_protocols_state_is_durable_and_its_own() {
    let (broker, folder) = start("queues: [{name: q}]").await;
    let mut batch = broker.batch();
    let message = Message::new("default", b"q", b"m");
    batch.publish(&message).unwrap();
    batch
        .update_state("mine", |state| _ = state.put(b"a/1", b"v"))
        .unwrap();
    let too_large = batch.update_state("mine", |state| {
        state.remove(b"a/1");
        state.put(b"a/2", &vec![0; State::MAX_VALUE_BYTES + 1]);
    });
    assert!(matches!(too_large, Err(BrokerError::MessageRefused { .. })));
    // It reuses the last route, and must not commit what was refused.
    batch.publish(&message).unwrap();
    soon(batch.finish()).await.unwrap();

    let (broker, _copy) = after_crash(&folder, "").await;
    let keys = |plugin| {
        let read =
            |state: &mut State| Vec::from_iter(state.scan(b"a/").map(|(key, _)| key.to_vec()));
        broker.batch().update_state(plugin, read).unwrap()
    };
    assert_eq!(keys("mine"), [b"a/1"]);
    assert!(keys("theirs").is_empty());
}

#[tokio::test]
async fn a_router_that_panics_in_a_change_is_replaced_by_one_with_the_right_bindings() {
    let yaml = "
exchanges: [{name: x, type: test-fragile}]
queues: [{name: q, bindings: [{exchange: x, key: kept}, {exchange: x, key: unbind}]}]";
    let (broker, _folder) = start(yaml).await;
    let mut with_options = ExchangeSpec::new("y", "test-fragile");
    with_options.options.insert("any", true);
    let errors = [
        broker.declare_exchange(&with_options).unwrap_err(),
        broker
            .bind("q", &BindingSpec::new("x", "bind"))
            .unwrap_err(),
    ];
    assert!(
        errors
            .iter()
            .all(|error| error.to_string().contains("`test-fragile` failed"))
    );
    drop(
        broker
            .unbind("q", &BindingSpec::new("x", "unbind"))
            .unwrap(),
    );

    drop(publish(
        &broker,
        &["bind", "unbind", "kept"].map(|key| through(key, key)),
    ));
    assert_eq!(drain(&broker, "q").await, ["kept"]);
    assert_eq!(broker.overview().unwrap().plugin_panics, 3);
}

#[tokio::test]
async fn a_dead_letter_that_meets_a_panic_waits_and_its_queue_goes_on() {
    let yaml = "
exchanges: [{name: x, type: test-fragile}]
queues:
  - {name: q, durable: true, dead_letter: {exchange: x}}
  - {name: dead, durable: true, bindings: [{exchange: x, key: q}]}";
    let (broker, folder) = start(yaml).await;
    let refused = broker.batch().publish(&through("q", "poison"));
    assert!(matches!(
        refused,
        Err(PublishError::Refused(
            BrokerError::ExchangeTypePanicked { .. }
        ))
    ));

    publish(
        &broker,
        &["before", "poison", "after"].map(|body| to("q", body)),
    )
    .await
    .unwrap();
    let (mut consumer, mut dead) = (consume(&broker, "q", 9), consume(&broker, "dead", 9));
    receive(&mut consumer, 3, body).await;
    consumer.settle_through(3, Outcome::Reject);
    consumer.flush();
    assert_eq!(receive(&mut dead, 2, body).await, ["before", "after"]);
    publish(&broker, &[to("q", "next")]).await.unwrap();
    assert_eq!(receive(&mut consumer, 1, body).await, ["next"]);
    eventually(|| broker.queue_stats("q").unwrap().delayed == 1).await;
    let (crashed, _copy) = after_crash(&folder, yaml).await;
    assert_eq!(drain(&crashed, "q").await, ["poison", "next"]);

    IS_BROKEN.store(false, Ordering::Release);
    assert_eq!(receive(&mut dead, 1, body).await, ["poison"]);
}

#[tokio::test]
async fn a_duplicate_waits_for_its_original_even_if_the_exchange_is_not_durable() {
    let folder = TempDir::new().unwrap();
    let (broker, mut appends) = gated(&folder).await;
    drop(
        broker
            .declare_exchange(&ExchangeSpec::new("x", "test-once"))
            .unwrap(),
    );
    drop(broker.bind("q", &BindingSpec::new("x", "")).unwrap());
    soon(appends.recv()).await.unwrap().send(Ok(())).unwrap();
    drop(publish(&broker, &[through("", "a")]));
    let original = soon(appends.recv()).await.unwrap();
    let mut duplicate = publish(&broker, &[through("", "a")]);
    assert!(is_pending(&mut duplicate));
    original.send(Ok(())).unwrap();
    soon(duplicate).await.unwrap();
    assert!(publish(&broker, &[through("", "a")]).is_immediate());
}

#[tokio::test]
async fn a_store_that_names_a_type_which_is_not_linked_stops_the_start_and_loses_nothing() {
    let folder = TempDir::new().unwrap();
    let broker = open(folder.path(), YAML).await;
    send(&broker, &["a"]).await;
    broker.close().await.unwrap();

    let config = postyard::Config::from_yaml("", folder.path()).unwrap();
    let file = folder.path().join("postyard.yaml");
    std::fs::write(&file, "listeners: []").unwrap();
    let mut without_the_type = std::process::Command::new(env!("CARGO_BIN_EXE_postyard"));
    let refused = without_the_type
        .args(["serve", "--config"])
        .arg(file)
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("unknown exchange type `test-once`"));

    let broker = Broker::open(&config).await.unwrap();
    send(&broker, &["a", "b"]).await;
    assert_eq!(drain(&broker, "q").await, ["a", "b"]);
}
