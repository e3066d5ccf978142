//! A reader of a stream. A task of its own reads the stream's files a little ahead of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use roaring::RoaringTreemap;
use tokio::sync::{mpsc, watch};

use super::{Cancelled, ConsumeOptions, Delivery, Outcome, Start};
use crate::BrokerError;
use crate::clock::{self, Millis};
use crate::inspect::Event;
use crate::queue::{Doorbell, Held, Queue, Run, SeatId, Visit};

const READ_BYTES: usize = 128 * 1024;

pub(super) struct StreamReader {
    stream: Arc<Queue>,
    /// Nothing is dealt to it. It has the reader counted, and woken if the stream is deleted.
    seat: SeatId,
    doorbell: Arc<Doorbell>,
    incoming: Option<mpsc::Receiver<Vec<Run>>>,
    waiting: VecDeque<Run>,
    unsettled: RoaringTreemap,
    prefetch: u64,
}

impl StreamReader {
    pub(super) fn new(
        stream: &Arc<Queue>,
        end: watch::Receiver<u64>,
        options: ConsumeOptions,
    ) -> Result<Self, BrokerError> {
        let (seat, doorbell) = stream.join(&options)?;
        let start = match options.start {
            None => (0, 0),
            Some(Start::Offset(offset)) => (offset, 0),
            Some(Start::Time(time)) => (0, clock::since_epoch(time)),
            Some(Start::Last) => (end.borrow().saturating_sub(1), 0),
            Some(Start::Next) => (*end.borrow(), 0),
        };
        let (sender, incoming) = mpsc::channel(1);
        let reading = read_ahead(Arc::clone(stream), end, start, sender.clone());
        stream.shared.spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                _ = reading => {}
            }
        });
        Ok(Self {
            stream: Arc::clone(stream),
            seat,
            doorbell,
            incoming: Some(incoming),
            waiting: VecDeque::new(),
            unsettled: RoaringTreemap::new(),
            prefetch: options.prefetch,
        })
    }

    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        limit: u64,
        mut deliver: impl FnMut(Delivery<'_>),
    ) -> Poll<Result<(), Cancelled>> {
        self.stream.listen(&self.doorbell, cx)?;
        let Some(incoming) = &mut self.incoming else { return Poll::Pending };
        let ending = || match self.stream.is_deleted() {
            true => Cancelled::Deleted,
            false => Cancelled::StorageFailed,
        };
        if self.waiting.is_empty() {
            self.waiting = ready!(incoming.poll_recv(cx)).ok_or_else(ending)?.into();
        }
        let mut credit = self.prefetch.saturating_sub(self.unsettled.len()).min(limit);
        if credit == 0 {
            // Only the caller can change that, and it polls again when it has.
            return if incoming.is_closed() { Poll::Ready(Err(ending())) } else { Poll::Pending };
        }
        while credit > 0
            && let Some(run) = self.waiting.pop_front()
        {
            let (run, rest) = run.split(credit);
            rest.into_iter().for_each(|rest| self.waiting.push_front(rest));
            for (tag, message) in run.seqs().zip(run.messages()) {
                deliver(Delivery { tag, message, attempt: 1, block: run.block() });
            }
            self.stream.count(Event::Delivered, run.count());
            credit -= self.unsettled.insert_range(run.seqs());
        }
        Poll::Ready(Ok(()))
    }

    pub(super) fn set_prefetch(&mut self, prefetch: u64) {
        self.prefetch = prefetch;
    }

    pub(super) fn unsubscribe(&mut self) {
        self.incoming = None;
        self.waiting.clear();
        self.visit(Visit::Unsubscribe(&mut Vec::new()));
    }

    fn visit(&self, then: Visit<'_>) {
        self.stream.visit(self.seat, Held::default(), &mut Vec::new(), then);
    }

    pub(super) fn settle(&mut self, tag: u64, _: Outcome) -> bool {
        self.unsettled.remove(tag)
    }

    pub(super) fn settle_through(&mut self, last: u64, _: Outcome) {
        self.unsettled.remove_range(..=last);
    }

    pub(super) fn unsettled(&self) -> u64 {
        self.unsettled.len()
    }
}

impl Drop for StreamReader {
    fn drop(&mut self) {
        self.visit(Visit::Leave);
    }
}

/// Ends when the stream is deleted, or cannot be read.
async fn read_ahead(
    stream: Arc<Queue>,
    mut end: watch::Receiver<u64>,
    (mut offset, mut time): (u64, Millis),
    sender: mpsc::Sender<Vec<Run>>,
) -> Option<()> {
    loop {
        let slot = sender.reserve().await.ok()?;
        let known_end = *end.wait_for(|end| *end > offset || stream.is_deleted()).await.ok()?;
        if stream.is_deleted() {
            return None;
        }
        let source = Arc::clone(&stream);
        let read = stream.shared.read_disk(move || source.read_stream((offset, time), READ_BYTES));
        let (next, runs) = read.await.map_err(|error| stream.shared.fail(error)).ok()?;
        // No progress means that a repair cut out the last messages.
        offset = if next > offset { next } else { known_end };
        if !runs.is_empty() {
            // The start is found. From here on nothing is skipped, even if the clock went back.
            time = 0;
            slot.send(runs);
        }
    }
}
