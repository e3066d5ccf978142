//! Virtual hosts: what is stored of them, their deletion, and changes that span several.

use std::path::Path;

use broker_core::spec::{Definitions, QueueSpec, VhostSpec};
use broker_core::{Broker, BrokerError};
use postyard::Config;

use crate::{after_crash, drain, publish, soon, start, to};

const TWO: &str = "
queues: [{name: jobs, durable: true}]
vhosts: [{name: shop, queues: [{name: jobs, durable: true}]}]";

fn config(yaml: &str) -> Config {
    Config::from_yaml(yaml, Path::new("")).unwrap()
}

fn definitions(yaml: &str) -> Definitions {
    let mut definitions = Definitions::default();
    definitions.vhosts = config(yaml).vhosts;
    definitions
}

fn names(broker: &Broker) -> Vec<String> {
    broker
        .vhosts()
        .iter()
        .map(|it| it.vhost().to_owned())
        .collect()
}

#[tokio::test]
async fn queues_of_one_name_stay_apart_through_a_crash() {
    let (broker, folder) = start(TWO).await;
    for vhost in broker.vhosts() {
        publish(&vhost, &[to("jobs", vhost.vhost())]).await.unwrap();
        vhost
            .plugin_records("test")
            .put(b"key", vhost.vhost().as_bytes())
            .await
            .unwrap();
    }
    let (broker, _copy) = after_crash(&folder, "").await;
    assert_eq!(names(&broker), ["/", "shop"]);
    for vhost in broker.vhosts() {
        assert_eq!(drain(&vhost, "jobs").await, [vhost.vhost()]);
        assert_eq!(
            vhost.plugin_records("test").all(),
            [(b"key".to_vec(), vhost.vhost().as_bytes().to_vec())]
        );
    }
}

#[tokio::test]
async fn a_store_keeps_format_1_until_it_needs_more() {
    let (broker, folder) = start("queues: [{name: jobs, durable: true}]").await;
    let version = || {
        let files = std::fs::read_dir(folder.path().join("postyard-data/store")).unwrap();
        let open = files
            .map(|it| it.unwrap().path())
            .find(|it| it.extension().unwrap() == "open");
        std::fs::read(open.unwrap()).unwrap()[8]
    };
    publish(&broker, &[to("jobs", "before")]).await.unwrap();
    assert_eq!(version(), 1);
    broker.put_vhost(&VhostSpec::new("shop")).await.unwrap();
    assert_eq!(version(), 2);
    assert_eq!(
        drain(&after_crash(&folder, "").await.0, "jobs").await,
        ["before"]
    );
}

#[tokio::test]
async fn nothing_of_a_deleted_one_reaches_its_successor() {
    let (broker, folder) = start("").await;
    broker.import_definitions(&definitions(TWO)).await.unwrap();
    let old = broker.in_vhost("shop").unwrap();
    let clients = [&old, &broker].map(|it| it.for_client("test", None));
    clients.iter().for_each(|client| client.admit().unwrap());
    publish(&old, &[to("jobs", "old")]).await.unwrap();

    assert!(broker.delete_vhost("shop").await.unwrap());
    assert_eq!(
        &*soon(clients[0].closed()).await,
        "the virtual host was deleted"
    );
    assert!(futures_util::FutureExt::now_or_never(clients[1].closed()).is_none());
    assert!(broker.put_vhost(&VhostSpec::new("shop")).await.unwrap());
    assert!(old.batch().publish(&to("jobs", "late")).is_err());
    assert!(matches!(
        old.declare_queue(&QueueSpec::new("late")),
        Err(BrokerError::NoSuchVhost(_))
    ));
    old.plugin_records("test").put(b"late", b"").await.unwrap();

    let (broker, _copy) = after_crash(&folder, "").await;
    let new = broker.in_vhost("shop").unwrap();
    assert!(new.queues().is_empty() && new.plugin_records("test").all().is_empty());
}

#[tokio::test]
async fn the_limits_of_the_broker_are_for_all_together() {
    let (broker, _folder) = start(&format!("{TWO}\nlimits: {{max_queues: 3}}")).await;
    let declare = |vhost| {
        broker
            .in_vhost(vhost)
            .unwrap()
            .declare_queue(&QueueSpec::new("more"))
    };
    drop(declare("shop").unwrap());
    assert_eq!(
        declare("/").unwrap_err().to_string(),
        "limit reached: max_queues is 3"
    );
}

#[tokio::test]
async fn an_import_that_fails_in_its_last_virtual_host_changes_none() {
    let (broker, folder) = start("limits: {max_queues: 2}").await;
    let before = broker.export_definitions().unwrap();
    let mut wanted = definitions(
        "vhosts: [{name: a, queues: [{name: q, durable: true}]}, {name: b, queues: [{name: q}, {name: r}]}]",
    );
    let refusal = broker.import_definitions(&wanted).await.unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "invalid vhosts[1].queues[1]: limit reached: max_queues is 2"
    );
    assert_eq!(broker.export_definitions().unwrap(), before);
    assert_eq!(names(&after_crash(&folder, "").await.0), ["/"]);

    wanted.vhosts[1].queues.pop();
    broker.import_definitions(&wanted).await.unwrap();
    assert_eq!(
        broker.export_definitions().unwrap().vhosts[1..],
        wanted.vhosts
    );
}

#[tokio::test]
async fn a_reload_that_is_refused_in_one_changes_none() {
    let (broker, _folder) = start(TWO).await;
    let changed = "
queues: [{name: new}]
vhosts: [{name: extra}, {name: shop, queues: [{name: jobs}]}]";
    let refusal = broker
        .reload(&config(changed))
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refusal.contains("queue `jobs` in virtual host `shop`"),
        "{refusal}"
    );
    assert!(broker.queue("new").is_err());
    assert_eq!(names(&broker), ["/", "shop"]);
}

#[tokio::test]
async fn one_that_the_file_lists_can_be_deleted_once_it_no_longer_does() {
    let (broker, _folder) = start(TWO).await;
    assert!(matches!(
        broker.delete_vhost("shop").await,
        Err(BrokerError::ListedInFile(_))
    ));
    broker.reload(&config("")).await.unwrap();
    assert!(broker.in_vhost("shop").unwrap().queue("jobs").is_ok());
    assert!(broker.delete_vhost("shop").await.unwrap());
}

#[tokio::test]
async fn stored_settings_that_the_file_has_replaced_do_not_come_back() {
    for is_reloaded in [true, false] {
        let (mut broker, mut folder) = start("").await;
        let mut spec = VhostSpec::new("shop");
        spec.limits.max_queues = Some(1);
        broker.put_vhost(&spec).await.unwrap();
        if is_reloaded {
            broker.reload(&config(TWO)).await.unwrap();
        } else {
            (broker, folder) = after_crash(&folder, TWO).await;
        }
        soon(broker.barrier()).await.unwrap();
        let (broker, _copy) = after_crash(&folder, "").await;
        let shop = broker.in_vhost("shop").unwrap();
        shop.declare_queue(&QueueSpec::new("second")).unwrap();
    }
}
