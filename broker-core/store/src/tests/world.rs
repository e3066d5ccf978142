//! A store, its disk and its model, and the moments at which it could have stopped.

use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;

use super::model::Model;
use super::observe::observe;
use super::workload::{Batch, TICK};
use crate::recovery::recover;
use crate::simulation::disk::{Counts, Faults, SimDisk};
use crate::simulation::image::Image;
use crate::writer::Writer;
use crate::{Catalog, Store, StoreError};

pub(super) struct World {
    pub(super) disk: SimDisk,
    pub(super) store: Store,
    /// All that has been confirmed.
    pub(super) model: Rc<Model>,
    pub(super) rng: Rng,
    /// Every step so far, and last the present.
    pub(super) moments: Vec<Moment>,
}

/// The disk after one step, and the states that a restart from there may find.
#[derive(Clone)]
pub(super) struct Moment {
    pub(super) image: Image,
    pub(super) outcomes: Vec<Rc<Model>>,
    segment_bytes: u64,
}

impl World {
    pub(super) fn new(segment_bytes: u64, rng: &mut Rng) -> Self {
        let disk = SimDisk::empty();
        Writer::create(&disk, 1, &mut Catalog::default()).unwrap();
        Self::open(disk.image(), segment_bytes, rng).unwrap()
    }

    /// With segments of a few batches each.
    pub(super) fn tiny(rng: &mut Rng) -> Self {
        Self::new(rng.u64(100..1200), rng)
    }

    /// Opens a store, and takes whatever it holds as the model.
    pub(super) fn open(
        image: Image,
        segment_bytes: u64,
        rng: &mut Rng,
    ) -> Result<Self, StoreError> {
        Self::on(SimDisk::new(image, rng.fork()), segment_bytes, rng)
    }

    pub(super) fn on(disk: SimDisk, segment_bytes: u64, rng: &mut Rng) -> Result<Self, StoreError> {
        let store = recover(Arc::new(disk.clone()), segment_bytes)?;
        store.streams.files()?;
        let model = Rc::new(observe(&store));
        Ok(Self {
            disk,
            store,
            model,
            rng: rng.fork(),
            moments: Vec::new(),
        })
    }

    pub(super) fn now(&self) -> Moment {
        self.moment(self.disk.image(), &[Rc::clone(&self.model)])
    }

    fn moment(&self, image: Image, outcomes: &[Rc<Model>]) -> Moment {
        Moment {
            image,
            outcomes: outcomes.to_vec(),
            segment_bytes: self.store.segment_bytes,
        }
    }

    /// Keeps the steps of a call, during which any of `outcomes` was allowed.
    fn record_steps(&mut self, outcomes: &[Rc<Model>], has_succeeded: bool) {
        let mut steps = self.disk.take_steps();
        let is_over = has_succeeded && steps.pop().is_some();
        let moments = Vec::from_iter(steps.into_iter().map(|image| self.moment(image, outcomes)));
        self.moments.extend(moments);
        self.moments.extend(is_over.then(|| self.now()));
    }

    pub(super) fn try_commit(&mut self, fill: impl FnOnce(&mut Batch)) -> Result<(), StoreError> {
        let mut batch = Batch::after(&self.model);
        fill(&mut batch);
        let outcomes = [Rc::clone(&self.model), Rc::new(batch.model)];
        let outcome = checking_syncs(&self.disk, || self.store.apply(&batch.records));
        if outcome.is_ok() {
            self.model = Rc::clone(&outcomes[1]);
        } else {
            assert!(matches!(
                self.store.apply(&batch.records),
                Err(StoreError::Closed)
            ));
        }
        self.record_steps(&outcomes, outcome.is_ok());
        outcome
    }

    pub(super) fn commit(&mut self, fill: impl FnOnce(&mut Batch)) {
        self.try_commit(fill).unwrap();
    }

