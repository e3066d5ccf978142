//! What can befall a cluster of three.

use std::thread::sleep;
use std::time::Duration;

use fastrand::Rng;

use super::history::Event;
use super::load::Load;
use crate::rig::{Cluster, Cut, NodeId, Roles};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    KillLeader,
    KillFollower,
    KillAll,
    PauseLeader,
    PauseFollower,
    IsolateLeader,
    IsolateFollower,
    /// All that the leader sends arrives, and nothing reaches it.
    DeafenLeader,
    /// The leader cannot dial the others, and they can dial it.
    OneSided,
    /// The leader and a follower are apart, and both reach the third.
    Bridge,
    /// Any one node is killed, and loses its data directory.
    Wipe,
}

impl Fault {
    pub(super) const ALL: [Self; 11] = [
        Self::KillLeader,
        Self::KillFollower,
        Self::KillAll,
        Self::PauseLeader,
        Self::PauseFollower,
        Self::IsolateLeader,
        Self::IsolateFollower,
        Self::DeafenLeader,
        Self::OneSided,
        Self::Bridge,
        Self::Wipe,
    ];

    /// Brings it about, and undoes it: a brief one at any point of the cluster's reaction, and
    /// another only after the nodes that should be able to have confirmed something.
    pub(super) fn inflict(self, cluster: &mut Cluster, load: &Load, is_brief: bool, rng: &mut Rng) {
        let (cut, spell) = (rng.choice([Cut::BlackHole, Cut::Reset]).unwrap(), rng.u64(..1000));
        let mut roles = cluster.roles();
        rng.shuffle(&mut roles.followers);
        let (cut_off, able) = self.begin(cluster, &roles, cut, rng);
        cut_off.inspect(|node| load.note(Event::CutOff(*node)));
        if !is_brief {
            load.await_confirmations(&able);
        }
        sleep(Duration::from_millis(spell));
        cut_off.inspect(|node| load.note(Event::Rejoined(*node)));
        cluster.network.heal();
        cluster.revive();
        if self == Self::Wipe {
            // No cluster of three outlives a second loss before the first is made good.
            load.await_confirmations(&[1, 2, 3]);
            cluster.settle();
        }
    }

    /// Returns the node that now hears no other, and those that must be able to confirm.
    fn begin(
        self,
        cluster: &mut Cluster,
        roles: &Roles,
        cut: Cut,
        rng: &mut Rng,
    ) -> (Option<NodeId>, Vec<NodeId>) {
        let (leader, follower, third) = (roles.leader, roles.followers[0], roles.followers[1]);
        let victim = match self {
            Self::KillFollower | Self::PauseFollower | Self::IsolateFollower => follower,
            Self::Wipe => rng.choice([leader, follower]).unwrap(),
            _ => leader,
        };
        let others: Vec<_> = (1..=3).filter(|id| *id != victim).collect();
        match self {
            Self::KillLeader | Self::KillFollower => cluster[victim].kill(),
            Self::KillAll => {
                cluster.kill_all();
                return (None, Vec::new());
            }
            Self::PauseLeader | Self::PauseFollower => cluster[victim].pause(),
            Self::IsolateLeader | Self::IsolateFollower => {
                cluster.network.isolate(victim, cut);
                return (Some(victim), others);
            }
            Self::DeafenLeader => {
                for other in &others {
                    cluster.network.cut(leader, *other, Cut::Replies);
                    cluster.network.cut(*other, leader, Cut::BlackHole);
                }
                return (Some(leader), others);
            }
            Self::OneSided => others.iter().for_each(|id| cluster.network.cut(leader, *id, cut)),
            Self::Bridge => {
                cluster.network.separate(leader, follower, cut);
                return (None, vec![third]);
            }
            Self::Wipe => {
                cluster[victim].kill();
                cluster[victim].wipe();
            }
        }
        (None, others)
    }
}
