//! The checks behind the `cluster_links` and `cluster_log` fuzz targets.

use openraft::raft::{AppendEntriesResponse, VoteResponse};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::link::messages::{Answer, PeerState, Request};
use crate::raft::NodeId;
pub use crate::storage::fuzz::log;
use crate::storage::{decode, encode};

/// Reads the bytes as what a node is asked, and as what it is answered.
pub fn links(input: &[u8]) {
    round_trip::<Request>(input);
    round_trip::<Answer<PeerState>>(input);
    round_trip::<Answer<VoteResponse<NodeId>>>(input);
    round_trip::<Answer<AppendEntriesResponse<NodeId>>>(input);
}

/// A message that is accepted means the same to the next node that it is sent to.
fn round_trip<T: Serialize + DeserializeOwned>(input: &[u8]) {
    if let Ok(message) = decode::<T>(input) {
        let sent = encode(&message);
        let received: T = decode(&sent).expect("a node reads what a node writes");
        assert_eq!(encode(&received), sent);
    }
}
