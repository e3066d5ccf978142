//! How a node with no history finds its cluster.
//!
//! It cannot tell whether it is new or has lost its disk, and with it votes and entries that others
//! count on. So before it takes any part it asks enough nodes to meet every majority that it may
//! have been in. It takes on the highest vote among them, and the longest log as its `required_log_id`.
//! It does not campaign until its own log is that long, and it never votes for a shorter one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::bail;
use broker_core::Throttle;
use futures_util::future::join_all;
use openraft::raft::VoteRequest;

use super::Node;
use crate::link::messages::{PeerState, Request};
use crate::raft::{LogId, NodeId, Vote, is_majority};
use crate::storage::{ClusterId, Identity};

/// How long a majority of the first nodes waits for the rest, with `--bootstrap`.
pub(super) const FOUNDING_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, PartialEq, Eq)]
enum Decision {
    Found,
    Join {
        cluster: ClusterId,
        vote: Option<Vote>,
        required_log_id: Option<LogId>,
    },
    Wait(String),
}

impl Node {
    pub(super) async fn join(&self) -> anyhow::Result<()> {
        let listed = BTreeSet::from_iter(self.options.nodes.keys().copied());
        let (mut alone_until, notices) = (Instant::now(), Throttle::default());
        loop {
            let (states, failures) = self.ask_peers(&listed).await;
            if !is_majority(&listed, |id| states.contains_key(&id)) {
                alone_until = Instant::now();
            }
            let has_waited = alone_until.elapsed() >= FOUNDING_TIMEOUT;
            match decide(self.id, &listed, &states, has_waited)? {
                Decision::Found => return self.begin_founding().await,
                Decision::Join {
                    cluster,
                    vote,
                    required_log_id,
                } => {
                    return self.enter(cluster, vote, required_log_id).await;
                }
                Decision::Wait(reason) if notices.allows() => {
                    tracing::info!("not in a cluster yet: {reason}{failures}");
                }
                Decision::Wait(_) => {}
            }
            tokio::time::sleep(self.options.timing.heartbeat()).await;
        }
    }

    /// Returns the state of this node and of each that answers, and the errors from the rest.
    async fn ask_peers(&self, listed: &BTreeSet<NodeId>) -> (BTreeMap<NodeId, PeerState>, String) {
        let (mut states, mut failures) = (
            BTreeMap::from([(self.id, self.peer_state().await)]),
            String::new(),
        );
        let others = listed.iter().filter(|id| **id != self.id);
        for (id, reply) in
            join_all(others.map(|id| async { (*id, self.ask(*id, &Request::GetState).await) }))
                .await
        {
            match reply {
                Ok(peer_state) => drop(states.insert(id, peer_state)),
                Err(error) => failures += &format!("; {error:#}"),
            }
        }
        (states, failures)
    }

    async fn enter(
        &self,
        cluster: ClusterId,
        vote: Option<Vote>,
        required_log_id: Option<LogId>,
    ) -> anyhow::Result<()> {
        if let Some(vote) = vote {
            let cast = Vote {
                committed: false,
                ..vote
            };
            self.raft
                .vote(VoteRequest::new(cast, required_log_id))
                .await?;
        }
        let identity = Some(Identity {
            cluster,
            node: self.id,
        });
        self.log
            .update(move |state| {
                (state.identity, state.required_log_id) = (identity, required_log_id)
            })
            .await?;
        tracing::info!(
            "found the cluster; the leader will send the data if this node is a member, or else after `postyard cluster add`"
        );
        Ok(())
    }
}

fn decide(
    me: NodeId,
    listed: &BTreeSet<NodeId>,
    states: &BTreeMap<NodeId, PeerState>,
    has_waited: bool,
) -> anyhow::Result<Decision> {
    let clusters = Vec::from_iter(BTreeSet::from_iter(
        states.values().filter_map(|it| it.cluster),
    ));
    match clusters[..] {
        [] => choose_founder(me, listed, states, has_waited),
        _ if states[&me].has_data => bail!(
            "the data directory holds a single broker's data, and the cluster was formed without it; keep the directory, since the cluster has no copy of it: serve it without `cluster:`, and give this node another `data_dir`"
        ),
        [cluster] => Ok(consider_joining(me, cluster, states)),
        _ => Ok(Decision::Wait(
            "the listed nodes belong to different clusters".into(),
        )),
    }
}

