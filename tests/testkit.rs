//! The test kit does what its page says.

use std::net::TcpListener;

use postyard_testkit::{Broker, Cluster};

const BINARY: &str = env!("CARGO_BIN_EXE_postyard");
const JOBS: &str = "queues: [{name: jobs, durable: true}]\n";

#[test]
fn a_binary_is_killed_and_started_again_on_its_data() {
    let mut broker = Broker::spawn(BINARY, JOBS);
    broker.publisher().ok("publish jobs one");
    broker.crash_and_restart();
    assert_eq!(broker.drain("jobs"), ["one"]);
}

#[tokio::test]
async fn a_broker_in_the_process_restarts_even_inside_an_async_test() {
    let mut broker = Broker::in_process(JOBS);
    broker.publisher().ok("publish jobs one");
    broker.restart();
    assert_eq!(broker.drain("jobs"), ["one"]);
}

#[test]
fn a_real_file_is_moved_to_free_ports_and_a_folder_of_its_own() {
    let (taken, real_data) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        tempfile::tempdir().unwrap(),
    );
    let (address, folder) = (taken.local_addr().unwrap(), real_data.path().display());
    let yaml = format!(
        "data_dir: {folder}
dns: {{listen: '{address}'}}
listeners: [{{protocol: smqp, listen: '{address}'}}, {{protocol: boxes, pipe: register}}]
{JOBS}"
    );
    let broker = Broker::spawn(BINARY, &yaml);
    broker.publisher().ok("publish jobs one");
    assert_ne!(broker.address("sdp"), address.to_string());
    assert!(broker.data_dir().exists() && real_data.path().read_dir().unwrap().next().is_none());
}

#[test]
#[should_panic(expected = "in line 4 of the script")]
fn a_script_fails_at_the_first_wrong_reply() {
    Broker::in_process("{queues: []} # listeners: none")
        .connect()
        .script("> queue jobs\n  ok\n> bind key\n  ok");
}

#[test]
#[should_panic(expected = "unknown field `queus`")]
fn a_binary_that_does_not_start_says_why() {
    Broker::spawn(BINARY, "queus: []");
}

#[test]
fn a_cluster_outlives_its_leader_and_takes_it_back() {
    let mut cluster = Cluster::start(
        BINARY,
        3,
        &format!("{JOBS}cluster: {{election_timeout: 2s}}"),
    );
    cluster[3]
        .connect()
        .ok("exchange default default")
        .ok("publish jobs one");
    let leader = cluster.settle();
    cluster[leader].kill();
    assert_ne!(cluster.settle(), leader);
    cluster[leader].start();
    cluster.settle();
    assert_eq!(cluster[leader].drain("jobs"), ["one"]);
}
