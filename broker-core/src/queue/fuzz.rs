//! This module's part of the `message` fuzz target.

use postyard_types::budget::Budget;
use postyard_types::cursor::put_sized;

use super::run::Run;
use super::spill::{self, Entry};

/// A spill file's section, given a right checksum, is read whole or not at all, and its runs lose
/// nothing when they are split.
pub(crate) fn spill_file(section: &[u8]) {
    /// Five numbers, the deliveries, the priority, the later records and a length.
    const FIXED_BYTES: usize = 5 * 8 + 4 + 1 + 1 + 4;
    let mut file = crc32fast::hash(section).to_le_bytes().to_vec();
    put_sized(&mut file, section);
    let Some(entries) = spill::decode(&file) else {
        return;
    };
    let read: usize = entries
        .iter()
        .map(|entry| FIXED_BYTES + entry.messages.len())
        .sum();
    assert_eq!(read, section.len());
    assert!(spill::decode(&file[..file.len() - 1]).is_none());

    for Entry { messages, .. } in entries {
        let run = Run::from_bytes(messages.to_vec(), Default::default(), &Budget::new(0));
        let (whole, (front, back)) = (run.size(), run.split(1));
        assert_eq!(
            front.size().count + back.as_ref().map_or(0, Run::count),
            whole.count
        );
        assert_eq!(
            [front.bytes(), back.as_ref().map_or(&[], Run::bytes)].concat(),
            messages
        );
    }
}