fn choose_founder(
    me: NodeId,
    listed: &BTreeSet<NodeId>,
    states: &BTreeMap<NodeId, PeerState>,
    has_waited: bool,
) -> anyhow::Result<Decision> {
    let with_data = Vec::from_iter(
        states
            .iter()
            .filter(|(_, it)| it.has_data)
            .map(|(id, _)| *id),
    );
    if let [first, second, ..] = with_data[..]
        && with_data[1..].contains(&me)
    {
        bail!(
            "nodes {first} and {second} both hold a single broker's data, and a cluster can begin with only one's; keep both directories, and give one of the nodes another `data_dir`"
        );
    }
    // A node that does not answer may hold the only copy of an existing cluster's data.
    let absent = Vec::from_iter(listed.iter().filter(|id| !states.contains_key(id)));
    let may_leave_out = has_waited && states.values().any(|it| it.bootstrap);
    let founder = with_data.first().or(states.keys().next()).copied();
    Ok(if !absent.is_empty() && !may_leave_out {
        Decision::Wait(format!(
            "waiting for nodes {absent:?}, which may hold data; if they never had any, `postyard serve --bootstrap` founds a new cluster without them"
        ))
    } else if with_data.len() > 1 {
        Decision::Wait("more than one node holds a single broker's data".into())
    } else if founder == Some(me) {
        Decision::Found
    } else {
        Decision::Wait("another node is about to found it".into())
    })
}

fn consider_joining(
    me: NodeId,
    cluster: ClusterId,
    states: &BTreeMap<NodeId, PeerState>,
) -> Decision {
    let newest = states
        .values()
        .map(|it| &it.membership)
        .max_by_key(|members| members.log_id());
    let groups = newest.map_or(&[][..], |members| members.membership().get_joint_config());
    // Another empty node knows as little as this one.
    let is_unheard = |id| states.get(&id).is_none_or(|it| it.cluster.is_none());
    if groups.is_empty() || groups.iter().any(|voters| is_majority(voters, is_unheard)) {
        return Decision::Wait(
            "too few of its members answer with their data to be sure what this node has missed; if a majority is lost for good, run `postyard cluster detach` on a stopped survivor, and start a new cluster from its data".into(),
        );
    }
    let votes = states.values().filter_map(|it| it.vote);
    let rank = |vote: &Vote| (vote.leader_id.term, vote.leader_id.node_id);
    // A leader still counts what this node told it, even of entries that no third node has yet.
    if let Some(elected) = votes.clone().filter(Vote::is_committed).max_by_key(rank)
        && let leader = elected.leader_id.node_id
        && groups.iter().any(|voters| voters.contains(&me))
        && !states.contains_key(&leader)
    {
        return Decision::Wait(format!("node {leader}, which led last, does not answer"));
    }
    Decision::Join {
        cluster,
        vote: votes.max_by_key(rank),
        required_log_id: states.values().filter_map(|it| it.last_log_id).max(),
    }
}

#[cfg(test)]
mod tests {
    use openraft::CommittedLeaderId;

    use super::*;
    use crate::raft::Membership;

    fn blank() -> PeerState {
        PeerState::default()
    }

    fn single_broker() -> PeerState {
        PeerState {
            has_data: true,
            ..blank()
        }
    }

    fn at(term: u64, index: u64) -> Option<LogId> {
        Some(LogId::new(CommittedLeaderId::new(term, 1), index))
    }

    fn member(voters: &[NodeId], term: u64, index: u64) -> PeerState {
        let voters = openraft::Membership::new(vec![voters.iter().copied().collect()], ());
        PeerState {
            cluster: Some(7),
            vote: Some(Vote::new(term, 1)),
            last_log_id: at(term, index),
            membership: Membership::new(at(1, 1), voters),
            ..single_broker()
        }
    }

