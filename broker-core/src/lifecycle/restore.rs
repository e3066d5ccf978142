//! Puts stored messages back in their queues, and stored state in its tables, at a start, within the memory budget.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use postyard_store::{Attempts, Catalog, Publish, Span, StoreError, StoredQueue, VhostCatalog};
use postyard_types::block::Block;
use postyard_types::cursor::Cursor;
use postyard_types::message::{Handling, MessageExt, encoding};

use crate::host::Host;
use crate::queue::{Queue, Run, RunMeta, Size, pager};
use crate::vhost::Vhost;

pub(super) fn restore(
    host: &Host,
    vhosts: &[(Arc<Vhost>, VhostCatalog)],
    catalog: &Catalog,
    queues: &[Arc<Queue>],
) -> Result<(), StoreError> {
    let by_id: HashMap<_, _> = queues
        .iter()
        .filter_map(|queue| Some((queue.id, (queue, catalog.queues.get(&queue.id)?))))
        .collect();
    let mut tables = HashMap::default();
    for (vhost, own) in vhosts {
        let mut topology = vhost.topology.write();
        let restored = vhost.states.lock().restore(own, &mut topology);
        tables.extend(
            restored
                .into_iter()
                .map(|(queue, table)| (queue, (vhost, table))),
        );
    }
    host.store.for_each_live(catalog, |publish| {
        for span in &publish.spans {
            if let Some((vhost, table)) = tables.get(&span.queue) {
                vhost.states.lock().load(*table, publish, span);
            }
        }
        let mut runs = RunBuilder {
            host,
            publish,
            block: None,
            pieces: Vec::new(),
            size: Size::default(),
        };
        for spans in publish.spans.chunk_by(|a, b| a.queue == b.queue) {
            if let Some((queue, stored)) = by_id.get(&spans[0].queue) {
                runs.restore(spans, queue, stored);
            }
        }
        if host.memory.is_high() {
            pager::page_out_largest(&host.memory, queues.iter().cloned())
        } else {
            Ok(())
        }
    })
}

/// Cuts one record into runs, each as long as its messages are consecutive and alike.
struct RunBuilder<'a> {
    host: &'a Host,
    publish: &'a Publish<'a>,
    /// A copy of all the record's messages, which runs share.
    block: Option<Arc<Block>>,
    /// Where the messages of the unfinished run are in the record.
    pieces: Vec<Range<usize>>,
    size: Size,
}

/// A message's number, and what must be the same for all messages of a run.
type Start = (u64, Handling, Attempts);

impl RunBuilder<'_> {
    fn restore(&mut self, spans: &[Span], queue: &Queue, stored: &StoredQueue) {
        let mut open: Option<Start> = None;
        for span in spans {
            let mut rest = Cursor(&self.publish.messages[span.bytes.clone()]);
            for seq in span.seqs.clone() {
                let start = span.bytes.end - rest.0.len();
                let Some(message) = encoding::decode(&mut rest) else {
                    break;
                };
                let (handling, attempts) = (message.handling(), stored.attempts(seq));
                let is_other = |(first_seq, other_handling, other_attempts): &mut Start| {
                    (
                        *first_seq + self.size.count,
                        *other_handling,
                        *other_attempts,
                    ) != (seq, handling, attempts)
                };
                if let Some(ended) = open.take_if(is_other) {
                    self.finish(ended, queue);
                }
                open.get_or_insert((seq, handling, attempts));
                self.add(start..span.bytes.end - rest.0.len(), message.body().len());
            }
        }
        if let Some(ended) = open {
            self.finish(ended, queue);
        }
    }

    fn add(&mut self, bytes: Range<usize>, body_bytes: usize) {
        self.size += Size::of_one(body_bytes);
        match self.pieces.last_mut() {
            Some(last) if last.end == bytes.start => last.end = bytes.end,
            _ => self.pieces.push(bytes),
        }
    }

    fn finish(&mut self, (first_seq, handling, attempts): Start, queue: &Queue) {
        let (messages, memory) = (self.publish.messages, &self.host.memory.budget);
        let (block, range) = if let [only] = &self.pieces[..] {
            let shared = || Block::new(messages.to_vec(), memory);
            (
                Arc::clone(self.block.get_or_insert_with(shared)),
                only.clone(),
            )
        } else {
            let mut copy = Vec::with_capacity(self.pieces.iter().map(Range::len).sum());
            for piece in &self.pieces {
                copy.extend_from_slice(&messages[piece.clone()]);
            }
            let range = 0..copy.len();
            (Block::new(copy, memory), range)
        };
        self.pieces.clear();
        let mut run = Run::new(block, range, std::mem::take(&mut self.size));
        run.meta = RunMeta {
            first_seq,
            record: NonZeroU64::new(self.publish.id),
            deliveries: attempts.deliveries,
            ..RunMeta::default()
        };
        queue.restore((run, handling), self.publish.time, attempts.retry_at);
    }
}
