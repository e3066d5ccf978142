//! The few facts about a node that are not in its log, in one file that is replaced whole.

use std::collections::BTreeMap;
use std::path::Path;

use broker_core::StoreError;
use broker_core::replication::{FEATURE_LEVEL, LogFile};
use serde::{Deserialize, Serialize};

use super::{decode, encode};
use crate::raft::{LogId, NodeId, Vote};

const FILE: &str = "state";

/// Chosen at random by a cluster's founder, so that two clusters with one secret never mix.
pub(crate) type ClusterId = u64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) cluster: ClusterId,
    pub(crate) node: NodeId,
}

/// What a node's version can read. A node that does not say is of the first release.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct FeatureLevel(pub(crate) u32);

impl FeatureLevel {
    pub(crate) const OWN: Self = Self(FEATURE_LEVEL);
}

impl Default for FeatureLevel {
    fn default() -> Self {
        Self(1)
    }
}

pub(crate) type FeatureLevels = BTreeMap<NodeId, FeatureLevel>;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct State {
    /// `None` until it has joined or founded a cluster.
    pub(crate) identity: Option<Identity>,
    /// It is the founder, and has not yet made voters of the other first nodes.
    pub(crate) is_founding: bool,
    /// `cluster detach` has begun, so the store may have entries that were never committed.
    #[serde(default)]
    pub(crate) is_detaching: bool,
    pub(crate) vote: Option<Vote>,
    /// Before this node lost data, its log may have reached this far. It votes only for a candidate
    /// whose log reaches as far, and does not campaign until its own does.
    #[serde(rename = "floor")]
    pub(crate) required_log_id: Option<LogId>,
    /// The last known level of each node, so that one that is down does not count as old.
    #[serde(default)]
    pub(crate) feature_levels: FeatureLevels,
    pub(super) purged: Option<LogId>,
    /// The first index of the newest segment, whose loss would otherwise go unnoticed.
    pub(super) newest_segment: Option<u64>,
}

impl State {
    pub(super) fn load(folder: &Path) -> anyhow::Result<Option<Self>> {
        if !folder.join(FILE).try_exists()? {
            return Ok(None);
        }
        let mut state = None;
        let file = LogFile::open(folder, FILE, false, |_, bytes| state = Some(decode(bytes)))?;
        let cut_short = StoreError::Damaged {
            path: folder.join(FILE),
            offset: file.size(),
        };
        state.ok_or(cut_short)?.map(Some)
    }

    pub(super) fn save(&self, folder: &Path) -> Result<(), StoreError> {
        LogFile::create(folder, FILE, &[encode(self)]).map(drop)
    }
}
