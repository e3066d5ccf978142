//! A node whose disk hangs gives way, and one whose disk is only slow goes on.

use std::time::{Duration, Instant};

use crate::harness::assert_holds;
use crate::rig::{Cluster, Files, Node, NodeId, Roles, Settings, numbered, wait_until};

/// A disk counts as stalled after 2 seconds.
const LONGER_THAN_A_STALL: Duration = Duration::from_millis(2500);

/// Expects the node to say, in its log and over HTTP, that a sync of this file has stalled.
#[track_caller]
fn expect_stall(node: &Node, file: &str) {
    assert_holds(&node.process().expect_log("the disk has stalled"), file);
    wait_until("it is unhealthy", || node.says_stalled());
    assert_holds(&node.own_page("/metrics"), "postyard_cluster_stalled 1");
}

#[track_caller]
fn heal_and_expect_recovery(node: &Node) {
    node.heal_disk();
    wait_until("it is healthy", || node.own_response("/healthz").0 == 200);
}

/// Starts a cluster in which one follower is down, and has missed more than the log holds.
fn with_a_node_that_needs_a_snapshot() -> (Cluster, NodeId) {
    let mut cluster = Cluster::start(Settings {
        log_size: "64KiB",
        ..Settings::default()
    });
    let absent = cluster.await_caught_up().followers[0];
    cluster[absent].kill();
    for part in numbered(0..40, 8 << 10).chunks(4) {
        cluster.store("jobs", part);
    }
    wait_until("the logs are cut", || {
        cluster
            .nodes
            .iter()
            .all(|node| node.bytes_in("cluster", "log-") < 128 << 10)
    });
    (cluster, absent)
}

fn a_leader_gives_way_within_5_seconds(files: Files, file: &str, request: &str) {
    let cluster = Cluster::start(Settings {
        election_timeout: None,
        ..Settings::default()
    });
    cluster.store("jobs", &["before"]);
    cluster.await_caught_up();
    let (
        Roles {
            leader, followers, ..
        },
        mut client,
    ) = cluster.retry_on_election(|roles| (roles.clone(), cluster[roles.leader].connect()));
    cluster[leader].hang_syncs(files);
    let began = Instant::now();
    client.send(request);
    assert_ne!(client.try_bytes().as_deref(), Some(&b"ok"[..]));
    assert!(began.elapsed() < Duration::from_secs(5));

    let successor = cluster.roles_among(&followers).leader;
    cluster[successor].connect().ok("publish jobs after");
    println!("another leader confirmed after {:.1?}", began.elapsed());
    expect_stall(&cluster[leader], file);
    assert_holds(
        &cluster[leader].own_page("/metrics"),
        "postyard_cluster_is_leader 0",
    );

    heal_and_expect_recovery(&cluster[leader]);
    cluster.await_caught_up();
    let mut contents = cluster.contents("jobs");
    contents.retain(|body| body != "unanswered");
    assert_eq!(contents, ["before", "after"]);
}

#[test]
fn a_leader_whose_store_hangs_gives_way() {
    // A publish to a queue would not wait for the store.
    a_leader_gives_way_within_5_seconds(Files::Store, "store/journal-", "queue new durable");
}

#[test]
fn a_leader_whose_log_hangs_gives_way() {
    a_leader_gives_way_within_5_seconds(Files::Log, "cluster/log-", "publish jobs unanswered");
}

#[test]
fn followers_whose_disks_hang_are_shown_as_such_and_are_not_elected() {
    let mut cluster = Cluster::start_sized(5, Settings::default());
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    let hung = [
        (followers[0], Files::Store, "store/"),
        (followers[1], Files::Log, "cluster/"),
    ];
    for (id, files, _) in hung {
        cluster[id].hang_syncs(files);
    }
    cluster.store("jobs", &["before"]);
    for (id, _, file) in hung {
        expect_stall(&cluster[id], file);
        wait_until("the leader shows it", || {
            cluster[leader].view_of(id)["reachable"] == false
        });
    }

    // The node whose store hangs can still vote and keep the log.
    cluster[leader].kill();
    let successor = cluster.roles_among(&followers[2..]).leader;
    cluster[successor].connect().ok("publish jobs after");
}

#[test]
fn a_node_whose_store_hangs_as_it_begins_to_lead_gives_way() {
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    let Roles {
        leader, followers, ..
    } = cluster.await_caught_up();
    let (hung, other) = (followers[0], followers[1]);
    // The other node misses an entry, so the hung one must win.
    cluster[other].kill();
    cluster.store("jobs", &["missed"]);
    cluster.await_caught_up();
    cluster[leader].kill();
    cluster[hung].kill();
    cluster[hung].start();
    cluster[hung].hang_syncs(Files::Store);
    cluster[other].start();

    cluster[hung]
        .process()
        .expect_log("because this node's disk has stalled");
    wait_until("the other node leads", || {
        cluster[other].view()["leader"] == other
    });
    assert_eq!(cluster.contents("jobs"), ["before", "missed"]);
}

#[test]
fn a_leader_that_hangs_while_it_writes_a_snapshot_gives_way() {
    let (mut cluster, absent) = with_a_node_that_needs_a_snapshot();
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    cluster[leader].hang_syncs(Files::OutgoingSnapshot);
    cluster[absent].start();
    expect_stall(&cluster[leader], "snapshot");
    cluster.roles_among(&[followers[0], absent]);
    assert_eq!(cluster.contents("jobs").len(), 40);
}

#[test]
fn a_follower_that_hangs_while_it_installs_a_snapshot_is_shown_as_such() {
    let (mut cluster, absent) = with_a_node_that_needs_a_snapshot();
    cluster[absent].hang_syncs(Files::IncomingSnapshot);
    cluster[absent].start();
    expect_stall(&cluster[absent], "store.incoming");
    let other = &cluster[absent % 3 + 1];
    wait_until("the others show it", || {
        other.view_of(absent)["reachable"] == false
    });
    heal_and_expect_recovery(&cluster[absent]);
    cluster.await_caught_up();
}

#[test]
fn a_leader_whose_syncs_alone_are_too_slow_gives_way_for_good() {
    let cluster = Cluster::start(Settings::default());
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    let mut client = cluster[leader].connect();
    cluster[leader].delay_syncs(Files::Store, LONGER_THAN_A_STALL);
    client.send("queue jobs durable");
    cluster.roles_among(&followers);
    cluster.store("jobs", &["confirmed"]);
}

#[test]
fn a_leader_stays_when_every_disk_is_as_slow() {
    let cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    cluster.retry_on_election(|roles| {
        let mut client = cluster[roles.leader].connect();
        for node in &cluster.nodes {
            node.delay_syncs(Files::Store, LONGER_THAN_A_STALL);
        }
        for _ in 0..2 {
            client.ok(&format!("queue new-{} durable", fastrand::u64(..)));
        }
        assert_eq!(cluster.roles(), *roles);
    });
}

#[test]
fn nodes_whose_every_sync_is_slow_still_elect_a_leader() {
    let mut cluster = Cluster::start(Settings {
        election_timeout: None,
        ..Settings::default()
    });
    cluster.store("jobs", &["before"]);
    for node in &cluster.nodes {
        node.delay_syncs(Files::All, Duration::from_millis(200));
    }
    cluster.kill_leader();
    assert_eq!(cluster.contents("jobs"), ["before"]);
}
