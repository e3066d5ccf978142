//! What a new leader has, and what becomes of the old one's clients.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::clients::amqp::client::AmqpClient;
use crate::clients::amqp::wire::{ACK, CONFIRM_SELECT, DURABLE, PLAIN, text};
use crate::harness::{Broker, Client, Process, assert_holds, postyard};
use crate::rig::http::client::Http;
use crate::rig::http::subscriber::{Push, Subscriber};
use crate::rig::{Cluster, Cut, Roles, Settings, numbered, wait_until};

/// Expects at most a refusal, and then the connection's end.
#[track_caller]
fn expect_disconnection(client: &mut Client) {
    while let Some(line) = client.try_bytes() {
        assert!(
            line.starts_with(b"error storage failed"),
            "{}",
            line.escape_ascii()
        );
    }
}

#[test]
fn what_is_durable_survives_and_what_is_transient_does_not() {
    let mut cluster = Cluster::start(Settings::default());
    let definitions = cluster.retry_on_election(|roles| {
        let (mut client, mut http) = (
            cluster[roles.leader].connect(),
            cluster[roles.leader].http(),
        );
        client
            .ok("exchange topic orders")
            .ok("queue log stream")
            .ok("bind #");
        client
            .ok("queue paid durable")
            .ok("bind *.paid")
            .ok("bind *.lost")
            .ok("unbind *.lost");
        client
            .ok("publish eu.paid one")
            .ok("publish eu.lost two")
            .ok("queue deleted durable");
        http.ask("DELETE /api/queues/deleted", "").json(204);
        let definitions = http.text("/api/definitions");
        client
            .ok("queue transient")
            .ok("bind #")
            .ok("publish eu.new three");
        definitions
    });
    let tasks = cluster.retry_on_election(|roles| {
        let (mut client, queue) = (
            cluster[roles.leader].connect(),
            format!("tasks-{}", fastrand::u64(..)),
        );
        client.ok(&format!("queue {queue} durable"));
        client.all_ok(["a", "b", "c", "d"].map(|body| format!("publish {queue} {body}")));
        client.ok("subscribe ack");
        let [a, _, c, _] = ["a", "b", "c", "d"].map(|body| client.receive(body));
        client.send(&format!("ack {a}\nack {c}")).ok("stop");
        queue
    });

    cluster.kill_leader();
    cluster.retry_on_election(|roles| {
        let mut http = cluster[roles.leader].http();
        assert!(http.text("/api/definitions").starts_with(&definitions));
        http.ask("GET /api/queues/transient", "").json(404);
        let mut client = cluster[roles.leader].connect();
        client
            .ok("exchange topic orders")
            .ok("publish us.paid four")
            .ok("publish us.lost five");
    });
    assert_eq!(cluster.contents("paid"), ["one", "four"]);
    assert_eq!(
        cluster.contents("log"),
        ["one", "two", "three", "four", "five"]
    );
    assert_eq!(cluster.contents(&tasks), ["b", "d"]);
}

#[test]
fn a_durable_push_subscription_goes_on_from_the_new_leader() {
    let (mut cluster, server) = (Cluster::start(Settings::default()), Subscriber::manual());
    let id = cluster.retry_on_election(|roles| {
        let (mut http, key) = (cluster[roles.leader].http(), fastrand::u64(..).to_string());
        http.subscribe_with(json!({ "url": server.url, "key": key, "durable": true }));
        http.publish(key, "unanswered")
    });
    let old_leader = server
        .next()
        .request
        .header("postyard-broker")
        .map(str::to_owned);

    cluster.kill_leader();
    let is_new = |push: &Push| {
        push.request.header("postyard-broker") != old_leader.as_deref() && push.id() == id
    };
    let again = std::iter::repeat_with(|| server.next())
        .find(is_new)
        .unwrap();
    assert_eq!(again.request.body, b"unanswered");
    assert!(
        cluster.retry_on_election(|roles| cluster[roles.leader].http().publish("other", "")) > id
    );
}

#[test]
fn a_leader_that_is_cut_off_closes_its_clients_and_its_successor_is_followed() {
    let cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["before"]);
    let (
        Roles {
            leader, followers, ..
        },
        mut clients,
    ) = cluster.retry_on_election(|roles| {
        let nodes = [roles.leader, roles.leader, roles.followers[0]];
        (roles.clone(), nodes.map(|id| cluster[id].connect()))
    });

    cluster.network.isolate(leader, Cut::BlackHole);
    clients[0].send("publish jobs alone");
    for client in &mut clients {
        expect_disconnection(client);
    }
    wait_until("it knows of no leader", || {
        cluster[leader].view()["leader"].is_null()
    });
    cluster.roles_among(&followers);

    cluster.network.heal();
    cluster.retry_on_election(|_| _ = cluster[leader].connect().ok("publish jobs after"));
    let mut contents = cluster.contents("jobs");
    contents.retain(|body| body != "alone");
    assert_eq!(contents, ["before", "after"]);
}

