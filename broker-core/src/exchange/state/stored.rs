//! A durable state as the journal has it: each entry is one numbered message of a hidden queue, and
//! removing the entry settles that message.
//!
//! So the store's recovery, compaction, snapshots and repair need to know nothing of state, and a
//! checkpoint holds only a bitmap of the live numbers. `docs/design.md` gives the layout.

use std::mem;
use std::ops::Range;

use postyard_types::clock::NEVER;
use postyard_types::cursor::Cursor;
use postyard_types::message::{Message, encoding};
use roaring::RoaringTreemap;

use super::State;
use super::entries::{Entries, NOT_STORED, Slot};

/// The `seq` of an entry that was removed before it was stored.
const NEVER_STORED: u64 = NOT_STORED - 1;

/// Committed changes that the journal has not been told of.
#[derive(Default)]
pub(super) struct Unstored {
    added: Vec<Slot>,
    removed: RoaringTreemap,
    next_seq: u64,
}

impl Unstored {
    pub(super) fn add(&mut self, slot: Slot) {
        self.added.push(slot);
    }

    pub(super) fn remove(&mut self, slot: Slot, entries: &mut Entries) {
        match entries[slot].seq {
            // Its slot is in `added`, so it must not be used again yet.
            NOT_STORED => entries[slot].seq = NEVER_STORED,
            seq => {
                self.removed.insert(seq);
                entries.free(slot);
            }
        }
    }
}

impl State {
    /// A durable state whose next entry gets this number. [`load`](Self::load) fills it.
    pub(crate) fn restored(next_seq: u64) -> Self {
        Self {
            unstored: Some(Unstored {
                next_seq,
                ..Unstored::default()
            }),
            ..Self::new(true)
        }
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.unstored.is_some()
    }

    /// Appends the entries that were committed since the last call to `messages`. Returns their
    /// numbers, and the numbers of the entries that were removed.
    pub(crate) fn take_unstored(&mut self, messages: &mut Vec<u8>) -> (Range<u64>, RoaringTreemap) {
        let Some(Unstored {
            added,
            removed,
            next_seq,
        }) = &mut self.unstored
        else {
            return Default::default();
        };
        let (first_seq, mut body) = (*next_seq, Vec::new());
        for slot in added.drain(..) {
            let entry = &mut self.entries[slot];
            if entry.seq == NEVER_STORED {
                self.entries.free(slot);
                continue;
            }
            entry.seq = mem::replace(next_seq, *next_seq + 1);
            body.clear();
            body.push(entry.is_message.into());
            body.extend(entry.expires_at.to_le_bytes());
            postyard_types::cursor::put_sized(&mut body, entry.key());
            body.extend_from_slice(entry.contents());
            encoding::encode(&Message::new("", b"", &body), messages);
        }
        (first_seq..*next_seq, mem::take(removed))
    }

    /// Adds stored entries, which must be newer than all so far, and are numbered from `first_seq`.
    pub(crate) fn load(&mut self, first_seq: u64, messages: &[u8]) {
        let mut messages = Cursor(messages);
        for (seq, message) in
            (first_seq..).zip(std::iter::from_fn(|| encoding::decode(&mut messages)))
        {
            let mut body = Cursor(message.body());
            let (is_message, expires_at) = (body.u8() == Some(1), body.u64().unwrap_or(NEVER));
            let key = body.sized().unwrap_or_default();
            // A repair can bring back an entry that was replaced.
            self.remove(key);
            self.commit();
            let slot = self.entries.insert(key, body.0, is_message);
            self.entries.set_expiry(slot, expires_at);
            self.entries[slot].seq = seq;
        }
    }
}
