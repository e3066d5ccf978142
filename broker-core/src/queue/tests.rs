//! Seeded histories of a [`QueueState`], checked against a model that knows only single messages:
//! no runs, lanes or pages.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use postyard_types::budget::Budget;
use postyard_types::clock::{Millis, NEVER, millis};
use postyard_types::message::{DeathReason, Handling, Message, encoding};
use postyard_types::spec::{Overflow, QueueSpec};

use super::state::{Lane, QueueState};
use super::{HeldAmount, Parameters, Run, RunMeta, SlotId, UnsettledLimit};
use crate::host::committer::CommitId;

/// A message that has not left the queue.
#[derive(Debug, Clone, Copy)]
struct Modelled {
    place: Place,
    priority: u8,
    /// 0 once it is known to be due.
    due: Millis,
    expires_at: Millis,
    deliveries: u32,
    record: Option<NonZeroU64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Place {
    Uncommitted,
    Waiting,
    Held,
    Dead(DeathReason),
}

struct History {
    rng: Rng,
    spec: QueueSpec,
    state: QueueState,
    model: BTreeMap<u64, Modelled>,
    /// Each consumer's prefetch, and what it holds.
    slots: BTreeMap<SlotId, (u64, Vec<Run>)>,
    files: BTreeMap<u64, Vec<(Millis, Run)>>,
    memory: Arc<Budget>,
    now: Millis,
    next_seq: u64,
    next_file: u64,
    commit_id: CommitId,
}

#[test]
fn random_histories_follow_the_model() {
    for seed in 0..400 {
        println!("seed {seed}");
        let mut history = History::new(Rng::with_seed(seed));
        for _ in 0..150 {
            history.step();
        }
        history.drain();
    }
}

impl History {
    fn new(mut rng: Rng) -> Self {
        let mut spec = QueueSpec::new("q");
        spec.overflow = Overflow::DropOldest;
        spec.max_priority = rng.u8(..3);
        spec.max_length = rng.bool().then(|| rng.u64(..30));
        spec.ttl = rng.bool().then(|| Duration::from_millis(rng.u64(..200)));
        spec.delivery_limit = rng.bool().then(|| rng.u32(1..4));
        let (model, slots, files) = Default::default();
        let (state, memory) = (
            QueueState::new(Parameters::of(&spec), 1),
            Budget::new(usize::MAX),
        );
        let (now, next_seq, next_file, commit_id) = (1, 0, 0, 1);
        Self {
            rng,
            spec,
            state,
            model,
            slots,
            files,
            memory,
            now,
            next_seq,
            next_file,
            commit_id,
        }
    }

    fn step(&mut self) {
        let slot = self.rng.choice(self.slots.keys().copied());
        match (self.rng.u8(..16), slot) {
            (0..=3, _) => self.publish(),
            (4 | 5, _) => self.commit(),
            (6, _) => self.now += self.rng.u64(..40),
            (7, _) => self.evict(),
            (8 | 9, _) => self.page_in(),
            (10, _) if self.slots.len() < 3 => self.join(),
            (11, Some(slot)) => self.leave(slot),
            (_, Some(slot)) => self.settle(slot),
            (_, None) => {}
        }
        self.advance();
    }

    /// Whatever has happened, one consumer can empty the queue, which then holds nothing.
    fn drain(&mut self) {
        self.commit();
        self.join();
        for _ in 0..10_000 {
            if self.model.is_empty() {
                return assert_eq!((self.files.len(), self.memory.used()), (0, 0));
            }
            self.now += 1;
            self.page_in();
            for slot in self.slots.clone().into_keys() {
                self.settle(slot);
            }
            self.advance();
        }
        panic!("stuck with {:?}", self.model);
    }

    fn publish(&mut self) {
        let handling = Handling {
            ttl_ms: (self.rng.u8(..4) == 0).then(|| self.rng.u64(..100)),
            delay_ms: if self.rng.u8(..4) == 0 {
                self.rng.u64(..100)
            } else {
                0
            },
            priority: self.rng.u8(..4),
            transient: self.rng.bool(),
        };
        let commit_id = (!handling.transient).then_some(self.commit_id);
        let is_behind = self.model.values().any(|m| m.place == Place::Uncommitted);
        let ttl = handling
            .ttl_ms
            .into_iter()
            .chain(self.spec.ttl.map(millis))
            .min();
        let modelled = Modelled {
            place: if commit_id.is_some() || is_behind {
                Place::Uncommitted
            } else {
                Place::Waiting
            },
            priority: handling.priority.min(self.spec.max_priority),
            due: if handling.delay_ms == 0 {
                0
            } else {
                self.now + handling.delay_ms
            },
            expires_at: ttl.map_or(NEVER, |ttl| self.now + handling.delay_ms + ttl),
            deliveries: 0,
            record: commit_id.and(NonZeroU64::new(self.next_seq + 1)),
        };
        let (meta, mut bytes) = (
            RunMeta {
                first_seq: self.next_seq,
                record: modelled.record,
                ..RunMeta::default()
            },
            vec![],
        );
        for _ in 0..self.rng.u8(1..6) {
            encoding::encode(
                &Message::new("", b"", &self.next_seq.to_le_bytes()),
                &mut bytes,
            );
            self.model.insert(self.next_seq, modelled);
            self.next_seq += 1;
        }
        let run = Run::from_bytes(bytes, meta, &self.memory);
        self.state.enqueue(run, &handling, self.now, commit_id);
    }

