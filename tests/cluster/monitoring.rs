//! What each node says of itself and of the others.

use std::net::UdpSocket;

use serde_json::json;

use crate::harness::{Broker, TIMEOUT};
use crate::rig::http::client::{Http, column};
use crate::rig::{Cluster, Cut, Node, Settings, wait_until};

/// The samples, without the comments.
fn samples(node: &Node) -> Vec<String> {
    node.own_page("/metrics")
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(str::to_owned)
        .collect()
}

#[test]
fn every_node_answers_for_itself() {
    let cluster = Cluster::start(Settings::steady());
    cluster.retry_on_election(|roles| {
        let role = |id| {
            if id == roles.leader {
                "leader"
            } else {
                "follower"
            }
        };
        for node in &cluster.nodes {
            // On one connection, requests for the leader and for this node take turns.
            let mut http = node.http();
            assert_eq!(http.get("/api/overview")["clustered"], true);
            let view = http.get("/api/cluster");
            let said = ["node", "leader", "term"].map(|name| view[name].as_u64());
            assert_eq!(said, [node.id, roles.leader, roles.term].map(Some));
            assert_eq!(column(&view["nodes"], "id"), json!([1, 2, 3]));
            assert_eq!(column(&view["nodes"], "role"), json!([1, 2, 3].map(role)));
            assert_eq!(
                column(&view["nodes"], "address"),
                json!(Vec::from_iter(node.peers.values()))
            );
            http.get("/api/queues");
            http.get("/healthz");

            let samples = samples(node);
            let is_broker = samples
                .iter()
                .any(|line| !line.starts_with("postyard_cluster_"));
            assert_eq!(is_broker, node.id == roles.leader, "{samples:#?}");
            let leads = format!(
                "postyard_cluster_is_leader {}",
                u8::from(node.id == roles.leader)
            );
            assert!(samples.contains(&leads), "{samples:#?}");
        }
    });
}

#[test]
fn the_leader_shows_who_lags_and_the_laggard_that_it_has_no_leader() {
    let mut cluster = Cluster::plan(3, Settings::default());
    cluster.start_with_follower(3);
    cluster.network.isolate(3, Cut::Reset);
    cluster[3].kill();
    for body in ["a", "b", "c"] {
        cluster.store("jobs", &[body]);
    }
    wait_until("the leader shows the lag", || {
        let leader = &cluster[cluster.roles().leader];
        let seen = leader.view_of(3);
        let sample = format!("postyard_cluster_lag_entries{{node=\"3\"}} {}", seen["lag"]);
        seen["reachable"] == false
            && seen["lag"].as_u64() >= Some(3)
            && samples(leader).contains(&sample)
    });

    cluster[3].start();
    assert!(cluster[3].view()["leader"].is_null());
    assert!(cluster[3].view_of(1)["lag"].is_null());
    assert!(
        samples(&cluster[3])
            .iter()
            .all(|it| it.starts_with("postyard_cluster_"))
    );

    cluster.network.heal();
    cluster.await_caught_up();
}

#[test]
fn a_single_broker_says_that_it_is_one() {
    let broker = Broker::start("listeners: [{protocol: http, listen: '127.0.0.1:0'}]");
    let mut http = Http::connect(broker.address("http"));
    http.ask("GET /api/cluster", "").json(404);
    assert_eq!(http.get("/api/overview")["clustered"], false);
    assert!(!http.text("/metrics").contains("postyard_cluster_"));
}

#[test]
fn statsd_follows_the_leader_and_a_minority_is_unhealthy() {
    let collector = UdpSocket::bind("127.0.0.1:0").unwrap();
    collector.set_read_timeout(Some(TIMEOUT)).unwrap();
    let address = collector.local_addr().unwrap();
    let yaml = format!("monitoring: {{statsd: '{address}', every: 50ms}}");
    let mut cluster = Cluster::start(Settings::default().yaml(&yaml));
    let await_line = |line: &str| {
        wait_until(line, || {
            let mut datagram = [0; 1500];
            let length = collector.recv(&mut datagram).unwrap();
            let text = String::from_utf8_lossy(&datagram[..length]);
            text.lines().any(|it| it == line)
        });
    };
    await_line("postyard.cluster_is_leader:1|g");
    let first = cluster.kill_leader();
    await_line(&format!("postyard.cluster_reachable.{first}:0|g"));

    let second = cluster.kill_leader();
    let last = (1..=3).find(|id| ![first, second].contains(id)).unwrap();
    let health = || cluster[last].own_response("/healthz");
    wait_until(
        "it is unhealthy",
        || matches!(health(), (503, cause) if cause.contains("no leader")),
    );
    cluster[first].start();
    wait_until("it is healthy", || {
        cluster[last].own_response("/healthz").0 == 200
    });
}
