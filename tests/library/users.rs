//! Users that are made at run time.

use broker_core::BrokerError;
use broker_core::message::Message;
use broker_core::spec::{Permissions, TopicPermission, UserSpec, VhostSpec};
use postyard::Config;

use crate::{after_crash, eventually, start};

/// RabbitMQ's MD5, SHA-256 and SHA-512 hashes of the password `right`.
const WEAK_HASHES: [&str; 3] = [
    "c2FsdAL9Hyu2auRGyGI3yru8rQ8=",
    "c2FsdL9l0mHwDa9RjFwL4J6f49o4bYd8CPudz2xYWk0PGUG2",
    "c2FsdETrd3W+vvmKnl8+VzZsYCVlIUYFFAMp5JsypwODnaxGGmP3Eso0rpb4/CFJd2RM+AcXzwdvUwyjLoUY5I0bKtE=",
];

#[tokio::test]
async fn a_weak_hash_is_accepted_and_replaced_at_a_good_login() {
    let (broker, _folder) = start("").await;
    let client = broker.for_client("test", None);
    for hash in WEAK_HASHES {
        broker.put_user(&UserSpec::new("app", hash)).await.unwrap();
        assert!(client.log_in("app", b"wrong").await.is_err());
        assert_eq!(broker.users().unwrap()[0].spec.password_hash, hash);
        client.log_in("app", b"right").await.unwrap();
        eventually(|| {
            broker.users().unwrap()[0]
                .spec
                .password_hash
                .starts_with("$argon2id$")
        })
        .await;
        client.log_in("app", b"right").await.unwrap();
    }
}

#[tokio::test]
async fn a_broker_that_has_had_a_user_is_never_open_again() {
    let (broker, folder) = start("").await;
    let client = broker.for_client("test", None);
    assert!(!client.needs_login());
    broker
        .put_user(&UserSpec::new("app", "none"))
        .await
        .unwrap();
    assert!(broker.delete_user("app").await.unwrap());
    broker.reload(&Config::default()).await.unwrap();
    assert!(client.needs_login());
    let client = after_crash(&folder, "").await.0.for_client("test", None);
    assert!(client.needs_login() && client.log_in("guest", b"guest").await.is_err());
}

#[tokio::test]
async fn a_user_of_the_file_can_only_gain_other_virtual_hosts_and_loses_them_with_the_entry() {
    let (broker, folder) = start("users: [{name: app, password_hash: none, read: a}]").await;
    broker.put_vhost(&VhostSpec::new("shop")).await.unwrap();
    let grant = |vhost: &'static str| {
        broker.update_user("app", move |user| {
            _ = user
                .vhosts
                .insert(vhost.into(), Permissions::new("", "", "b"))
        })
    };
    assert!(matches!(
        grant("/").await,
        Err(BrokerError::ListedInFile(_))
    ));
    assert!(matches!(
        grant("missing").await,
        Err(BrokerError::NoSuchVhost(_))
    ));
    let app = broker.acting_for("app").unwrap();
    assert!(app.in_vhost("shop").is_err());
    grant("shop").await.unwrap();
    app.in_vhost("shop").unwrap();

    broker
        .reload(
            &Config::from_yaml("users: [{name: other, password_hash: none}]", folder.path())
                .unwrap(),
        )
        .await
        .unwrap();
    assert!(app.needs_login());
    broker
        .reload(
            &Config::from_yaml("users: [{name: app, password_hash: none}]", folder.path()).unwrap(),
        )
        .await
        .unwrap();
    assert!(!app.needs_login() && app.in_vhost("shop").is_err());
}

#[tokio::test]
async fn a_stored_user_that_the_file_has_replaced_does_not_come_back() {
    let (broker, folder) = start("").await;
    broker
        .put_user(&UserSpec::new("app", WEAK_HASHES[0]))
        .await
        .unwrap();
    let listed = Config::from_yaml("users: [{name: app, password_hash: none}]", folder.path());
    broker.reload(&listed.unwrap()).await.unwrap();
    assert!(after_crash(&folder, "").await.0.users().unwrap().is_empty());
}

#[tokio::test]
async fn a_client_id_in_a_topic_permission_is_text_and_not_a_pattern() {
    let (broker, _folder) = start("exchanges: [{name: t, type: topic}]").await;
    let (mut user, mut permissions) = (UserSpec::new("app", "none"), Permissions::new("", "t", ""));
    permissions
        .topics
        .push(TopicPermission::new("t", "^{username}/{client_id}$", ""));
    user.vhosts.insert("/".into(), permissions);
    broker.put_user(&user).await.unwrap();
    let client = broker.acting_for("app").unwrap().with_client_id(".+");
    let mut batch = client.batch();
    let results = ["app/.+", "app/other", "app/.+"].map(|key| {
        batch
            .publish(&Message::new("t", key.as_bytes(), b""))
            .is_ok()
    });
    assert_eq!(results, [true, false, true]);
    drop(batch);
    let wildcard = client.with_client_id("*");
    assert!(
        wildcard
            .batch()
            .publish(&Message::new("t", b"app/*", b""))
            .is_err()
    );
}

fn with_topic_permission(name: &str, pattern: &str) -> UserSpec {
    let mut user = UserSpec::new(name, "none");
    let mut permissions = Permissions::new(pattern, pattern, pattern);
    permissions
        .topics
        .push(TopicPermission::new("t", "^own$", ""));
    user.vhosts.insert("/".into(), permissions);
    user
}

#[tokio::test]
async fn a_topic_permission_alone_gives_no_access() {
    let (broker, _folder) = start("").await;
    broker
        .put_user(&with_topic_permission("app", ""))
        .await
        .unwrap();
    assert!(broker.acting_for("app").unwrap().admit().is_err());
}

#[tokio::test]
async fn a_topic_permission_holds_for_a_route_to_an_exchange_that_is_still_missing() {
    let (broker, _folder) = start("").await;
    broker
        .put_user(&with_topic_permission("app", ".*"))
        .await
        .unwrap();
    let app = broker.acting_for("app").unwrap();
    for (key, is_allowed) in [("other", false), ("own", true)] {
        let yaml = format!(
            "exchanges: [{{name: t, type: topic}}]\nqueues: [{{name: q, dead_letter: {{exchange: t, key: {key}}}}}]"
        );
        let spec = &Config::from_yaml(&yaml, "".as_ref()).unwrap().queues[0];
        assert_eq!(app.declare_queue(spec).is_ok(), is_allowed, "{key}");
    }
}

#[tokio::test]
async fn a_deleted_users_login_is_not_admitted_as_a_new_user_of_that_name() {
    let (broker, _folder) = start("").await;
    let mut user = UserSpec::new("app", WEAK_HASHES[0]);
    broker.put_user(&user).await.unwrap();
    let client = broker.for_client("test", None);
    let client = client.log_in("app", b"right").await.unwrap();
    broker.delete_user("app").await.unwrap();
    user.admin = true;
    broker.put_user(&user).await.unwrap();
    assert!(client.admit().is_err());
    client
        .log_in("app", b"right")
        .await
        .unwrap()
        .admit()
        .unwrap();
}
