//! What a confirmation waits for, and what a crash at each stage of a commit leaves.

use std::fs;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

use crate::harness::assert_holds;
use crate::rig::{Cluster, Files, Settings, numbered, wait_until};

#[test]
fn what_is_confirmed_before_any_store_has_it_comes_back_from_the_logs() {
    let mut cluster = Cluster::start(Settings {
        log_size: "64KiB",
        ..Settings::steady()
    });
    let bodies = numbered(0..40, 8 << 10);
    cluster.store("jobs", &bodies[..1]);
    for node in &cluster.nodes {
        node.await_stored(&bodies[0]);
        node.hang_syncs(Files::Store);
    }
    let mut client = cluster[cluster.roles().leader].connect();
    for body in &bodies[1..] {
        client.ok(&format!("publish jobs {body}"));
    }
    // By then each has had several chances to cut its log, which is far over its size.
    for node in &cluster.nodes {
        node.process().expect_log("the disk is slow");
    }
    cluster.kill_all();
    for node in &cluster.nodes {
        assert!(!node.has_text("store", "journal-", &bodies[39]));
        assert!(node.has_text("cluster", "log-", &bodies[1]));
        node.heal_disk();
    }
    cluster.start_or_resume();
    assert!(cluster.contents("jobs") == bodies);
}

#[test]
fn a_detached_leader_has_what_was_only_in_its_log() {
    let mut cluster = Cluster::start(Settings::steady());
    cluster.store("jobs", &["first"]);
    let leader = cluster.roles().leader;
    cluster[leader].flush_store();
    cluster[leader].hang_syncs(Files::Store);
    let mut client = cluster[leader].connect();
    client.ok("publish jobs second");
    cluster[leader].await_stored("second");
    client.ok("publish jobs third");
    cluster.kill_all();
    cluster[leader].heal_disk();
    assert!(!cluster[leader].has_text("store", "journal-", "third"));

    cluster[leader].run("cluster detach").success();
    // This is what a crash before its last step would leave.
    let data = cluster[leader].data_dir();
    fs::rename(data.join("cluster.detached"), data.join("cluster")).unwrap();
    assert_holds(&cluster[leader].run("serve").failure(), "run it again");
    cluster[leader].run("cluster detach").success();
    let mut single = cluster[leader].move_to_single_broker();
    single.resume(&[]);
    assert_eq!(single.drain("jobs"), ["first", "second", "third"]);
}

#[test]
fn an_entry_that_a_leader_sent_and_never_synced_is_not_confirmed_and_forks_nothing() {
    let mut cluster = Cluster::start(Settings::steady());
    cluster.store("jobs", &["before"]);
    let roles = cluster.await_caught_up();
    let leader = &cluster[roles.leader];
    let (log, mut client) = (leader.files("cluster", "log-").remove(0), leader.connect());

    // An entry goes out early only if it closely follows another.
    let (mut synced, mut attempts) = (Vec::new(), 0..);
    let mut body = String::new();
    wait_until("the followers have an entry before the leader", || {
        body = format!("early-{}.", attempts.next().unwrap());
        client.ok("publish jobs before");
        synced = fs::read(&log).unwrap();
        leader.hang_syncs(Files::Log);
        client.send(&format!("publish jobs {body}"));
        let began = Instant::now();
        let has_it = |id: &_| cluster[*id].has_text("cluster", "log-", &body);
        let is_everywhere = || roles.followers.iter().all(has_it);
        wait_until("it is everywhere, or late", || {
            is_everywhere() || began.elapsed() > Duration::from_millis(500)
        });
        let is_early = is_everywhere();
        if !is_early {
            leader.heal_disk();
            client.expect("ok");
        }
        is_early
    });
    client.socket().set_nonblocking(true).unwrap();
    let answer = client.socket().peek(&mut [0]);
    assert_eq!(answer.unwrap_err().kind(), ErrorKind::WouldBlock);

    // A power cut takes the entry, and the leader is back before the others miss it.
    let leader = roles.leader;
    cluster[leader].kill();
    cluster[leader].heal_disk();
    fs::write(&log, synced).unwrap();
    cluster[leader].start();
    cluster.store("jobs", &["after"]);
    let contents = cluster.contents("jobs");
    assert_eq!(contents[contents.len() - 2..], [&body, "after"]);
    cluster[leader].await_stored(&body);
}

#[test]
fn an_entry_that_takes_longer_to_send_than_an_election_causes_none() {
    let cluster = Cluster::start(Settings {
        election_timeout: Some(Duration::from_secs(1)),
        ..Settings::default()
    });
    cluster.store("jobs", &["before"]);
    cluster.network.throttle(1 << 20);
    cluster.retry_on_election(|roles| {
        let publish = format!("publish jobs {}", ".".repeat(3 << 20));
        cluster[roles.leader].connect().send(&publish).expect("ok");
        assert_eq!(cluster.roles(), *roles);
    });
}