    fn commit(&mut self) {
        self.state.commit(self.commit_id, self.now);
        for message in self.model.values_mut() {
            if message.place == Place::Uncommitted {
                message.place = Place::Waiting;
                message.expires_at = message.expires_at.max(self.now);
            }
        }
        self.commit_id += 1;
    }

    fn evict(&mut self) {
        for lane in self.state.lanes() {
            let backlog = self.state.backlog(lane);
            let new_file = || {
                self.next_file += 1;
                self.next_file
            };
            for eviction in backlog.evict(self.rng.usize(1..1000), new_file) {
                if self.rng.u8(..5) == 0 {
                    backlog.undo(eviction);
                    continue;
                }
                let file = self.files.entry(eviction.file).or_default();
                assert_eq!(eviction.offset, file.len() as u64);
                file.extend(
                    eviction
                        .runs
                        .iter()
                        .map(|((due, _), run)| (*due, run.clone())),
                );
                backlog.confirm(&eviction, file.len() as u64);
            }
        }
    }

    fn page_in(&mut self) {
        if let Some(lane) = self.state.page_to_load {
            let (position, page) = self.state.backlog(lane).first_page().unwrap();
            self.state
                .backlog(lane)
                .load(position, self.files.remove(&page.file).unwrap());
        }
    }

    fn join(&mut self) {
        let prefetch = self.rng.u64(1..8);
        let options = super::consumer::ConsumeOptions {
            prefetch,
            ..Default::default()
        };
        let slot = self.state.consumers.join(&options, Arc::default()).unwrap();
        self.slots.insert(slot, (prefetch, vec![]));
    }

    fn leave(&mut self, slot: SlotId) {
        for run in self.slots.remove(&slot).unwrap().1 {
            self.put_back(run, 0);
        }
        for run in self.state.consumers.leave(slot) {
            self.state.put_back(run, 0);
        }
    }

    fn settle(&mut self, slot: SlotId) {
        let runs = &mut self.slots.get_mut(&slot).unwrap().1;
        let Some(index) = self.rng.choice(0..runs.len()) else {
            return;
        };
        let (run, rest) = runs.swap_remove(index).split(self.rng.u64(1..4));
        runs.extend(rest);
        let mut settled = HeldAmount::default();
        settled.add(&run);
        self.state.consumers.settle(slot, settled);
        match self.rng.u8(..6) {
            0 => self.put_back(run, 0),
            1 => self.put_back(run, self.now + 20),
            2 => {
                self.each(&run, |message| {
                    message.place = Place::Dead(DeathReason::Rejected)
                });
                self.state.add_dead(run, DeathReason::Rejected);
            }
            _ => {
                for seq in run.seqs() {
                    self.model.remove(&seq).unwrap();
                }
            }
        }
    }

    fn put_back(&mut self, run: Run, due: Millis) {
        let place = match self.spec.delivery_limit {
            Some(limit) if run.meta.deliveries >= limit => Place::Dead(DeathReason::DeliveryLimit),
            _ => Place::Waiting,
        };
        self.each(&run, |message| (message.place, message.due) = (place, due));
        self.state.put_back(run, due);
    }

    /// Visits a run's messages in the model, having checked that it holds their bodies.
    fn each(&mut self, run: &Run, mut visit: impl FnMut(&mut Modelled)) {
        let bodies = run
            .messages()
            .map(|m| u64::from_le_bytes(m.body().try_into().unwrap()));
        assert!(bodies.eq(run.seqs()));
        for seq in run.seqs() {
            let record = self.model[&seq].record;
            assert_eq!(record.is_some(), run.meta.record.is_some());
            assert!(
                record
                    .zip(run.meta.records())
                    .is_none_or(|(record, all)| all.contains(&record.get()))
            );
            visit(self.model.get_mut(&seq).expect("it has left already"));
        }
    }

