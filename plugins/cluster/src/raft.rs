//! What openraft is told about us: our types, and its settings.

use std::collections::BTreeSet;

use bytes::Bytes;
use openraft::{BasicNode, EntryPayload, SnapshotPolicy};
use serde::{Deserialize, Serialize};

use crate::options::Timing;
use crate::storage::SnapshotData;

pub(crate) type NodeId = u64;
pub(crate) type Raft = openraft::Raft<Types>;
pub(crate) type Entry = openraft::Entry<Types>;
pub(crate) type LogId = openraft::LogId<NodeId>;
pub(crate) type Vote = openraft::Vote<NodeId>;
pub(crate) type Membership = openraft::StoredMembership<NodeId, BasicNode>;
pub(crate) type Metrics = openraft::RaftMetrics<NodeId, BasicNode>;
pub(crate) type SnapshotMeta = openraft::SnapshotMeta<NodeId, BasicNode>;

openraft::declare_raft_types!(
    pub(crate) Types:
        D = Proposal,
        R = ApplyResult,
        SnapshotData = SnapshotData,
);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Proposal {
    /// A broker is about to open on the state as it is here.
    Open,
    /// A batch from the broker whose `Open` has this index.
    Records { broker: u64, records: Bytes },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ApplyResult {
    Applied,
    /// Another broker has opened since. This one numbers its messages from a state that is gone,
    /// even if its node leads again.
    Superseded,
}

/// The entry's batch of records, if it is such an entry.
pub(crate) fn batch(entry: &Entry) -> Option<&Bytes> {
    match &entry.payload {
        EntryPayload::Normal(Proposal::Records { records, .. }) => Some(records),
        _ => None,
    }
}

pub(crate) fn config(timing: Timing) -> anyhow::Result<openraft::Config> {
    let election = timing.election.as_millis() as u64;
    let config = openraft::Config {
        heartbeat_interval: timing.heartbeat().as_millis() as u64,
        // With openraft's timer off, the minimum is only how long a candidate waits for a vote, and
        // the maximum how long a follower refuses to vote after it has heard its leader.
        election_timeout_min: election - 1,
        election_timeout_max: election,
        // `node::elections` calls elections, and `node::maintenance` purges by size.
        enable_elect: false,
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..openraft::Config::default()
    };
    Ok(config.validate()?)
}

/// Whether the nodes that `counts` are more than half of `voters`.
pub(crate) fn is_majority(voters: &BTreeSet<NodeId>, counts: impl Fn(NodeId) -> bool) -> bool {
    2 * voters.iter().filter(|id| counts(**id)).count() > voters.len()
}

/// Whether the nodes that `counts` are a majority of the voters. While the voters change, that
/// takes a majority of the old ones and a majority of the new.
pub(crate) fn is_quorum(members: &Membership, counts: impl Fn(NodeId) -> bool) -> bool {
    members
        .membership()
        .get_joint_config()
        .iter()
        .all(|voters| is_majority(voters, &counts))
}
