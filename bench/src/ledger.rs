//! What was sent and what came of it. It has no socket and no clock.

use std::ops::Range;

use hdrhistogram::Histogram;
use serde::Serialize;

use crate::payload::Stamp;
use crate::window::Window;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub(crate) sent: u64,
    /// Without confirms, all that were sent.
    pub(crate) confirmed: u64,
    /// Intact, and counted once each.
    pub(crate) received: u64,
}

impl Totals {
    pub(crate) fn is_settled(self) -> bool {
        self.confirmed == self.sent && self.received == self.sent
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Faults {
    pub(crate) lost: u64,
    pub(crate) doubled: u64,
    pub(crate) reordered: u64,
    pub(crate) corrupted: u64,
    pub(crate) unconfirmed: u64,
}

#[derive(Debug, Clone, Default)]
struct Account {
    sent: u64,
    confirmed: u64,
    arrived: Window,
}

/// How far one consumer has got with each publisher of its queue.
pub(crate) struct Cursors {
    first_publisher: usize,
    next: Vec<u64>,
}

impl Cursors {
    pub(crate) fn new(publishers: Range<usize>) -> Self {
        Self { first_publisher: publishers.start, next: vec![0; publishers.len()] }
    }

    fn of(&mut self, publisher: usize) -> Option<&mut u64> {
        self.next.get_mut(publisher.checked_sub(self.first_publisher)?)
    }
}

/// Times are microseconds into the run.
pub(crate) struct Ledger {
    accounts: Vec<Account>,
    /// How far a publisher may be ahead of its oldest missing message, which bounds its window.
    max_lead: u64,
    is_closed: bool,
    faults: Faults,
    pub(crate) totals: Totals,
    pub(crate) latencies: Histogram<u64>,
    /// When a message was last confirmed or received for the first time.
    pub(crate) last_progress: u64,
}

impl Ledger {
    pub(crate) fn new(publishers: usize, max_lead: u64) -> Self {
        Self {
            accounts: vec![Account::default(); publishers],
            max_lead,
            is_closed: false,
            faults: Faults::default(),
            totals: Totals::default(),
            latencies: Histogram::new_with_max(u64::MAX, 3).expect("the bounds are valid"),
            last_progress: 0,
        }
    }

    /// Counts as sent as many of the messages before `end` as may be, and returns their numbers.
    pub(crate) fn send(&mut self, publisher: usize, end: u64) -> Range<u64> {
        let account = &mut self.accounts[publisher];
        let start = account.sent;
        if !self.is_closed {
            account.sent = end.min(account.arrived.oldest_missing() + self.max_lead).max(start);
        }
        self.totals.sent += account.sent - start;
        start..account.sent
    }

    /// Nothing more may be sent.
    pub(crate) fn close(&mut self) {
        self.is_closed = true;
    }

    pub(crate) fn confirm(&mut self, publisher: usize, count: u64, now: u64) {
        let account = &mut self.accounts[publisher];
        let more = count.min(account.sent).saturating_sub(account.confirmed);
        if more > 0 {
            account.confirmed += more;
            self.totals.confirmed += more;
            self.last_progress = self.last_progress.max(now);
        }
    }

    /// A damaged body has no stamp.
    pub(crate) fn receive(&mut self, cursors: &mut Cursors, stamp: Option<Stamp>, now: u64) {
        let expected = stamp.and_then(|stamp| {
            let next = cursors.of(stamp.publisher)?;
            let account = &mut self.accounts[stamp.publisher];
            (stamp.sequence < account.sent).then_some((stamp, next, account))
        });
        let Some((stamp, next, account)) = expected else {
            self.faults.corrupted += 1;
            return;
        };
        if !account.arrived.insert(stamp.sequence) {
            self.faults.doubled += 1;
            return;
        }
        self.faults.reordered += u64::from(stamp.sequence < *next);
        *next = (*next).max(stamp.sequence + 1);
        self.totals.received += 1;
        self.latencies.saturating_record(stamp.age(now));
        self.last_progress = self.last_progress.max(now);
    }

    /// For when nothing more will arrive.
    pub(crate) fn faults(&self) -> Faults {
        let missing = |account: &Account| account.arrived.missing_before(account.confirmed);
        Faults {
            lost: self.accounts.iter().map(missing).sum(),
            unconfirmed: self.totals.sent - self.totals.confirmed,
            ..self.faults
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stamp(publisher: usize, sequence: u64) -> Option<Stamp> {
        Some(Stamp { publisher, sequence, time: 0 })
    }

    /// Four messages are confirmed, and each of the consumers gets those in its list.
    fn faults(consumers: &[&[u64]]) -> Faults {
        let mut ledger = Ledger::new(1, 100);
        ledger.send(0, 4);
        ledger.confirm(0, 4, 0);
        for sequences in consumers {
            let mut cursors = Cursors::new(0..1);
            sequences.iter().for_each(|number| ledger.receive(&mut cursors, stamp(0, *number), 1));
        }
        ledger.faults()
    }

    #[test]
    fn consumers_that_share_a_queue_are_judged_together() {
        let none = Faults::default();
        assert_eq!(faults(&[&[1, 3], &[0, 2]]), none);
        assert_eq!(faults(&[&[1], &[0, 2]]), Faults { lost: 1, ..none });
        assert_eq!(faults(&[&[1, 2, 3], &[0, 2]]), Faults { doubled: 1, ..none });
        assert_eq!(faults(&[&[1, 2], &[0, 0]]), Faults { lost: 1, doubled: 1, ..none });
        assert_eq!(faults(&[&[3, 1], &[0, 2]]), Faults { reordered: 1, ..none });
        assert_eq!(faults(&[&[0, 1, 2, 3, 4]]), Faults { corrupted: 1, ..none });
    }

    #[test]
    fn a_message_of_another_queue_is_corrupt_and_one_without_a_confirm_is_not_lost() {
        let mut ledger = Ledger::new(2, 100);
        ledger.send(1, 1);
        ledger.receive(&mut Cursors::new(0..1), stamp(1, 0), 1);
        assert_eq!(ledger.faults(), Faults { corrupted: 1, unconfirmed: 1, ..Faults::default() });
    }

    #[test]
    fn a_publisher_waits_for_its_oldest_missing_message() {
        let (mut ledger, mut cursors) = (Ledger::new(1, 3), Cursors::new(0..1));
        assert_eq!(ledger.send(0, 10), 0..3);
        ledger.receive(&mut cursors, stamp(0, 1), 1);
        assert_eq!(ledger.send(0, 10), 3..3);
        ledger.receive(&mut cursors, stamp(0, 0), 1);
        assert_eq!(ledger.send(0, 10), 3..5);
    }
}