#[test]
fn without_a_leader_a_client_waits_for_one_or_is_refused() {
    const BRIEF: Duration = Duration::from_millis(300);
    let brief = format!("login_timeout: {}ms", BRIEF.as_millis());
    let settings = Settings::default()
        .listener("smqp", &brief)
        .listener("http", &brief);
    let mut cluster = Cluster::start(settings.listener("smqp", "login_timeout: 1h"));
    cluster[2].kill();
    cluster[3].kill();
    wait_until("it knows of no leader", || {
        cluster[1].view()["leader"].is_null()
    });

    let [smqp, http] = ["smqp", "http"].map(|protocol| cluster[1].addresses.all(protocol));
    wait_until("it has stopped serving", || {
        Client::connect(&smqp[1]).line() != "ok SMQP"
    });
    let (mut patient, began) = (Client::connect(&smqp[2]), Instant::now());
    let mut hasty = Client::connect(&smqp[1]);
    assert_holds(&hasty.line(), "error no leader");
    assert!(began.elapsed() >= BRIEF);
    hasty.expect_end();
    Http::connect(&http[1])
        .ask("GET /api/queues", "")
        .refused(503, "no leader");

    cluster[2].start();
    patient.expect("ok SMQP");
}

#[test]
fn all_that_was_confirmed_survives_stopping_every_node() {
    let (mut cluster, bodies) = (Cluster::start(Settings::default()), numbered(0..100, 1));
    cluster.store("jobs", &bodies);
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    // The second loses its majority while it stops, and the last never had one.
    for id in [leader, followers[0], followers[1]] {
        cluster[id].stop();
    }
    for id in followers {
        cluster[id].start();
    }
    assert_eq!(cluster.contents("jobs"), bodies);
}

#[test]
fn the_domain_follows_the_leader() {
    let name_server = Broker::start("dns: {listen: '127.0.0.1:0'}\nlisteners: []");
    let dns = name_server.address("sdp");
    let yaml = format!("register: {{server: '{dns}', domain: orders.at}}");
    let mut cluster = Cluster::start(Settings::default().yaml(&yaml));
    let await_registration = |cluster: &Cluster| {
        wait_until("the domain names the leader", || {
            let address = Client::connect(dns)
                .expect("ok SDP")
                .ask("resolve orders.at");
            address == cluster[cluster.roles().leader].address("smqp")
        });
    };
    await_registration(&cluster);
    cluster.store("jobs", &["one"]);

    cluster.kill_leader();
    cluster.retry_on_election(|_| {
        await_registration(&cluster);
        let words = [
            "publish",
            "jobs",
            "two",
            "--broker",
            "orders.at",
            "--dns",
            dns,
        ];
        Process::run(&mut postyard(&words)).success();
    });
    assert_eq!(cluster.contents("jobs"), ["one", "two"]);
}

#[test]
fn five_nodes_outlive_any_two() {
    let mut cluster = Cluster::start_sized(5, Settings::default());
    let bodies = ["on five", "on four", "on three"];
    let killed = [0, 1].map(|round| {
        cluster.store("jobs", &[bodies[round]]);
        cluster.kill_leader()
    });
    cluster.store("jobs", &[bodies[2]]);

    // One of the last three is enough to tell the first two.
    let keeper = cluster.roles().followers[0];
    cluster.kill_all();
    for id in killed.into_iter().chain([keeper]) {
        cluster[id].start();
    }
    assert_eq!(cluster.contents("jobs"), bodies);
}

#[test]
fn a_leader_that_reaches_only_a_minority_lets_the_others_elect() {
    let mut cluster = Cluster::start_sized(5, Settings::default());
    cluster.store("jobs", &["before"]);
    let Roles {
        leader, followers, ..
    } = cluster.await_caught_up();
    cluster[followers[3]].kill();
    for follower in &followers[1..3] {
        cluster.network.separate(leader, *follower, Cut::BlackHole);
    }
    cluster.roles_among(&followers[..3]);
    cluster[leader]
        .process()
        .expect_log("because a majority of the nodes does not answer");
    cluster.network.heal();
    assert_eq!(cluster.contents("jobs"), ["before"]);
}

#[test]
fn a_leader_that_has_given_way_resumes_if_no_other_node_can_win() {
    let mut cluster = Cluster::start(Settings::default());
    cluster.store("jobs", &["on all"]);
    let stale = cluster.await_caught_up().followers[0];
    cluster[stale].kill();
    cluster.store("jobs", &["on two"]);
    let Roles {
        leader, followers, ..
    } = cluster.roles();
    cluster[followers[0]].kill();
    cluster[leader].process().expect_log("giving way");
    cluster[stale].start();
    assert_eq!(cluster.contents("jobs"), ["on all", "on two"]);
}

#[test]
fn a_quorum_queue_keeps_transient_messages_and_flags_what_the_old_leader_delivered() {
    let mut cluster = Cluster::start(Settings::default().listener("amqp", ""));
    let (queue, _consumer) = cluster.retry_on_election(|roles| {
        let mut client = AmqpClient::connect(&cluster[roles.leader].address("amqp"));
        let queue = format!("jobs-{}", fastrand::u64(..));
        client.declare(&queue, DURABLE, &[("x-queue-type", text("quorum"))]);
        client.ok(CONFIRM_SELECT, &[0]);
        for body in ["fetched", "waiting"] {
            client.enqueue(&queue, PLAIN, body).expect(ACK);
        }
        assert!(!client.get(&queue, false).unwrap().redelivered);
        (queue, client)
    });

    cluster.kill_leader();
    cluster.retry_on_election(|roles| {
        let mut client = AmqpClient::connect(&cluster[roles.leader].address("amqp"));
        let [first, second] = [(); 2].map(|()| client.get(&queue, false).unwrap());
        assert_eq!([first.text(), second.text()], ["fetched", "waiting"]);
        assert!(first.redelivered);
    });
}
