//! Collects routed messages, so that each queue is locked once for many of them.
//!
//! A message is encoded once, into the open block, and its byte range is recorded for each of its
//! queues. [`Staging::flush`] seals the block, and gives each queue its ranges as runs. If any must
//! be stored, it also submits the block to the committer as one journal record.

use std::cell::Cell;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use postyard_store::{Publish, Record, Span};
use postyard_types::Receipt;
use postyard_types::block::Block;
use postyard_types::clock::Millis;
use postyard_types::message::{Handling, Message, MessageExt, encoding};

use crate::exchange::{Destination, Targets};
use crate::host::Host;
use crate::queue::{IncomingRun, Queue, Run, Size};
use crate::vhost::states::Transaction;
use crate::vhost::topology::Topology;

thread_local! {
    /// The buffers belong to the thread, so that an idle connection holds none.
    static SPARE: Cell<Staging> = Cell::default();
}

/// Adjacent messages that go to one queue and have the same [`Handling`].
struct Piece {
    bytes: Range<usize>,
    size: Size,
    /// An index into `Staging::handlings`.
    handling: usize,
}

#[derive(Default)]
pub(super) struct Staging {
    targets: Targets,
    /// The messages from this offset on go to `targets`, and are not yet among their pieces.
    open_start: usize,
    open_size: Size,
    block: Vec<u8>,
    handlings: Vec<Handling>,
    /// Each queue's pieces, indexed by its destination.
    pieces: Vec<Vec<Piece>>,
    /// The destinations that have pieces.
    touched: Vec<Destination>,
    /// The sum of all pieces' lengths, which measures how widely the block is shared.
    routed_bytes: usize,
    incoming: Vec<IncomingRun>,
}

impl Staging {
    pub(super) fn borrow() -> Self {
        SPARE.take()
    }

    pub(super) fn give_back(self) {
        SPARE.set(self);
    }

    /// The queues that the next message goes to.
    #[inline]
    pub(super) fn targets(&self) -> &[Destination] {
        self.targets.as_slice()
    }

    /// The routing steps that choosing the targets took.
    #[inline]
    pub(super) fn steps(&self) -> usize {
        self.targets.steps()
    }

    #[inline]
    pub(super) fn is_discarded(&self) -> bool {
        self.targets.is_discarded
    }

    #[inline]
    pub(super) fn targets_mut(&mut self) -> &mut Targets {
        self.close_piece();
        &mut self.targets
    }

    #[inline]
    pub(super) fn has_room(&self, message: &Message<'_>) -> bool {
        self.block.is_empty()
            || self.block.len() + encoding::max_length(message) <= self.block.capacity()
    }

    /// Whether messages are staged for this queue, apart from those since the targets last changed.
    pub(super) fn has_pieces_for(&self, destination: Destination) -> bool {
        self.pieces
            .get(destination.index())
            .is_some_and(|pieces| !pieces.is_empty())
    }

    /// Stages a message for each of the targets.
    #[inline(always)]
    pub(super) fn add(&mut self, message: &Message<'_>) {
        if self.block.is_empty() && self.block.capacity() < encoding::max_length(message) {
            self.block = Block::buffer(encoding::max_length(message));
        }
        if self.handlings.last() != Some(&message.handling()) {
            self.close_piece();
            self.handlings.push(message.handling());
        }
        encoding::encode(message, &mut self.block);
        self.open_size += Size::of_one(message.body().len());
    }

    fn close_piece(&mut self) {
        if self.open_size.count == 0 {
            return;
        }
        let (end, handling) = (self.block.len(), self.handlings.len() - 1);
        let (start, size) = (
            mem::replace(&mut self.open_start, end),
            mem::take(&mut self.open_size),
        );
        for &destination in self.targets.as_slice() {
            if destination.index() >= self.pieces.len() {
                self.pieces.resize_with(destination.index() + 1, Vec::new);
            }
            let pieces = &mut self.pieces[destination.index()];
            match pieces.last_mut() {
                Some(last) if last.bytes.end == start && last.handling == handling => {
                    last.bytes.end = end;
                    last.size += size;
                    continue;
                }
                Some(_) => {}
                None => self.touched.push(destination),
            }
            pieces.push(Piece {
                bytes: start..end,
                size,
                handling,
            });
        }
        self.routed_bytes += (end - start) * self.targets.as_slice().len();
    }

