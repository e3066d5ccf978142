//! What a node keeps: the Raft log in a folder of its own, and the core's store as its state machine.

mod detach;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod log;
mod machine;
mod segments;
mod state;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use broker_core::StoreError;
use broker_core::replication::Store;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::detach::detach;
pub(crate) use self::log::{Log, fatal};
pub(crate) use self::machine::{SnapshotData, StateMachine};
pub(crate) use self::state::{ClusterId, FeatureLevel, FeatureLevels, Identity};
use crate::NAME;
use crate::raft::NodeId;

/// Checks every file. It blocks.
pub(crate) fn open(
    data_dir: &Path,
    node: NodeId,
    log_bytes: u64,
) -> anyhow::Result<(Log, StateMachine)> {
    let store = Store::open(data_dir).map_err(with_rebuild_advice)?;
    let log = Log::open(data_dir.join(NAME), log_bytes).map_err(with_rebuild_advice)?;
    let identity = log.state().identity;
    if let Some(Identity { node: owner, .. }) = identity {
        let path = data_dir.display();
        ensure!(
            owner == node,
            "{path} belongs to node {owner}, not {node}; give each its own data_dir"
        );
    }
    let machine = StateMachine::new(store, data_dir, identity.is_some())?;
    log.resign(node)?;
    log.rewind_to(machine.applied())?;
    Ok((log, machine))
}

/// What is damaged or missing, if that is what the error is about.
pub(crate) fn damage(error: &anyhow::Error) -> Option<String> {
    match error.downcast_ref()? {
        StoreError::Damaged { path, offset } => {
            Some(format!("{} is damaged at offset {offset}", path.display()))
        }
        StoreError::Missing { path, what } => Some(format!("{} lacks {what}", path.display())),
        _ => None,
    }
}

/// Replaces a single broker's advice on damage, because a node cannot use `postyard repair`.
pub(crate) fn with_rebuild_advice(error: impl Into<anyhow::Error>) -> anyhow::Error {
    const ADVICE: &str = "keep this data directory, which may hold the last copy of some messages; if `postyard cluster status` shows that the other nodes have a leader, start this node on an empty one to rebuild it from them";
    let error = error.into();
    damage(&error).map_or(error, |damage| anyhow!("{damage}; {ADVICE}"))
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_into(value, &mut bytes);
    bytes
}

pub(crate) fn encode_into(value: &impl Serialize, bytes: &mut Vec<u8>) {
    ciborium::into_writer(value, bytes).expect("plain data fits in memory");
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> anyhow::Result<T> {
    ciborium::from_reader(bytes).context("it is in a form that this version cannot read")
}
