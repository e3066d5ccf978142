//! A feature that an old version cannot read waits until every member has said that it can.

use crate::harness::assert_holds;
use crate::rig::{Cluster, Settings, wait_until};

/// The first release cannot open an exchange with this option.
const NEW_EXCHANGE: &str =
    r#"{"type": "x-consistent-hash", "options": {"hash-property": "message_id"}}"#;

#[test]
fn a_member_counts_as_old_until_it_is_heard_and_keeps_its_level_while_it_is_down() {
    let mut cluster = Cluster::plan(3, Settings::default());
    cluster[1].start_with("serve --bootstrap");
    cluster[2].start();
    cluster.retry_on_election(|roles| {
        let mut http = cluster[roles.leader].http();
        http.ask("PUT /api/exchanges/early", NEW_EXCHANGE)
            .refused(400, "upgraded");
        for request in ["PUT /api/vhosts/early", "PUT /api/users/early"] {
            let body = if request.contains("users") {
                r#"{"password": "p"}"#
            } else {
                "{}"
            };
            assert_holds(
                &String::from_utf8_lossy(&http.ask(request, body).body),
                "upgraded",
            );
        }
    });

    cluster[3].start();
    cluster.await_caught_up();
    wait_until("nodes 1 and 2 have saved the level of node 3", || {
        // In the state's CBOR, the pair `3: 2` ends the levels, and the key `purged` comes next.
        let state = |id| std::fs::read(cluster[id].data_dir().join("cluster/state")).unwrap();
        [1, 2].iter().all(|id| {
            state(*id)
                .windows(8)
                .any(|bytes| bytes == b"\x03\x02fpurge")
        })
    });
    cluster.kill_all();
    cluster[1].start();
    cluster[2].start();
    cluster.retry_on_election(|roles| {
        let request = format!("PUT /api/exchanges/late-{}", fastrand::u64(..));
        cluster[roles.leader]
            .http()
            .ask(&request, NEW_EXCHANGE)
            .json(201);
    });
}
