//! The deliveries of QoS 1 and 2 that a client has not finished acknowledging, by packet id.

use std::cmp::Reverse;

use foldhash::HashMap;
use thin_vec::ThinVec;

const IDS: u64 = u16::MAX as u64;

/// The queue that a delivery came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Own,
    /// A shared subscription, by its [number](super::Share::number).
    Share(u32),
}

/// What a packet id waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    PubAck {
        source: Source,
        tag: u64,
    },
    /// A delivery of QoS 2 always comes from the session's own queue.
    PubRec {
        tag: u64,
    },
    PubComp,
    /// It was sent with QoS 2 on an earlier connection, and the queue has not delivered it again.
    Redelivery,
}

#[derive(Default)]
pub(crate) struct Inflight {
    /// The most that the client may have to acknowledge at once.
    window: usize,
    by_id: HashMap<u16, Awaited>,
    /// The ids that wait for a redelivery, each after its message's number in the queue. The oldest
    /// is last.
    redeliveries: ThinVec<(u64, u16)>,
}

impl Inflight {
    pub(super) fn new(window: u16) -> Self {
        Self {
            window: window.into(),
            ..Self::default()
        }
    }

    /// Takes up the [stored](super::store::Entries::put_sent) deliveries of QoS 2.
    pub(super) fn resume(&mut self, sent: &[(u16, Option<u64>)]) {
        for &(id, sequence) in sent {
            self.by_id.insert(
                id,
                sequence.map_or(Awaited::PubComp, |_| Awaited::Redelivery),
            );
            self.redeliveries
                .extend(sequence.map(|sequence| (sequence, id)));
        }
        self.redeliveries.sort_unstable_by_key(|it| Reverse(*it));
    }

    pub(super) fn window(&self) -> u64 {
        self.window as u64
    }

    /// How many more deliveries may be sent now.
    #[inline]
    pub(crate) fn room(&self) -> u64 {
        let in_window = self
            .window
            .saturating_sub(self.by_id.len() - self.redeliveries.len());
        (in_window as u64).min(IDS - self.by_id.len() as u64)
    }

    /// A free id, for which there must be [room](Self::room). It follows from the message's number,
    /// so that a message of QoS 1 is sent again with the id that it had, without that being stored.
    #[inline]
    pub(crate) fn free_id(&self, source: Source, sequence: u64) -> u16 {
        /// Keeps the ids of one queue apart from those of the others.
        const STRIDE: u64 = 40_507;
        let first = match source {
            Source::Own => sequence,
            Source::Share(number) => sequence + (u64::from(number) + 1) * STRIDE,
        };
        let mut ids = (first..first + IDS).map(|candidate| (candidate % IDS + 1) as u16);
        ids.find(|id| !self.by_id.contains_key(id))
            .expect("there is room")
    }

    /// Takes the oldest id that waits for a message with this number or a lower one. Returns it with
    /// that number. The caller must [`set`](Self::set) what it waits for next.
    #[inline]
    pub(crate) fn take_redelivery(&mut self, through: u64) -> Option<(u64, u16)> {
        self.redeliveries
            .last()
            .filter(|(oldest, _)| *oldest <= through)?;
        self.redeliveries.pop()
    }

    #[inline]
    pub(crate) fn get(&self, id: u16) -> Option<Awaited> {
        self.by_id.get(&id).copied()
    }

    #[inline]
    pub(crate) fn set(&mut self, id: u16, awaited: Awaited) {
        self.by_id.insert(id, awaited);
    }

    #[inline]
    pub(crate) fn remove(&mut self, id: u16) {
        self.by_id.remove(&id);
    }

    /// The ids for which PUBREL has been sent, in order.
    pub(crate) fn released(&self) -> Vec<u16> {
        let mut ids = Vec::from_iter(
            self.by_id
                .keys()
                .copied()
                .filter(|id| self.by_id[id] == Awaited::PubComp),
        );
        ids.sort_unstable();
        ids
    }
}
