//! openraft's own suite, and what it leaves out: restarts, damage, and the store's side.

use std::fs;
use std::path::{Path, PathBuf};

use broker_core::replication::Records;
use fastrand::Rng;
use openraft::storage::RaftStateMachine;
use openraft::testing::{StoreBuilder, Suite};
use openraft::{CommittedLeaderId, EntryPayload, LogIdOptionExt, RaftSnapshotBuilder};
use tempfile::TempDir;

use super::log::StorageResult;
use super::segments::Segments;
use super::{Identity, Log, StateMachine, open};
use crate::raft::{ApplyResult, Entry, LogId, Proposal, Types};

/// A few entries to a segment.
const LOG_BYTES: u64 = 4000;

struct Fresh;

impl StoreBuilder<Types, Log, StateMachine, TempDir> for Fresh {
    async fn build(&self) -> StorageResult<(TempDir, Log, StateMachine)> {
        let folder = TempDir::new().unwrap();
        let (log, machine) = open(folder.path(), 1, LOG_BYTES).unwrap();
        Ok((folder, log, machine))
    }
}

#[test]
fn it_passes_the_storage_suite_of_openraft() {
    Suite::test_all(Fresh).unwrap();
}

fn id(term: u64, index: u64) -> LogId {
    LogId::new(CommittedLeaderId::new(term, 1), index)
}

fn entry(term: u64, index: u64, proposal: Proposal) -> Entry {
    Entry {
        log_id: id(term, index),
        payload: EntryPayload::Normal(proposal),
    }
}

fn filler(term: u64, index: u64) -> Entry {
    entry(
        term,
        index,
        Proposal::Records {
            broker: 0,
            records: vec![index as u8; 100].into(),
        },
    )
}

fn filled(folder: &Path, count: u64) -> Segments {
    let mut log = Segments::open(folder.to_owned(), LOG_BYTES).unwrap();
    for index in 0..count {
        log.append(&[filler(1, index)]).unwrap();
    }
    log
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(
        fs::read_dir(folder)
            .unwrap()
            .map(|file| file.unwrap().path()),
    );
    paths.sort();
    paths
}

