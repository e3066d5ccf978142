//! A node whose directory is damaged or lost.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::harness::{assert_holds, unpadded_length};
use crate::rig::{Cluster, Cut, Node, NodeId, Roles, Settings, numbered, wait_until};

/// Flips a bit for as long as the node is asked to start and to repair, both of which it refuses.
#[track_caller]
fn expect_refusal(node: &Node, file: &Path, offset: usize) {
    let intact = fs::read(file).unwrap();
    let mut damaged = intact.clone();
    damaged[offset] ^= 1;
    fs::write(file, &damaged).unwrap();
    assert_holds(&node.run("serve").failure(), file.to_str().unwrap());
    assert_holds(&node.run("repair").failure(), "cluster");
    assert!(fs::read(file).unwrap() == damaged);
    fs::write(file, intact).unwrap();
}

fn find(files: Vec<PathBuf>, text: &str) -> (PathBuf, usize) {
    let offset = |file: &Path| {
        fs::read(file)
            .unwrap()
            .windows(text.len())
            .position(|bytes| bytes == text.as_bytes())
    };
    files
        .into_iter()
        .find_map(|file| offset(&file).map(|offset| (file, offset)))
        .unwrap()
}

/// Watches for as long as several elections take.
#[track_caller]
pub(crate) fn expect_no_leader(cluster: &Cluster, ids: [NodeId; 2], span: Duration) {
    let began = Instant::now();
    wait_until("the time is up", || {
        for id in ids {
            let view = cluster[id].view();
            assert!(ids.iter().all(|id| view["leader"] != *id), "{view}");
        }
        began.elapsed() > span
    });
}

/// A leader and a follower have a message that the third, which is down, lacks. Returns them so.
fn with_a_stale_node(cluster: &mut Cluster) -> [NodeId; 3] {
    cluster.store("jobs", &["on all"]);
    let stale = cluster.await_caught_up().followers[0];
    cluster[stale].kill();
    cluster.store("jobs", &["on two"]);
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    [leader, followers[0], stale]
}

#[test]
fn a_damaged_node_does_not_start_and_is_rebuilt_from_the_others() {
    let (mut cluster, bodies) = (
        Cluster::start(Settings::default()),
        ["first", "second", "third"],
    );
    for body in bodies {
        cluster.store("jobs", &[body]);
        for node in &cluster.nodes {
            node.await_stored(body);
        }
    }
    let victim = cluster.roles().leader;
    cluster[victim].stop();

    let node = &cluster[victim];
    for (folder, prefix) in [("store", "journal-"), ("cluster", "log-")] {
        let (file, offset) = find(node.files(folder, prefix), "first");
        expect_refusal(node, &file, offset);
    }
    // In the very last entry, which a crash might have torn, but has not.
    let newest = node.files("cluster", "log-").pop().unwrap();
    expect_refusal(node, &newest, unpadded_length(&newest).unwrap() - 30);
    let state = node.data_dir().join("cluster/state");
    expect_refusal(node, &state, fs::read(&state).unwrap().len() / 2);

    fs::rename(node.data_dir(), node.folder().join("damaged")).unwrap();
    cluster.hand_over_to(victim);
    assert_eq!(cluster.contents("jobs"), bodies);
}

#[test]
fn a_node_that_has_lost_part_of_its_directory_does_not_start() {
    let mut cluster = Cluster::start(Settings {
        log_size: "64KiB",
        ..Settings::steady()
    });
    for part in numbered(0..40, 8 << 10).chunks(4) {
        cluster.store("jobs", part);
    }
    let victim = cluster.await_caught_up().followers[0];
    cluster[victim].stop();

    let (node, aside) = (&cluster[victim], cluster[victim].folder().join("aside"));
    let logs = node.files("cluster", "log-");
    let parts = ["cluster", "cluster/state"].map(|part| node.data_dir().join(part));
    for part in parts.iter().chain(logs.last()) {
        fs::rename(part, &aside).unwrap();
        println!(
            "without {}: {}",
            part.display(),
            node.run("serve").failure()
        );
        if part.is_dir() {
            fs::remove_dir_all(part).unwrap();
        }
        fs::rename(&aside, part).unwrap();
    }
    cluster[victim].start();
    cluster.await_caught_up();
}

