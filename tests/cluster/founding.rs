//! How a cluster begins, and how a data directory gets into one and out.

use std::fs;

use crate::harness::{Broker, Process, assert_holds, postyard};
use crate::rig::{Cluster, Node, Settings};

/// Gives the node the directory of a single broker that has confirmed this message.
fn inherit(node: &Node, body: &str) {
    let mut single =
        Broker::start("queues: [{name: jobs, durable: true}, {name: log, kind: stream}]");
    single
        .publisher()
        .ok(&format!("publish jobs {body}"))
        .ok(&format!("publish log {body}"));
    single.kill();
    fs::rename(single.data_dir(), node.data_dir()).unwrap();
}

#[test]
fn a_single_brokers_directory_founds_the_cluster() {
    let mut cluster = Cluster::plan(3, Settings::default());
    inherit(&cluster[2], "inherited");
    cluster.start_or_resume();
    cluster.store("jobs", &["new"]);
    cluster.hand_over_to(1);
    assert_eq!(cluster.contents("jobs"), ["inherited", "new"]);
    assert_eq!(cluster.contents("log"), ["inherited"]);
}

#[test]
fn a_majority_founds_it_with_the_flag_and_a_latecomer_with_data_stays_out() {
    let mut cluster = Cluster::plan(3, Settings::default());
    cluster[2].start();
    cluster[3].start_with("serve --bootstrap");
    cluster.store("jobs", &["the cluster's"]);

    inherit(&cluster[1], "its own");
    assert_holds(&cluster[1].run("serve").failure(), "keep the directory");
    let mut single = cluster[1].move_to_single_broker();
    single.resume(&[]);
    assert_eq!(single.drain("jobs"), ["its own"]);

    cluster.hand_over_to(1);
    assert_eq!(cluster.contents("jobs"), ["the cluster's"]);
}

#[test]
fn of_two_nodes_with_data_neither_loses_it() {
    let mut cluster = Cluster::plan(2, Settings::default());
    inherit(&cluster[1], "first");
    inherit(&cluster[2], "second");
    cluster[1].start();
    assert_holds(&cluster[2].run("serve").failure(), "data");
    let mut single = cluster[2].move_to_single_broker();
    single.resume(&[]);
    assert_eq!(single.drain("jobs"), ["second"]);

    // It may have seen the other, and given up as well.
    cluster[1].end();
    cluster.start_or_resume();
    assert_eq!(cluster.contents("jobs"), ["first"]);
}

#[test]
fn a_nodes_directory_becomes_a_single_brokers_only_without_its_cluster_folder() {
    let mut cluster = Cluster::start(Settings::steady());
    cluster.store("jobs", &["kept"]);
    let leader = cluster.roles().leader;
    cluster[leader].stop();

    let mut single = cluster[leader].move_to_single_broker();
    let folder = single.data_dir().join("cluster");
    assert_holds(
        &Process::run(&mut single.command()).failure(),
        "`postyard cluster --help`",
    );
    fs::remove_dir_all(folder).unwrap();
    single.resume(&[]);
    single.publisher().ok("publish jobs new");
    single.crash_and_restart();
    assert_eq!(single.drain("jobs"), ["kept", "new"]);
}

#[test]
fn a_node_refuses_the_directory_of_another() {
    let mut cluster = Cluster::start(Settings::steady());
    cluster.kill_all();
    cluster[1].wipe();
    fs::rename(cluster[2].data_dir(), cluster[1].data_dir()).unwrap();
    assert_holds(&cluster[1].run("serve").failure(), "node 2");
}

#[test]
fn a_backup_through_a_follower_founds_a_new_cluster() {
    let (mut old, folder) = (
        Cluster::start(Settings::steady()),
        tempfile::tempdir().unwrap(),
    );
    let file = folder.path().join("backup");
    old.store("jobs", &["saved"]);
    old.retry_on_election(|roles| {
        let follower = old[roles.followers[0]].address("http");
        Process::run(postyard(&["backup", "--broker", &follower]).arg(&file)).success()
    });
    old.store("jobs", &["too late"]);
    old.kill_all();

    let mut new = Cluster::plan(3, Settings::default());
    Process::run(postyard(&["restore"]).arg(&file).arg(new[2].data_dir())).success();
    new.start_or_resume();
    new.store("jobs", &["new"]);
    new.hand_over_to(1);
    assert_eq!(new.contents("jobs"), ["saved", "new"]);
}
