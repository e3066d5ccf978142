//! Passing through a follower weakens nothing, and strangers do not get in.

use crate::clients::amqp::client::AmqpClient;
use crate::clients::amqp::wire::short;
use crate::clients::micromq::client::MicroMq;
use crate::harness::{Client, Tunnels, assert_holds, write_certificate};
use crate::rig::http::client::Http;
use crate::rig::{Cluster, Node, PASSWORD, Settings, wait_until};

const TLS: &str = "tls: {cert: own.pem, key: own.key}";

/// Nodes that each have a certificate of their own, and are not started.
fn plan(settings: Settings) -> Cluster {
    let cluster = Cluster::plan(3, settings);
    for node in &cluster.nodes {
        write_certificate(node.folder(), "own");
    }
    cluster
}

/// Leads to the node's last listener for a protocol over TLS, and trusts only that node's
/// certificate. It lasts as long as `open`.
fn tunnel(node: &Node, protocol: &str, open: &mut Vec<Tunnels>) -> String {
    let tunnels = open.push_mut(Tunnels::trusting(&node.folder().join("own.pem")));
    tunnels.to(&node.addresses.all(protocol).pop().unwrap())
}

#[test]
fn tls_logins_and_permissions_hold_through_a_follower() {
    let settings = Settings {
        users: vec!["root", "shop"],
        ..Settings::steady()
    };
    let settings = settings
        .listener("smqp", TLS)
        .listener("amqp", TLS)
        .listener("http", TLS);
    let mut cluster = plan(settings.listener("micromq", &format!("{TLS}, allow_anonymous: true")));
    cluster.start_or_resume();
    cluster.retry_on_election(|roles| {
        let follower = &cluster[roles.followers[0]];
        let open = &mut Vec::new();
        let mut smqp = Client::connect(&tunnel(follower, "smqp", open));
        assert_holds(
            &smqp.expect("ok SMQP").ask("queue shop.jobs"),
            "login required",
        );
        assert_holds(&smqp.ask("auth shop wrong"), "login failed");
        smqp.ok(&format!("auth shop {PASSWORD}"))
            .ok("queue shop.jobs");
        assert_holds(&smqp.ask("queue other"), "access refused");

        let mut amqp = AmqpClient::dial(&tunnel(follower, "amqp", open));
        amqp.log_in("PLAIN", format!("\0shop\0{PASSWORD}").as_bytes())
            .expect((10, 30));
        amqp.tune(4096, 0)
            .ok((10, 40), &[short("/"), vec![0, 0]].concat())
            .open(1);
        assert_eq!(amqp.count("shop.jobs"), 0);
        assert_holds(&amqp.publish("", "other", "refused").channel_error(), "403");

        let mut http = Http::connect(&tunnel(follower, "http", open));
        for path in ["/api/queues", "/api/cluster", "/metrics"] {
            http.ask(&format!("GET {path}"), "").json(401);
        }
        http.log_in(&format!("shop:{PASSWORD}"))
            .get("/api/queues/shop.jobs");
        http.ask("PUT /api/queues/other", "{}").json(403);
        http.log_in("")
            .ask("GET /api/queues/shop.jobs", "")
            .json(401);

        MicroMq::connect_to(&tunnel(follower, "micromq", open)).subscribe("k");
    });
}

/// What a follower's last SMQP and HTTP listeners answer, if its settings alone are changed.
fn expect_refusals(settings: Settings, change: impl Fn(&mut Settings), cause: &str) {
    let mut cluster = plan(settings);
    change(&mut cluster[3].settings);
    cluster.start_with_follower(3);
    cluster.retry_on_election(|_| {
        let [smqp, http] = ["smqp", "http"].map(|it| cluster[3].addresses.all(it).pop().unwrap());
        let mut client = Client::connect(&smqp);
        let refusal = client.line();
        assert!(
            refusal.starts_with("error ") && refusal.contains(cause),
            "{refusal}"
        );
        client.expect_end();
        let mut http = Http::connect(&http);
        if !cluster[3].settings.users.is_empty() {
            http.log_in(&format!("root:{PASSWORD}"));
        }
        http.ask("GET /api/queues", "").refused(503, cause);
    });
}

