//! Runs a script on the Raft log's files and on a model of them, and then damages a file.

use std::fs;
use std::path::Path;

use openraft::{CommittedLeaderId, EntryPayload, LogIdOptionExt};

use super::segments::Segments;
use crate::raft::{Entry, LogId, Proposal};

/// Small enough for a few entries to fill a segment.
const LOG_BYTES: u64 = 4096;
const MAX_STEPS: usize = 32;

#[derive(Default)]
struct Model {
    entries: Vec<Entry>,
    purged: Option<LogId>,
    term: u64,
}

impl Model {
    fn id(&self, index: u64) -> LogId {
        LogId::new(CommittedLeaderId::new(self.term, 1), index)
    }

    fn last(&self) -> Option<LogId> {
        self.entries.last().map(|it| it.log_id).or(self.purged)
    }

    fn append(&mut self, bytes: usize) -> Entry {
        let log_id = self.id(self.last().next_index());
        let records = vec![log_id.index as u8; bytes].into();
        let payload = EntryPayload::Normal(Proposal::Records { broker: 0, records });
        let entry = Entry { log_id, payload };
        self.entries.push(entry.clone());
        entry
    }
}

/// Four bytes choose the damage, and each pair after them is a step. The log always agrees with the
/// model. A changed byte is harmless or is noticed, and a cut file can lose only the log's end.
pub fn log(input: &[u8]) {
    let Some((damage, steps)) = input.split_first_chunk() else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let open = || Segments::open(folder.path().into(), LOG_BYTES);
    let read_all = |log: &Segments| log.read(0..u64::MAX, usize::MAX);
    let (mut log, mut model) = (open().unwrap(), Model::default());
    for &[step, amount] in steps.as_chunks().0.iter().take(MAX_STEPS) {
        let first = model.purged.next_index();
        match step % 8 {
            0 if !model.entries.is_empty() => {
                let kept = usize::from(amount) % model.entries.len();
                log.truncate(first + kept as u64).unwrap();
                model.entries.truncate(kept);
                model.term += 1;
            }
            1 => {
                // A snapshot can take the log past its own end.
                let skipped = amount % 8;
                let upto = match model.entries.get(usize::from(skipped)) {
                    Some(entry) => entry.log_id,
                    None => model.id(first + u64::from(skipped)),
                };
                log.purge(upto).unwrap();
                model.entries.retain(|it| it.log_id.index > upto.index);
                model.purged = Some(upto);
            }
            2 => {
                drop(log);
                log = open().unwrap();
            }
            _ => {
                let entries = Vec::from_iter((0..=step / 64).map(|_| model.append(amount.into())));
                log.append(&entries).unwrap();
            }
        }
        assert_eq!(log.last, model.last());
        assert_eq!(read_all(&log).unwrap(), model.entries);
    }
    drop(log);

    let was_cut = harm(folder.path(), *damage);
    if let Ok(found) = open().and_then(|log| read_all(&log)) {
        assert!(model.entries.starts_with(&found));
        assert!(was_cut || found.len() == model.entries.len());
    }
}

/// Changes one byte of a file or, with a mask of 0, cuts the file there. Returns whether it cut.
fn harm(folder: &Path, [file, high, low, mask]: [u8; 4]) -> bool {
    let mut paths = Vec::from_iter(fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()));
    paths.sort();
    let Some(path) = paths.iter().cycle().nth(file.into()) else {
        return false;
    };
    let mut bytes = fs::read(path).unwrap();
    let at = usize::from(u16::from_be_bytes([high, low])) % bytes.len();
    match mask {
        0 => bytes.truncate(at),
        _ => bytes[at] ^= mask,
    }
    fs::write(path, bytes).unwrap();
    mask == 0
}