#[test]
fn a_leader_whose_store_is_put_back_from_a_backup_does_not_go_on_leading_with_it() {
    let mut cluster = Cluster::start(Settings {
        log_size: "64KiB",
        ..Settings::default()
    });
    let bodies = numbered(0..40, 8 << 10);
    cluster.store("jobs", &bodies[..1]);
    for node in &mut cluster.nodes {
        node.kill();
        fs::create_dir(node.folder().join("backup")).unwrap();
        for file in node.files("store", "journal-") {
            fs::copy(
                &file,
                node.folder().join("backup").join(file.file_name().unwrap()),
            )
            .unwrap();
        }
    }
    cluster.start_or_resume();
    let first_log = cluster
        .nodes
        .iter()
        .map(|node| node.files("cluster", "log-"))
        .collect::<Vec<_>>();
    for part in bodies[1..].chunks(4) {
        cluster.store("jobs", part);
    }
    wait_until("the logs have left the backups behind", || {
        first_log.iter().flatten().all(|file| !file.exists())
    });

    let leader = cluster.await_caught_up().leader;
    cluster.kill_all();
    let store = cluster[leader].data_dir().join("store");
    fs::remove_dir_all(&store).unwrap();
    fs::rename(cluster[leader].folder().join("backup"), store).unwrap();
    cluster.start_or_resume();
    assert_eq!(cluster.contents("jobs").len(), bodies.len());
    cluster.hand_over_to(leader);
    assert!(cluster.contents("jobs") == bodies);
}

#[test]
fn an_emptied_node_and_a_stale_one_elect_nobody() {
    let mut cluster = Cluster::start(Settings::default());
    let [keeper, emptied, stale] = with_a_stale_node(&mut cluster);
    cluster[keeper].kill();
    cluster[emptied].kill();
    cluster[emptied].wipe();
    cluster[emptied].start_with("serve --bootstrap");
    cluster[stale].start();
    // Longer than a majority with `--bootstrap` waits before it founds a cluster.
    expect_no_leader(&cluster, [emptied, stale], Duration::from_secs(4));

    cluster[keeper].start();
    assert_eq!(cluster.contents("jobs"), ["on all", "on two"]);
}

#[test]
fn two_emptied_nodes_found_nothing_while_the_third_is_away() {
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["the last copy"]);
    let survivor = cluster.await_caught_up().leader;

    cluster.kill_all();
    let emptied = [survivor % 3 + 1, (survivor + 1) % 3 + 1];
    for id in emptied {
        cluster[id].wipe();
        cluster[id].start();
    }
    cluster[emptied[0]]
        .process()
        .expect_log("which may hold data");
    expect_no_leader(&cluster, emptied, Duration::from_secs(5));

    // This is the manual's way out when a majority is lost.
    cluster[survivor].run("cluster detach").success();
    assert!(
        cluster[survivor]
            .run("cluster detach")
            .failure()
            .contains("not a node's")
    );
    cluster[survivor].start();
    assert_eq!(cluster.contents("jobs"), ["the last copy"]);
}

#[test]
fn an_emptied_node_that_has_met_both_others_gives_no_vote_before_it_has_caught_up() {
    let mut cluster = Cluster::start(Settings::default());
    let [keeper, emptied, stale] = with_a_stale_node(&mut cluster);
    // The keeper answers questions, and can send its log to nobody.
    cluster[emptied].kill();
    cluster[emptied].wipe();
    for id in [emptied, stale] {
        cluster.network.cut(keeper, id, Cut::Reset);
    }
    cluster.start_or_resume();
    cluster[emptied].process().expect_log("found the cluster");
    expect_no_leader(&cluster, [emptied, stale], Duration::from_secs(2));
    // Nor does a restart make it forget that.
    cluster[emptied].kill();
    cluster[emptied].start();
    expect_no_leader(&cluster, [emptied, stale], Duration::from_secs(2));

    cluster.network.heal();
    assert_eq!(cluster.contents("jobs"), ["on all", "on two"]);
    cluster.await_caught_up();
}