    fn of_three<const N: usize>(
        me: NodeId,
        answers: [(NodeId, PeerState); N],
        has_waited: bool,
    ) -> anyhow::Result<Decision> {
        decide(me, &[1, 2, 3].into(), &answers.into(), has_waited)
    }

    fn waits(decision: anyhow::Result<Decision>) -> bool {
        matches!(decision, Ok(Decision::Wait(_)))
    }

    #[test]
    fn the_node_with_data_founds_the_cluster_or_else_the_first() {
        let all_blank = || [(1, blank()), (2, blank()), (3, blank())];
        assert_eq!(of_three(1, all_blank(), false).unwrap(), Decision::Found);
        assert!(waits(of_three(2, all_blank(), true)));
        let one_with_data = || [(1, blank()), (2, blank()), (3, single_broker())];
        assert_eq!(
            of_three(3, one_with_data(), false).unwrap(),
            Decision::Found
        );
        assert!(waits(of_three(1, one_with_data(), true)));
    }

    #[test]
    fn a_majority_founds_it_only_with_the_flag_and_after_waiting_for_the_rest() {
        assert!(waits(of_three(2, [(2, blank()), (3, blank())], true)));
        assert!(waits(of_three(
            2,
            [(2, single_broker()), (3, blank())],
            true
        )));
        let flagged = || {
            [
                (2, blank()),
                (
                    3,
                    PeerState {
                        bootstrap: true,
                        ..blank()
                    },
                ),
            ]
        };
        assert!(waits(of_three(2, flagged(), false)));
        assert_eq!(of_three(2, flagged(), true).unwrap(), Decision::Found);
    }

    #[test]
    fn a_single_brokers_data_is_never_overwritten() {
        let two_with_data = || [(1, single_broker()), (2, single_broker()), (3, blank())];
        assert!(waits(of_three(1, two_with_data(), true)));
        assert!(of_three(2, two_with_data(), true).is_err());
        assert!(of_three(3, [(1, member(&[1, 2], 1, 5)), (3, single_broker())], true).is_err());
    }

    #[test]
    fn an_emptied_voter_needs_both_others_and_takes_on_the_most_that_either_has() {
        let [stale, ahead] =
            [(2, 50), (3, 40)].map(|(term, index)| member(&[1, 2, 3], term, index));
        assert!(waits(of_three(3, [(1, stale.clone()), (3, blank())], true)));
        assert_eq!(
            of_three(3, [(1, stale), (2, ahead), (3, blank())], false).unwrap(),
            Decision::Join {
                cluster: 7,
                vote: Some(Vote::new(3, 1)),
                required_log_id: at(3, 40)
            }
        );
    }

    #[test]
    fn two_emptied_voters_do_not_vouch_for_each_other() {
        assert!(waits(of_three(
            3,
            [(1, member(&[1, 2, 3], 2, 50)), (2, blank()), (3, blank())],
            true
        )));
    }

    #[test]
    fn an_emptied_voter_of_five_needs_three_others_and_the_leader_among_them() {
        let follower = PeerState {
            vote: Some(Vote::new_committed(2, 1)),
            ..member(&[1, 2, 3, 4, 5], 2, 50)
        };
        let hearing = |others: &[NodeId]| {
            let answers = others
                .iter()
                .map(|id| (*id, follower.clone()))
                .chain([(5, blank())]);
            decide(5, &(1..=5).collect(), &answers.collect(), true)
        };
        assert!(waits(hearing(&[1, 2])) && waits(hearing(&[2, 3, 4])));
        assert!(matches!(hearing(&[1, 2, 3]), Ok(Decision::Join { .. })));
    }

    #[test]
    fn a_node_that_is_no_voter_yet_needs_only_the_founder() {
        let decision = of_three(3, [(1, member(&[1], 1, 2)), (3, blank())], false);
        assert!(matches!(decision, Ok(Decision::Join { .. })));
    }
}
