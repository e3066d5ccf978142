//! Calls an election when no leader is heard, and only if this node could win it.
//!
//! openraft 0.9 has no pre-vote, so a node that was cut off or frozen would come back with a higher
//! term, depose a healthy leader and have every client closed. Its own timer also repeats an
//! election before slow disks have saved the votes. The timing of elections does not affect safety:
//! openraft still decides who wins.

use std::collections::BTreeSet;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{sleep, timeout};

use super::Node;
use crate::link::messages::{PeerState, Request};
use crate::raft::{NodeId, is_quorum};

/// The longest wait between elections, in election timeouts.
const MAX_BACKOFF: u32 = 4;

impl Node {
    pub(super) async fn campaign_when_needed(&self) -> anyhow::Result<()> {
        let timing = self.options.timing;
        // Nodes that start together refuse all votes for this long.
        let _ = timeout(timing.election, self.until(|| self.is_only_voter())).await;
        let mut backoff = 1;
        loop {
            if !self.may_campaign() {
                backoff = 1;
                self.until(|| self.may_campaign()).await;
            }
            let vote = self.log.state().vote;
            let has_voted = || self.log.state().vote != vote;
            let is_interrupted = || has_voted() || !self.may_campaign();
            let has_won = tokio::select! {
                () = self.until(is_interrupted) => false,
                has_won = self.wait_and_pre_vote(backoff) => has_won,
            };
            if has_won && !is_interrupted() {
                self.raft.trigger().elect().await?;
                let _ = timeout(timing.link_timeout() * 4, self.until(is_interrupted)).await;
            }
            // An election is under way, and on slow disks it needs more time before the next.
            if has_voted() {
                backoff = MAX_BACKOFF.min(backoff * 2);
            }
        }
    }

    /// Waits a random time, so that the nodes do not all campaign at once. Returns whether a
    /// majority would then vote for this node.
    async fn wait_and_pre_vote(&self, backoff: u32) -> bool {
        let timing = self.options.timing;
        if !self.is_only_voter() {
            sleep((timing.election * backoff).mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
        // The members may change meanwhile, so the pre-vote does not go on for ever.
        timeout(timing.link_timeout() * 2, self.win_pre_vote())
            .await
            .is_ok()
    }

    fn is_only_voter(&self) -> bool {
        self.metrics().membership_config.voter_ids().eq([self.id])
    }

    pub(super) async fn until(&self, holds: impl Fn() -> bool) {
        while !holds() {
            sleep(self.options.timing.heartbeat()).await;
        }
    }

    fn may_campaign(&self) -> bool {
        let metrics = self.metrics();
        !metrics.state.is_leader()
            && !self.watchdog.is_stalled()
            && !self
                .leadership
                .was_heard_within(self.options.timing.election)
            && metrics
                .membership_config
                .voter_ids()
                .any(|voter| voter == self.id)
            && self.log.last() >= self.log.state().required_log_id
    }

    async fn win_pre_vote(&self) {
        let members = self.metrics().membership_config;
        let others = members.voter_ids().filter(|voter| *voter != self.id);
        let mut asked = FuturesUnordered::from_iter(others.map(|voter| self.await_pre_vote(voter)));
        let mut supporters = BTreeSet::from([self.id]);
        while !is_quorum(&members, |id| supporters.contains(&id)) {
            supporters.extend(asked.next().await);
        }
    }

    async fn await_pre_vote(&self, voter: NodeId) -> NodeId {
        let supports = |it: PeerState| {
            it.cluster.is_some() && !it.hears_leader && it.last_log_id <= self.log.last()
        };
        while !self
            .ask(voter, &Request::GetState)
            .await
            .is_ok_and(supports)
        {
            sleep(self.options.timing.heartbeat()).await;
        }
        voter
    }
}
