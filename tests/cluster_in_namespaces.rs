//! A cluster with a client from beyond loopback, or a full disk, in namespaces of the test's own.
//!
//! That takes Linux, iproute2 and user namespaces, so it runs only on request:
//! `cargo test --test cluster_in_namespaces`.

#[allow(unused, reason = "the harness has more than this needs")]
#[path = "protocol/harness/mod.rs"]
mod harness;
#[allow(unused, reason = "the rig has more than this needs")]
#[path = "cluster/rig/mod.rs"]
mod rig;

use std::process::Command;
use std::{env, thread};

use harness::Client;
use harness::assert_holds;
use rig::http::client::Http;
use rig::{Cluster, Settings, numbered};

/// An address that is not loopback's, and that exists only in the namespace.
const AFAR: &str = "198.51.100.1";
const IS_INSIDE: &str = "POSTYARD_IN_NAMESPACE";

/// Runs this test again, in the namespaces.
fn run_inside() {
    let setup = format!("ip link set lo up && ip address add {AFAR} dev lo && exec \"$0\" $1");
    let mut program = Command::new("unshare");
    program
        .args(["--map-root-user", "--net", "--mount", "sh", "-c", &setup])
        .arg(env::current_exe().unwrap());
    program.arg(
        thread::current()
            .name()
            .expect("a test has a thread of its own"),
    );
    assert!(program.env(IS_INSIDE, "1").status().unwrap().success());
}

#[test]
fn an_open_follower_leads_only_to_listeners_that_are_open_on_the_leader_too() {
    if env::var_os(IS_INSIDE).is_none() {
        return run_inside();
    }
    let open = ["smqp", "http"]
        .map(|it| format!("protocol: {it}, listen: '0.0.0.0:0', allow_anonymous: true"));
    let mut settings = Settings::steady();
    settings.listeners.extend(open.clone());
    let mut cluster = Cluster::plan(3, settings);
    cluster[3].settings.listeners = [open.clone(), open].concat();
    cluster.start_with_follower(3);

    let at = |ip, protocol, index: usize| {
        cluster[3].addresses.all(protocol)[index].replace("127.0.0.1", ip)
    };
    cluster.retry_on_election(|_| {
        assert_holds(&Client::connect(&at(AFAR, "smqp", 0)).line(), "loopback");
        Http::connect(&at(AFAR, "http", 0))
            .ask("GET /api/queues", "")
            .refused(503, "loopback");
        for (ip, index) in [("127.0.0.1", 0), (AFAR, 1)] {
            Client::connect(&at(ip, "smqp", index)).expect("ok SMQP");
            Http::connect(&at(ip, "http", index)).get("/api/queues");
        }
    });
}

#[test]
fn a_leader_whose_store_is_full_exits_and_the_others_go_on() {
    if env::var_os(IS_INSIDE).is_none() {
        return run_inside();
    }
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    cluster.await_caught_up();
    cluster[1].kill();
    let shrink =
        "mv store old && mkdir store && mount -t tmpfs -o size=256k none store && cp old/* store";
    let mut shell = Command::new("sh");
    assert!(
        shell
            .args(["-c", shrink])
            .current_dir(cluster[1].data_dir())
            .status()
            .unwrap()
            .success()
    );
    cluster.hand_over_to(1);
    cluster.start_or_resume();
    cluster.await_caught_up();

    let body = &numbered(0..1, 512 << 10)[0];
    cluster[1].connect().send(&format!("publish jobs {body}"));
    assert_holds(&cluster[1].await_exit().failure(), "No space left");
    assert!(cluster.contents("jobs") == ["before", body]);
}
