//! A consumer of a queue. It gathers what it has to say, and says it under one lock.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::unsettled::Unsettled;
use super::{Cancelled, ConsumeOptions, Delivery, Outcome};
use crate::Receipt;
use crate::queue::{Doorbell, Held, Queue, Return, Run, SeatId, Visit};
use crate::store::{Attempts, Record};

pub(super) struct QueueConsumer {
    queue: Arc<Queue>,
    seat: SeatId,
    doorbell: Arc<Doorbell>,
    counts_deliveries: bool,
    collected: Vec<Run>,
    unsettled: Unsettled,
    // Since the last flush:
    settled: Held,
    returns: Vec<(Run, Return)>,
    /// For the journal. With no attempts, the messages are acknowledged.
    notes: Vec<(Range<u64>, Option<Attempts>)>,
}

impl QueueConsumer {
    pub(super) fn new(queue: Arc<Queue>, options: ConsumeOptions) -> Self {
        let doorbell = Arc::new(Doorbell::default());
        Self {
            seat: queue.join(options.prefetch, Arc::clone(&doorbell)),
            queue,
            doorbell,
            counts_deliveries: options.counts_deliveries,
            collected: Vec::new(),
            unsettled: Unsettled::default(),
            settled: Held::default(),
            returns: Vec::new(),
            notes: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        mut deliver: impl FnMut(Delivery<'_>),
    ) -> Poll<Result<(), Cancelled>> {
        let has_mail = self.doorbell.answer(cx);
        if self.queue.is_deleted() {
            return Poll::Ready(Err(Cancelled));
        }
        if !has_mail {
            self.flush();
            return Poll::Pending;
        }
        let mut collected = std::mem::take(&mut self.collected);
        self.visit(Visit::Collect(&mut collected));
        let outcome = if collected.is_empty() { Poll::Pending } else { Poll::Ready(Ok(())) };
        for mut run in collected.drain(..) {
            let attempt = run.label.deliveries.saturating_add(1);
            for (tag, message) in (self.unsettled.next_tag()..).zip(run.messages()) {
                deliver(Delivery { tag, message, attempt });
            }
            if self.counts_deliveries {
                run.label.deliveries = attempt;
                self.note(&run, Some(Attempts { deliveries: attempt, retry_at: 0 }));
            }
            self.unsettled.push(run);
        }
        self.collected = collected;
        self.write_notes();
        outcome
    }

    pub(super) fn settle(&mut self, tag: u64, outcome: Outcome) -> bool {
        self.unsettled.take(tag).map(|run| self.conclude(run, outcome)).is_some()
    }

    pub(super) fn settle_through(&mut self, last: u64, outcome: Outcome) {
        while let Some(run) = self.unsettled.take_oldest(last) {
            self.conclude(run, outcome);
        }
    }

    pub(super) fn unsettled(&self) -> u64 {
        self.unsettled.count()
    }

    pub(super) fn flush(&mut self) {
        if self.settled.count > 0 {
            self.visit(Visit::Stay);
        }
    }

    pub(super) fn close(self) -> Receipt {
        let queue = Arc::clone(&self.queue);
        drop(self);
        if queue.spec.durable {
            queue.shared.committer.lock().receipt()
        } else {
            Receipt::default()
        }
    }

    fn conclude(&mut self, run: Run, outcome: Outcome) {
        self.settled.add(&run);
        match outcome {
            Outcome::Ack => self.note(&run, None),
            Outcome::Reject => self.returns.push((run, Return::Rejected)),
            Outcome::Nack => {
                let deliveries = run.label.deliveries;
                let retry_at = self.queue.rules.retry_at(deliveries, self.queue.shared.clock.now());
                if retry_at != 0 {
                    self.note(&run, Some(Attempts { deliveries, retry_at }));
                }
                self.returns.push((run, Return::Due(retry_at)));
            }
        }
    }

    fn note(&mut self, run: &Run, attempts: Option<Attempts>) {
        if run.label.record.is_none() {
            return;
        }
        match self.notes.last_mut() {
            Some((seqs, same)) if seqs.end == run.label.first_seq && *same == attempts => {
                seqs.end = run.seqs().end
            }
            _ => self.notes.push((run.seqs(), attempts)),
        }
    }

    fn visit(&mut self, then: Visit<'_>) {
        // First, or the next consumer's note about a returned message could get in before ours.
        self.write_notes();
        self.queue.visit(self.seat, std::mem::take(&mut self.settled), &mut self.returns, then);
    }

    fn write_notes(&mut self) {
        if self.notes.is_empty() {
            return;
        }
        let (queue, mut journal) = (self.queue.id, self.queue.shared.committer.lock());
        for (seqs, attempts) in self.notes.drain(..) {
            journal.push(&match attempts {
                Some(attempts) => Record::Attempt { queue, seqs, attempts },
                None => Record::Settle { queue, seqs },
            });
        }
    }
}

impl Drop for QueueConsumer {
    fn drop(&mut self) {
        while let Some(run) = self.unsettled.take_oldest(u64::MAX) {
            self.returns.push((run, Return::Due(0)));
        }
        self.visit(Visit::Leave);
    }
}
