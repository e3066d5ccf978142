//! What can go wrong in a cluster of three or five nodes.

use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::history::Event;
use super::load::Load;
use crate::rig::{Cluster, Cut, Files, NodeId, Roles, wait_until};

/// The liveness check: how soon a healthy majority must confirm again. The longest healthy case, a
/// hung disk and then an election, takes about 4 seconds. The rest is for a busy machine.
const MAX_OUTAGE: Duration = Duration::from_secs(15);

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
    /// The same for a follower.
    DeafenFollower,
    /// The leader cannot dial the others, and they can dial it.
    OneSided,
    /// The leader and a follower are apart, and both reach the rest.
    Bridge,
    /// The leader keeps its links to too few followers for a majority. Of five nodes, one is dead.
    LeaderInMinority,
    /// Each link is cut or not by chance, in each direction, except among one majority.
    RandomLinks,
    HangLeader(Files),
    /// The syncs of its store, of its log, or of both hang.
    HangFollower,
    /// Any one node is killed, and loses its data directory.
    Wipe,
}

impl Fault {
    pub(super) fn all() -> Vec<Self> {
        let mut all = vec![
            Self::KillLeader,
            Self::KillFollower,
            Self::KillAll,
            Self::PauseLeader,
            Self::PauseFollower,
            Self::IsolateLeader,
            Self::IsolateFollower,
            Self::DeafenLeader,
            Self::DeafenFollower,
            Self::OneSided,
            Self::Bridge,
            Self::LeaderInMinority,
            Self::RandomLinks,
            Self::Wipe,
        ];
        if cfg!(target_os = "linux") {
            all.extend([Files::Store, Files::Log].map(Self::HangLeader));
            all.push(Self::HangFollower);
        }
        all
    }

    /// Causes the fault, and undoes it. A brief one ends at any point of the cluster's reaction.
    /// Any other ends only after the healthy nodes have confirmed something, which they must do
    /// within [`MAX_OUTAGE`].
    pub(super) fn inject(self, cluster: &mut Cluster, load: &Load, is_brief: bool, rng: &mut Rng) {
        let mut roles = cluster.roles();
        rng.shuffle(&mut roles.followers);
        let began = Instant::now();
        let Effect {
            cut_off,
            healthy,
            needed,
        } = self.begin(cluster, &roles, is_brief, rng);
        if let Some(node) = cut_off {
            load.note(Event::CutOff(node));
        }
        if !is_brief {
            load.await_some_confirmations(&healthy, needed);
            let outage = began.elapsed();
            println!("  served again after {outage:.1?}");
            assert!(
                outage < MAX_OUTAGE,
                "{self:?} kept nodes {healthy:?} from serving"
            );
        }
        sleep(Duration::from_millis(rng.u64(..1000)));
        if let Some(node) = cut_off {
            load.note(Event::Rejoined(node));
        }
        cluster.network.heal();
        for node in &cluster.nodes {
            node.heal_disk();
        }
        cluster.start_or_resume();
        if self == Self::Wipe {
            // A second loss before the first is made good could be the loss of a majority.
            load.await_confirmations(&cluster.ids());
            cluster.await_caught_up();
        }
    }

    fn begin(self, cluster: &mut Cluster, roles: &Roles, is_brief: bool, rng: &mut Rng) -> Effect {
        let cut = rng.choice([Cut::BlackHole, Cut::Reset]).unwrap();
        let Roles {
            leader,
            ref followers,
            ..
        } = *roles;
        let victim = match self {
            Self::KillFollower
            | Self::PauseFollower
            | Self::IsolateFollower
            | Self::DeafenFollower
            | Self::HangFollower => followers[0],
            Self::Wipe => rng.choice([leader, followers[0]]).unwrap(),
            _ => leader,
        };
        let (mut ids, majority) = (cluster.ids(), cluster.nodes.len() / 2 + 1);
        let others = Vec::from_iter(ids.iter().copied().filter(|id| *id != victim));
        let mut effect = Effect::all_of(&others);
        match self {
            Self::KillLeader | Self::KillFollower => cluster[victim].kill(),
            Self::KillAll => {
                cluster.kill_all();
                effect = Effect::all_of(&[]);
            }
            Self::PauseLeader | Self::PauseFollower => cluster[victim].pause(),
            Self::IsolateLeader | Self::IsolateFollower => {
                cluster.network.isolate(victim, cut);
                effect.cut_off = Some(victim);
            }
            Self::DeafenLeader | Self::DeafenFollower => {
                for other in others {
                    cluster.network.cut(victim, other, Cut::Replies);
                    cluster.network.cut(other, victim, Cut::BlackHole);
                }
                effect.cut_off = Some(victim);
            }
            Self::OneSided => {
                for other in others {
                    cluster.network.cut(leader, other, cut);
                }
            }
            Self::Bridge => {
                cluster.network.separate(leader, followers[0], cut);
                effect = Effect::all_of(&followers[1..]);
            }
            Self::LeaderInMinority => {
                for dead in &followers[majority..] {
                    cluster[*dead].kill();
                }
                for apart in &followers[majority - 2..majority] {
                    cluster.network.separate(leader, *apart, cut);
                }
                effect = Effect::all_of(&followers[..majority]);
            }
            Self::RandomLinks => {
                rng.shuffle(&mut ids);
                for outsider in &ids[majority..] {
                    for other in ids.iter().filter(|other| *other != outsider) {
                        for (from, to) in [(*outsider, *other), (*other, *outsider)] {
                            if let Some(cut) =
                                rng.choice([None, Some(cut), Some(Cut::Replies)]).flatten()
                            {
                                cluster.network.cut(from, to, cut);
                            }
                        }
                    }
                }
                // Any node may lead, and some of the others may be unable to dial it.
                effect = Effect {
                    needed: 1,
                    ..Effect::all_of(&ids)
                };
            }
            Self::HangLeader(files) => cluster[victim].hang_syncs(files),
            Self::HangFollower => {
                let files = rng.choice([Files::Store, Files::Log, Files::All]).unwrap();
                cluster[victim].hang_syncs(files);
                if !is_brief {
                    let is_noticed = || cluster[victim].says_stalled();
                    wait_until("it says that it has stalled", is_noticed);
                }
            }
            Self::Wipe => {
                cluster[victim].kill();
                cluster[victim].wipe();
            }
        }
        effect
    }
}

/// What the checks may expect while a fault lasts.
struct Effect {
    /// The node that hears no other.
    cut_off: Option<NodeId>,
    /// Clients must get confirmations through `needed` of these nodes.
    healthy: Vec<NodeId>,
    needed: usize,
}

impl Effect {
    fn all_of(healthy: &[NodeId]) -> Self {
        Self {
            cut_off: None,
            healthy: healthy.to_vec(),
            needed: healthy.len(),
        }
    }
}