#[test]
fn a_follower_without_tls_is_no_way_into_a_listener_with_it() {
    let with = |options| {
        Settings::steady()
            .listener("smqp", options)
            .listener("http", options)
    };
    expect_refusals(with(TLS), |lax| lax.listeners = with("").listeners, "TLS");
}

#[test]
fn a_follower_with_users_passes_nobody_to_a_leader_without() {
    expect_refusals(
        Settings::steady(),
        |strict| strict.users.push("root"),
        "users",
    );
}

#[test]
fn nothing_crosses_a_link_in_the_clear() {
    let mut cluster = plan(Settings {
        users: vec!["root"],
        log_size: "64KiB",
        ..Settings::steady()
    });
    cluster.network.record();
    cluster[1].start_with("serve --bootstrap");
    cluster[2].start();
    let bodies = vec!["confidential ".repeat(100).trim().to_owned(); 300];
    cluster.retry_on_election(|roles| {
        let mut client = cluster[roles.followers[0]].connect();
        client.ok("queue private durable");
        client.all_ok(bodies.iter().map(|body| format!("publish private {body}")));
    });
    cluster[3].start();
    cluster.await_caught_up();
    cluster[3].run("cluster status").success();

    let recording = cluster.network.recording();
    // From the client's node, back to it as entries, and to the third node as a snapshot.
    assert!(recording.len() > 3 * bodies.concat().len());
    let recording = String::from_utf8_lossy(&recording);
    for text in [
        "confidential",
        "private",
        PASSWORD,
        &cluster[1].settings.secret,
    ] {
        assert!(!recording.contains(text), "{text}");
    }
}

#[test]
fn a_node_with_another_secret_gets_nothing() {
    let mut cluster = plan(Settings::default());
    let secret = std::mem::replace(&mut cluster[3].settings.secret, "short".to_owned());
    cluster[1].start_with("serve --bootstrap");
    cluster.start_or_resume();
    assert_holds(
        &cluster[3].process().expect_log("cluster.secret is short"),
        "WARN",
    );
    cluster.roles_among(&[1, 2]);
    assert!(cluster[3].view()["leader"].is_null());
    wait_until("it is shown as out of reach", || {
        cluster[1].view_of(3)["reachable"] == false
    });
    cluster[3].kill();
    cluster.store("jobs", &["for members"]);
    for words in ["cluster status", "cluster remove 2"] {
        assert_holds(&cluster[3].run(words).failure(), "secret");
    }

    cluster[3].settings.secret = secret;
    cluster[3].start();
    assert_eq!(cluster.await_caught_up().followers.len(), 2);
}

#[test]
fn a_follower_reloads_and_has_the_new_file_when_it_leads() {
    let mut cluster = plan(
        Settings {
            users: vec!["root"],
            ..Settings::default()
        }
        .listener("smqp", TLS),
    );
    cluster.start_or_resume();
    let follower = cluster.await_caught_up().followers[0];
    write_certificate(cluster[follower].folder(), "own");
    cluster[follower].settings.users.push("shop");
    cluster[follower].settings.yaml = "queues: [{name: shop.new, durable: true}]".to_owned();
    assert_holds(&cluster[follower].reload(), "reloaded the configuration");
    let login = format!("shop:{PASSWORD}");
    cluster[follower].http().log_in(&login).get("/api/cluster");
    cluster.retry_on_election(|_| {
        let open = &mut Vec::new();
        _ = Client::connect(&tunnel(&cluster[follower], "smqp", open)).expect("ok SMQP")
    });

    let settings = cluster[follower].settings.clone();
    cluster[follower].settings.users.clear();
    assert_holds(&cluster[follower].reload(), "not reloaded");
    cluster[follower].settings = settings;

    cluster.hand_over_to(follower);
    cluster.retry_on_election(|_| {
        cluster[follower]
            .http()
            .log_in(&login)
            .get("/api/queues/shop.new")
    });
}