#[test]
fn any_history_reads_back_the_same_after_any_restart() {
    for seed in 0..20 {
        let (mut rng, folder) = (Rng::with_seed(seed), TempDir::new().unwrap());
        let mut log = filled(folder.path(), 0);
        let (mut model, mut purged, mut term) = (Vec::<Entry>::new(), None::<LogId>, 1);
        for _ in 0..40 {
            let next = model
                .last()
                .map(|entry| entry.log_id)
                .or(purged)
                .next_index();
            match rng.u8(..10) {
                0 if !model.is_empty() => {
                    let since = model.split_off(rng.usize(..model.len()))[0].log_id.index;
                    log.truncate(since).unwrap();
                    term += 1;
                }
                1 => {
                    let index = rng.u64(purged.next_index()..next + 3);
                    let known = model.iter().find(|entry| entry.log_id.index == index);
                    purged = Some(known.map_or(id(term, index), |entry| entry.log_id));
                    model.retain(|entry| entry.log_id.index > index);
                    log.purge(purged.unwrap()).unwrap();
                }
                2 | 3 => log = Segments::open(folder.path().to_owned(), LOG_BYTES).unwrap(),
                _ => {
                    let entries =
                        Vec::from_iter((next..next + rng.u64(1..5)).map(|at| filler(term, at)));
                    log.append(&entries).unwrap();
                    model.extend(entries);
                }
            }
            assert_eq!(
                log.read(0..u64::MAX, usize::MAX).unwrap(),
                model,
                "seed {seed}"
            );
            assert_eq!(
                log.last,
                model.last().map(|entry| entry.log_id).or(purged),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_torn_last_append_is_dropped_and_the_log_goes_on() {
    let folder = TempDir::new().unwrap();
    filled(folder.path(), 8);
    // A start removes the padding.
    filled(folder.path(), 0);
    let newest = files(folder.path())
        .into_iter()
        .rfind(|path| path.extension().is_some())
        .unwrap();
    let bytes = fs::read(&newest).unwrap();
    // Into the last entry, so that its seal is gone too.
    fs::write(&newest, &bytes[..bytes.len() - 50]).unwrap();
    let mut log = filled(folder.path(), 0);
    assert_eq!(log.last, Some(id(1, 6)));
    log.append(&[filler(2, 7)]).unwrap();
    assert_eq!(filled(folder.path(), 0).last, Some(id(2, 7)));
}

#[test]
fn the_loss_of_any_file_or_damage_to_it_refuses_the_start() {
    let folder = TempDir::new().unwrap();
    filled(folder.path(), 9);
    assert_eq!(files(folder.path()).len(), 4);
    let refusal = || {
        super::with_rebuild_advice(
            Segments::open(folder.path().to_owned(), LOG_BYTES)
                .err()
                .unwrap(),
        )
    };
    for path in files(folder.path()) {
        let bytes = fs::read(&path).unwrap();
        fs::remove_file(&path).unwrap();
        assert!(refusal().to_string().contains("lacks"), "{path:?}");
        let mut damaged = bytes.clone();
        damaged[60] ^= 1;
        fs::write(&path, damaged).unwrap();
        assert!(
            refusal()
                .to_string()
                .contains("is damaged at offset 24; keep this data"),
            "{path:?}"
        );
        fs::write(&path, bytes).unwrap();
    }
}

#[test]
fn a_start_writes_the_state_again_in_case_its_last_sync_failed() {
    use std::os::unix::fs::MetadataExt;

    let folder = TempDir::new().unwrap();
    let inode = || fs::metadata(folder.path().join("state")).unwrap().ino();
    let (state, before) = (filled(folder.path(), 1).state, inode());
    assert_eq!(filled(folder.path(), 0).state, state);
    assert_ne!(inode(), before);
}

#[test]
fn purging_leaves_at_least_the_size_that_is_asked_for() {
    let folder = TempDir::new().unwrap();
    let log = filled(folder.path(), 30);
    let upto = log.purge_point(2000).unwrap();
    assert!((2000..2000 + LOG_BYTES / 4).contains(&log.bytes_from(upto + 1)));
    assert_eq!(log.purge_point(log.bytes_from(0)), None);
}

async fn joined(folder: &Path) -> (Log, StateMachine) {
    let (log, machine) = open(folder, 1, LOG_BYTES).unwrap();
    log.update(|state| {
        state.identity = Some(Identity {
            cluster: 7,
            node: 1,
        })
    })
    .await
    .unwrap();
    (log, machine)
}

#[tokio::test]
async fn only_the_broker_that_opened_last_changes_the_store_even_after_a_restart() {
    let folder = TempDir::new().unwrap();
    let from = |broker, records: Records| Proposal::Records {
        broker,
        records: records.into_bytes().into(),
    };
    let (_, mut machine) = joined(folder.path()).await;
    machine
        .apply([entry(1, 1, Proposal::Open), entry(2, 2, Proposal::Open)])
        .await
        .unwrap();
    drop(machine);
    let (_, mut machine) = joined(folder.path()).await;
    assert_eq!(machine.applied(), Some(id(2, 2)));
    let would_fail = Records::from_bytes(vec![0xff]);
    let entries = [
        entry(2, 3, from(1, would_fail)),
        entry(2, 4, from(2, Records::default())),
    ];
    assert_eq!(
        machine.apply(entries).await.unwrap(),
        [ApplyResult::Superseded, ApplyResult::Applied]
    );
}

#[tokio::test]
async fn a_batch_reaches_the_disk_before_a_snapshot_lets_the_log_drop_it() {
    let folder = TempDir::new().unwrap();
    let batch = |index| {
        let (broker, records) = (1, Default::default());
        entry(1, index, Proposal::Records { broker, records })
    };
    let (_, mut machine) = joined(folder.path()).await;
    machine.apply([entry(1, 1, Proposal::Open)]).await.unwrap();
    machine.apply([batch(2)]).await.unwrap();
    let snapshot = machine.build_snapshot().await.unwrap().meta;
    machine.apply([batch(3)]).await.unwrap();
    assert_eq!(machine.applied(), Some(id(1, 3)));
    drop(machine);
    let (_, machine) = joined(folder.path()).await;
    assert_eq!(
        [machine.applied(), snapshot.last_log_id],
        [Some(id(1, 2)); 2]
    );
}

#[tokio::test]
async fn a_store_behind_the_purged_log_starts_afresh_but_votes_as_before() {
    let folder = TempDir::new().unwrap();
    let (_, mut machine) = joined(folder.path()).await;
    machine.apply([entry(1, 1, Proposal::Open)]).await.unwrap();
    drop(machine);
    filled(&folder.path().join(crate::NAME), 9)
        .purge(id(1, 4))
        .unwrap();
    let (log, _) = joined(folder.path()).await;
    assert_eq!(
        (log.last(), log.state().required_log_id),
        (Some(id(1, 1)), Some(id(1, 8)))
    );
}

#[tokio::test]
async fn one_nodes_directory_is_refused_to_another() {
    let folder = TempDir::new().unwrap();
    joined(folder.path()).await;
    let error = open(folder.path(), 2, LOG_BYTES).err().unwrap();
    assert!(error.to_string().contains("belongs to node 1, not 2"));
}