    /// Gives all staged messages to their queues. Returns a receipt if any went to the journal too.
    pub(super) fn flush(
        &mut self,
        topology: &Topology,
        host: &Host,
        now: Millis,
        transaction: &mut Transaction<'_>,
    ) -> Option<Receipt> {
        self.close_piece();
        if self.touched.is_empty() {
            return None;
        }
        let is_mostly_empty = self.block.len() < self.block.capacity() / 2;
        let bytes = if is_mostly_empty {
            self.block.clone()
        } else {
            mem::take(&mut self.block)
        };
        let block = Block::new(bytes, &host.memory.budget);

        let mut touched = mem::take(&mut self.touched);
        let mut is_held_back = false;
        touched.retain(|destination| {
            let (queue, pieces) = (
                topology.queue(*destination),
                &self.pieces[destination.index()],
            );
            let is_stored = pieces
                .iter()
                .any(|piece| queue.stores(&self.handlings[piece.handling]));
            if !is_stored {
                self.cut_runs(*destination, &block, host);
                is_held_back |= queue
                    .enqueue(&mut self.incoming, now, None)
                    .waited_for
                    .is_some();
                self.clear_pieces(*destination);
            }
            is_stored
        });
        if is_held_back && touched.is_empty() {
            host.committer.lock().add_held_bytes(block.bytes().len());
        }
        let receipt = (!touched.is_empty())
            .then(|| self.store(&touched, &block, topology, host, now, transaction));

        touched.clear();
        self.touched = touched;
        self.block.clear();
        self.handlings.clear();
        (self.open_start, self.routed_bytes) = (0, 0);
        host.memory.check();
        receipt
    }

    /// Gives these durable queues their messages, and submits one journal record for them all.
    fn store(
        &mut self,
        touched: &[Destination],
        block: &Arc<Block>,
        topology: &Topology,
        host: &Host,
        now: Millis,
        transaction: &mut Transaction<'_>,
    ) -> Receipt {
        // Messages are numbered under the committer's lock, so each queue's order is the journal's.
        let mut journal = host.committer.lock();
        let (id, commit_id) = journal.next_record();
        let mut spans = Vec::new();
        for destination in touched {
            let queue = topology.queue(*destination);
            self.cut_runs(*destination, block, host);
            let enqueued = queue.enqueue(&mut self.incoming, now, Some((id, commit_id)));
            if enqueued.waited_for != Some(commit_id) {
                journal.notify(Arc::<Queue>::clone(queue));
            }
            self.add_spans(*destination, queue, enqueued.first_seq, &mut spans);
            self.clear_pieces(*destination);
        }
        journal.push(&Record::Publish(Publish {
            id,
            time: now,
            spans,
            messages: block.bytes(),
        }));
        transaction.submit(&mut journal, commit_id);
        journal.add_held_bytes(block.bytes().len());
        journal.receipt()
    }

    /// Fills `incoming` with one queue's runs. A queue that gets a small part of a block that is
    /// not widely shared gets a copy of that part, so that it does not keep the rest in memory.
    fn cut_runs(&mut self, destination: Destination, block: &Arc<Block>, host: &Host) {
        let pieces = &self.pieces[destination.index()];
        let (own_bytes, block_bytes) = (
            pieces.iter().map(|p| p.bytes.len()).sum::<usize>(),
            block.bytes().len(),
        );
        let shares = own_bytes >= block_bytes / 2 || self.routed_bytes >= 2 * block_bytes;
        if shares {
            let runs = pieces.iter().map(|piece| {
                (
                    Run::new(Arc::clone(block), piece.bytes.clone(), piece.size),
                    self.handlings[piece.handling],
                )
            });
            self.incoming.extend(runs);
            return;
        }
        for alike in
            pieces.chunk_by(|a, b| self.handlings[a.handling] == self.handlings[b.handling])
        {
            let mut copy = Vec::with_capacity(alike.iter().map(|piece| piece.bytes.len()).sum());
            for piece in alike {
                copy.extend_from_slice(&block.bytes()[piece.bytes.clone()]);
            }
            let (range, size) = (0..copy.len(), alike.iter().map(|piece| piece.size).sum());
            let run = Run::new(Block::new(copy, &host.memory.budget), range, size);
            self.incoming.push((run, self.handlings[alike[0].handling]));
        }
    }

    fn add_spans(
        &self,
        destination: Destination,
        queue: &Queue,
        first_seq: u64,
        spans: &mut Vec<Span>,
    ) {
        let mut seq = first_seq;
        for piece in &self.pieces[destination.index()] {
            let seqs = seq..seq + piece.size.count;
            seq = seqs.end;
            if queue.stores(&self.handlings[piece.handling]) {
                spans.push(Span {
                    queue: queue.id,
                    seqs,
                    bytes: piece.bytes.clone(),
                });
            }
        }
    }

    fn clear_pieces(&mut self, destination: Destination) {
        let pieces = &mut self.pieces[destination.index()];
        pieces.clear();
        pieces.shrink_to(4);
    }
}
