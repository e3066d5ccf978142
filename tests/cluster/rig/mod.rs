//! Starts a cluster of real processes, with a proxy on each link between them.
//!
//! A busy machine can cause an election at any time. So whatever relies on a connection or on a
//! role goes inside [`Cluster::retry_on_election`].
//!
//! ```ignore
//! let mut cluster = Cluster::start(Settings::default());
//! cluster.store("jobs", &["one"]);
//! cluster.kill_leader();
//! assert_eq!(cluster.contents("jobs"), ["one"]);
//! ```

mod cluster;
mod disk;
mod messages;
mod network;
mod node;
mod settings;

#[allow(unused, reason = "the clients have more than this needs")]
#[path = "../../protocol/http"]
pub(crate) mod http {
    pub(crate) mod client;
    pub(crate) mod subscriber;
}

pub(crate) use cluster::{Cluster, Roles};
pub(crate) use disk::Files;
pub(crate) use messages::numbered;
pub(crate) use network::Cut;
pub(crate) use node::Node;
pub(crate) use postyard_testkit::{Addresses, eventually as wait_until, wait_for};
pub(crate) use settings::{PASSWORD, Settings};

pub(crate) type NodeId = u64;

/// What a node logs when it has installed a snapshot.
pub(crate) const SNAPSHOT_INSTALLED: &str = "installed a snapshot";