    fn advance(&mut self) {
        self.state.advance(self.now, UnsettledLimit::Unlimited);
        self.promote_due();
        let (last_dispatched, has_dead) = (self.collect(), self.state.has_dead());
        self.dead_letter();
        let first_left = self.waiting().filter(|(_, m)| m.due == 0).map(rank).min();
        assert!(
            last_dispatched
                .zip(first_left)
                .is_none_or(|(dispatched, left)| dispatched < left),
            "overtaken"
        );

        let queued = self
            .model
            .values()
            .filter(|message| message.place != Place::Held)
            .count();
        let size = self.state.size();
        assert_eq!(
            (size.count, size.body_bytes),
            (queued as u64, 8 * queued as u64)
        );
        assert_eq!(
            self.state.consumers.held().count,
            (self.model.len() - queued) as u64
        );
        if has_dead {
            // As the queue's task does.
            self.advance();
        } else if self.state.page_to_load.is_none() {
            self.check_nothing_is_left_undone();
        }
    }

    /// Messages become due in order, as far as the first that is on disk.
    fn promote_due(&mut self) {
        let on_disk = self
            .state
            .backlog(Lane::Delayed)
            .head()
            .filter(|head| head.is_on_disk);
        let end = on_disk.map_or((NEVER, 0), |head| head.position);
        for (seq, message) in &mut self.model {
            let is_due = (1..=self.now).contains(&message.due) && (message.due, *seq) < end;
            if is_due && message.place == Place::Waiting {
                if message.expires_at >= message.due && self.now - message.due <= 1000 {
                    message.expires_at = message.expires_at.max(self.now);
                }
                message.due = 0;
            }
        }
    }

    /// Collects every mailbox, and returns the highest rank among the dispatched messages.
    fn collect(&mut self) -> Option<(Reverse<u8>, u64)> {
        let (now, mut last) = (self.now, None);
        for slot in self.slots.clone().into_keys() {
            let (mut mail, mut previous) = (Vec::new(), None);
            self.state.consumers.collect(slot, &mut mail);
            for run in &mut mail {
                run.meta.deliveries += 1;
                self.each(run, |message| {
                    assert_eq!(message.place, Place::Waiting);
                    assert!(message.due <= now && now <= message.expires_at);
                    (message.place, message.deliveries) = (Place::Held, message.deliveries + 1);
                    assert_eq!(message.deliveries, run.meta.deliveries);
                });
                let ranked = Some(rank((
                    &run.meta.first_seq,
                    &self.model[&run.meta.first_seq],
                )));
                assert!(
                    std::mem::replace(&mut previous, ranked) < ranked,
                    "out of order"
                );
            }
            last = last.max(previous);
            let (prefetch, held) = self.slots.get_mut(&slot).unwrap();
            held.extend(mail);
            assert!(held.iter().map(Run::count).sum::<u64>() <= *prefetch);
        }
        last
    }

    fn dead_letter(&mut self) {
        let now = self.now;
        for (run, reason) in self.state.take_dead() {
            self.each(&run, |message| match reason {
                DeathReason::Expired => {
                    assert!(message.place == Place::Waiting && message.expires_at <= now)
                }
                DeathReason::Overflow => assert_eq!(message.place, Place::Waiting),
                _ => assert_eq!(message.place, Place::Dead(reason)),
            });
            for seq in run.seqs() {
                self.model.remove(&seq);
            }
            if reason == DeathReason::Overflow {
                assert!(self.waiting().count() as u64 >= self.spec.max_length.unwrap());
                assert!(
                    self.waiting()
                        .all(|(seq, m)| m.due != 0 || *seq > run.meta.first_seq)
                );
            }
        }
    }

    fn check_nothing_is_left_undone(&self) {
        let ready = || self.waiting().filter(|(_, message)| message.due == 0);
        let has_credit = |(prefetch, held): &(u64, Vec<Run>)| {
            held.iter().map(Run::count).sum::<u64>() < *prefetch
        };
        assert!(
            ready().next().is_none() || !self.slots.values().any(has_credit),
            "idle consumer"
        );
        assert!(self.waiting().count() as u64 <= self.spec.max_length.unwrap_or(u64::MAX));

        let heads = (0..=self.spec.max_priority)
            .filter_map(|priority| ready().find(|(_, message)| message.priority == priority));
        let dues = self
            .waiting()
            .map(|(_, message)| message.due)
            .filter(|due| *due != 0);
        let next_event = heads.map(|(_, head)| head.expires_at).chain(dues).min();
        assert_eq!(self.state.deadline, next_event.unwrap_or(NEVER));
        assert!(self.state.deadline > self.now, "a busy loop");
    }

    fn waiting(&self) -> impl Iterator<Item = (&u64, &Modelled)> {
        self.model
            .iter()
            .filter(|(_, message)| message.place == Place::Waiting)
    }
}

/// The lowest is delivered first.
fn rank((seq, message): (&u64, &Modelled)) -> (Reverse<u8>, u64) {
    (Reverse(message.priority), *seq)
}
