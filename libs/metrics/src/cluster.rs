//! The figures of a replicated node, which it has whether or not it leads.

use broker_core::cluster::{NodeRole, NodeStatus, Status};

use crate::{Kind, Sink, gauges};

/// Reports all that a node which does not lead has to report.
pub fn report_node(sink: &mut impl Sink, status: &Status) {
    let (has_leader, is_leader) = (status.leader.is_some(), status.leader == Some(status.node));
    let own = [
        ("cluster_node", "This node's number.", status.node),
        ("cluster_term", "It rises with each election.", status.term),
        (
            "cluster_has_leader",
            "Whether this node is in touch with a leader.",
            has_leader.into(),
        ),
        (
            "cluster_is_leader",
            "Whether this node leads.",
            is_leader.into(),
        ),
        (
            "cluster_stalled",
            "Whether this node's disk has stalled.",
            status.stalled.into(),
        ),
    ];
    gauges(sink, own);
    sink.metric("cluster_role", Kind::Gauge, "Each member's role.");
    for node in &status.nodes {
        for role in [NodeRole::Leader, NodeRole::Follower, NodeRole::Learner] {
            let labels = [("node", &*node.id.to_string()), ("role", role.name())];
            sink.sample(&labels, (node.role == role).into());
        }
    }
    let mut each = |name, help, read: fn(&NodeStatus) -> Option<u64>| {
        sink.metric(name, Kind::Gauge, help);
        for node in &status.nodes {
            if let Some(value) = read(node) {
                sink.sample(&[("node", &node.id.to_string())], value);
            }
        }
    };
    let help = "Whether the leader is in touch with the member, and its disk works.";
    each("cluster_reachable", help, |node| {
        node.reachable.map(u64::from)
    });
    let help = "The leader's commits that the member is not known to have.";
    each("cluster_lag_entries", help, |node| node.lag);
}