    /// Compacts until there is no more to do.
    pub(super) fn compact(&mut self) -> Result<(), StoreError> {
        let outcome = checking_syncs(&self.disk, || {
            while self.store.compact()? {}
            Ok(())
        });
        self.record_steps(&[Rc::clone(&self.model)], outcome.is_ok());
        outcome
    }

    pub(super) fn enforce_retention(&mut self) -> Result<(), StoreError> {
        let (trims, _) = self.store.past_retention(self.model.last_record * TICK);
        self.try_commit(|batch| {
            for trim in &trims {
                batch.push(trim);
            }
        })
    }

    /// Does this many things at random, unless a commit fails.
    pub(super) fn run(&mut self, actions: usize) -> Result<(), StoreError> {
        for _ in 0..actions {
            let mut rng = self.rng.fork();
            match rng.u8(..10) {
                0 | 1 => self
                    .compact()
                    .unwrap_or_else(|error| assert_injected(&error)),
                2 => self.enforce_retention()?,
                _ => self.try_commit(|batch| {
                    for _ in 0..rng.usize(1..5) {
                        batch.push_random(&mut rng);
                    }
                })?,
            }
        }
        Ok(())
    }

    /// Leaves this much room after the last frame of each file.
    pub(super) fn limit_room(&self, bytes: usize) {
        let writer = &mut self.store.writer.lock();
        writer.as_mut().unwrap().frames.cut_padding().unwrap();
        let capacity = self.disk.image().used_bytes() + bytes;
        self.disk.state().faults.capacity_bytes = Some(capacity);
    }

    pub(super) fn check(&self) {
        assert_eq!(observe(&self.store), *self.model);
    }

    pub(super) fn any_moment(&mut self) -> Moment {
        self.rng
            .choice(&self.moments)
            .cloned()
            .unwrap_or_else(|| self.now())
    }
}

impl Moment {
    /// Stops here by a power cut. A process that is just killed leaves the image as it is.
    pub(super) fn lose_power(mut self, rng: &mut Rng) -> Self {
        self.image.lose_power(rng);
        self
    }

    pub(super) fn crash(self, rng: &mut Rng) -> Self {
        if rng.u8(..3) == 0 {
            self
        } else {
            self.lose_power(rng)
        }
    }

    pub(super) fn restart(self, rng: &mut Rng) -> World {
        self.restart_with(Faults::default(), rng)
    }

    /// Starts, again if a fault strikes, and checks what is found. The faults stay in force.
    pub(super) fn restart_with(self, faults: Faults, rng: &mut Rng) -> World {
        let disk = SimDisk::new(self.image, rng.fork());
        disk.state().faults = faults;
        let mut start =
            || checking_syncs(&disk, || World::on(disk.clone(), self.segment_bytes, rng));
        let mut world = start().unwrap_or_else(|error| {
            assert_injected(&error);
            disk.state().faults = Faults::default();
            start().expect("broken promise: a start is refused")
        });
        assert!(
            self.outcomes.contains(&world.model),
            "broken promise: found {:?}\ninstead of one of {:?}",
            world.model,
            self.outcomes
        );
        world.record_steps(&self.outcomes, true);
        world
    }
}

pub(super) fn assert_injected(error: &StoreError) {
    assert!(
        error.is_shortage() || matches!(error, StoreError::Sync { .. }),
        "broken promise: {error}"
    );
}

/// Checks that a sync that fails is the call's last, and its result.
fn checking_syncs<T>(
    disk: &SimDisk,
    call: impl FnOnce() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    disk.state().counts.failed_syncs = 0;
    let outcome = call();
    let Counts {
        failed_syncs,
        syncs_after_failure,
        ..
    } = disk.state().counts;
    assert_eq!(syncs_after_failure, 0, "a failed sync was retried");
    assert_eq!(
        failed_syncs > 0,
        matches!(outcome, Err(StoreError::Sync { .. }))
    );
    outcome
}
