//! `postyard cluster status`, `add` and `remove`.

use serde_json::{Value, json};

use crate::harness::assert_holds;
use crate::rig::http::client::column;
use crate::rig::{Cluster, Node, Settings, wait_until};

fn status(node: &Node) -> Value {
    serde_json::from_str(&node.run("cluster status --json").success()).unwrap()
}

#[test]
fn status_gives_the_leaders_view_with_the_file_of_any_node() {
    let mut cluster = Cluster::start(Settings::steady());
    let absent = cluster.roles().followers[0];
    cluster[absent].kill();
    cluster.store("jobs", &["missed"]);
    for node in cluster.nodes.iter().filter(|node| node.is_running()) {
        wait_until("it is missed", || {
            node.view_of(absent)["reachable"] == false
        });
    }
    cluster.retry_on_election(|roles| {
        for node in &cluster.nodes {
            let status = status(node);
            assert_eq!(status["leader"], roles.leader);
            assert_eq!(column(&status["nodes"], "id"), json!([1, 2, 3]));
            assert!(
                status["nodes"][absent as usize - 1]["lag"]
                    .as_u64()
                    .unwrap()
                    > 0
            );
        }
        let table = cluster[absent].run("cluster status").success();
        let row = table
            .lines()
            .find(|row| row.starts_with(&format!("{} ", roles.leader)));
        assert_holds(row.expect(&table), "leader");
    });

    cluster.kill_all();
    assert_holds(&cluster[1].run("cluster status").failure(), "no node");
}

#[test]
fn an_added_node_votes_and_a_removed_one_does_not() {
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    let new = cluster.plan_another();
    cluster[new].start();
    cluster.add(new);
    let gone = cluster.await_caught_up().followers[0];
    cluster[gone].kill();
    cluster.remove(gone);

    // Two of three are left, which would be too few if either change had not happened.
    let victim = (1..=3).find(|id| *id != gone).unwrap();
    cluster[victim].kill();
    cluster.store("jobs", &["after"]);

    // The files of the first three never listed the new one.
    cluster.kill_all();
    for id in [victim, new] {
        cluster[id].start();
    }
    assert_eq!(cluster.contents("jobs"), ["before", "after"]);
    assert!(cluster[victim].view_of(gone).is_null());
}

#[test]
fn a_removed_leader_gives_way_and_can_be_added_again() {
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    let (roles, mut client) =
        cluster.retry_on_election(|roles| (roles.clone(), cluster[roles.leader].connect()));
    cluster.remove(roles.leader);
    assert_eq!(client.try_bytes(), None);
    cluster.roles_among(&roles.followers);

    cluster[roles.leader].stop();
    cluster.store("jobs", &["after"]);
    cluster[roles.leader].wipe();
    cluster[roles.leader].start();
    cluster.add(roles.leader);
    cluster.hand_over_to(roles.leader);
    assert_eq!(cluster.contents("jobs"), ["before", "after"]);
}

#[test]
fn a_change_that_cannot_work_is_refused_and_changes_nothing() {
    let mut cluster = Cluster::plan(1, Settings::default());
    cluster.start_or_resume();
    cluster.store("jobs", &["before"]);
    let absent = cluster.plan_another();
    let (nowhere, taken) = (cluster[absent].peers[&absent], cluster[1].peers[&1]);
    for (words, cause) in [
        ("remove 1".to_owned(), "last"),
        ("remove 7".to_owned(), "node 7"),
        (format!("add 2 {nowhere}"), "node 2"),
        (format!("add 2 {taken}"), "node 1"),
    ] {
        assert_holds(
            &cluster[1].run(&format!("cluster {words}")).failure(),
            cause,
        );
    }
    assert_eq!(column(&status(&cluster[1])["nodes"], "id"), json!([1]));
    cluster.store("jobs", &["after"]);
}

#[test]
fn a_lone_node_keeps_its_clients_while_a_second_is_added() {
    let mut cluster = Cluster::plan(1, Settings::steady());
    cluster.start_or_resume();
    cluster.store("jobs", &["before"]);
    let (mut client, new) = (cluster[1].connect(), cluster.plan_another());
    cluster[new].start();
    cluster.add(new);
    client.ok("publish jobs after");
    assert_eq!(cluster.contents("jobs"), ["before", "after"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_leader_that_crashed_while_removing_itself_votes_again_from_an_empty_directory() {
    use crate::harness::Process;
    use crate::rig::{Cut, Files};

    let mut cluster = Cluster::start_sized(2, Settings::steady());
    cluster.store("jobs", &["before"]);
    let roles = cluster.await_caught_up();
    let (leader, successor) = (roles.leader, roles.followers[0]);

    // A removal is two entries. The leader is held while it applies the first, and cut off, so
    // that it alone has the second. Then it is no voter, and the successor still needs its vote.
    cluster[leader].flush_store();
    cluster[leader].hang_syncs(Files::Store);
    let _removal =
        Process::spawn(&mut cluster[leader].command(&format!("cluster remove {leader}")));
    cluster[leader].await_delayed_sync();
    cluster.network.isolate(leader, Cut::Reset);
    cluster[leader].heal_disk();
    wait_until("it has the second entry", || {
        cluster[leader].view_of(leader).is_null()
    });
    cluster[leader].kill();
    cluster.network.heal();
    cluster[leader].start();
    wait_until("the successor has lost its leader", || {
        cluster[successor].view()["leader"].is_null()
    });
    crate::damage::expect_no_leader(
        &cluster,
        [leader, successor],
        std::time::Duration::from_secs(4),
    );

    cluster[leader].stop();
    std::fs::rename(
        cluster[leader].data_dir(),
        cluster[leader].folder().join("kept"),
    )
    .unwrap();
    cluster[leader].start();
    wait_until("the successor has finished the removal", || {
        cluster[successor].view_of(leader).is_null()
    });
    cluster[leader].stop();
    cluster.store("jobs", &["after"]);
    assert_eq!(cluster.contents("jobs"), ["before", "after"]);
}
