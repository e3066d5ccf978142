//! The side effects of routing a message, which are then committed or rolled back.

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};
use postyard_types::Receipt;
use postyard_types::clock::Millis;
use postyard_types::message::{EditedHeaders, Message};
use postyard_types::spec::ExchangeSpec;

use super::States;
use crate::error::BrokerError;
use crate::exchange::{Binding, Destination, MAX_STEPS, State, Stateful, Targets};
use crate::host::committer::{CommitGuard, CommitId};

/// Changes to state and headers. Dropping it rolls back whatever is not committed, and commits must
/// be [flushed](Self::flush) before that.
pub(crate) struct Transaction<'a> {
    states: &'a Mutex<States>,
    /// `None` for as long as no state is used, which costs plain routing nothing.
    locked: Option<MutexGuard<'a, States>>,
    now: Millis,
    random: Option<Rng>,
    /// The present message's headers, if an exchange has changed them.
    pub(crate) edited: Option<Box<EditedHeaders>>,
    failure: Option<Box<BrokerError>>,
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(states: &'a Mutex<States>, now: Millis) -> Self {
        Self {
            states,
            locked: None,
            now,
            random: None,
            edited: None,
            failure: None,
        }
    }

    #[inline]
    pub(crate) fn uses_state(&self) -> bool {
        self.locked.is_some()
    }

    /// Routing the same messages from the same seed makes the same random choices.
    pub(crate) fn seed_random(&mut self, seed: u64) {
        self.random = Some(Rng::with_seed(seed));
    }

    pub(crate) fn lock(&mut self) -> &mut States {
        self.locked.get_or_insert_with(|| self.states.lock())
    }

    /// Runs an exchange's router. A panic in it leaves the changes so far, to be rolled back.
    pub(crate) fn route(
        &mut self,
        (at, spec): (Destination, &ExchangeSpec),
        router: &Stateful,
        message: &Message<'_>,
        targets: &mut Targets,
    ) -> Result<(), BrokerError> {
        let random = self.random.get_or_insert_with(Rng::new);
        let states = self.locked.get_or_insert_with(|| self.states.lock());
        let id = states.of_exchange(at, spec);
        let routed = states.update(id, self.now, |state| {
            router.route_with(message, targets, state, random)
        })?;
        let by = || states.tables[id].owner.clone();
        if let Some(edited) =
            routed.map_err(|reason| BrokerError::MessageRefused { by: by(), reason })?
        {
            self.edited = Some(Box::new(edited));
        }
        Ok(())
    }

    /// The encoded messages that an exchange's router has for a new binding.
    pub(crate) fn deliveries_for(
        &mut self,
        (at, spec): (Destination, &ExchangeSpec),
        router: &Stateful,
        binding: &Binding,
    ) -> Vec<u8> {
        let now = self.now;
        let states = self.lock();
        let id = states.of_exchange(at, spec);
        let state = &mut states.tables[id].state;
        // This only sets the state's time, so that expired entries are hidden.
        state.remove_expired(now, 0);
        router.deliveries_for(binding, state)
    }

    pub(crate) fn update_plugin_state<T>(
        &mut self,
        plugin: &str,
        change: impl FnOnce(&mut State) -> T,
    ) -> Result<T, BrokerError> {
        let now = self.now;
        let states = self.lock();
        let id = states.of_plugin(plugin);
        let outcome = states.update(id, now, change)?;
        let table = &mut states.tables[id];
        match table.state.take_error() {
            Some(reason) => Err(BrokerError::MessageRefused {
                by: table.owner.clone(),
                reason,
            }),
            None => Ok(outcome),
        }
    }

    /// Ends the routing of the present message, which [`check`](Self::check) then refuses.
    #[cold]
    pub(crate) fn fail(&mut self, error: BrokerError, targets: &mut Targets) {
        self.failure.get_or_insert(Box::new(error));
        targets.exhaust();
    }

    /// Fails if an exchange has failed, or if routing took too many steps.
    #[inline]
    pub(crate) fn check(&mut self, targets: &Targets) -> Result<(), BrokerError> {
        BrokerError::check_steps(targets.steps(), MAX_STEPS)
            .map_err(|too_costly| self.failure.take().map_or(too_costly, |failure| *failure))
    }

    pub(crate) fn commit(&mut self) {
        if let Some(states) = &mut self.locked {
            states.commit();
        }
    }

    pub(crate) fn roll_back(&mut self) {
        self.edited = None;
        if let Some(states) = &mut self.locked {
            states.roll_back();
        }
    }

    /// Whether the next flush waits for the journal, if the present message is accepted.
    pub(crate) fn needs_journal(&self) -> bool {
        let is_durable = |states: &States| {
            states
                .open
                .iter()
                .any(|id| states.tables[*id].state.is_durable())
        };
        self.locked.as_deref().is_some_and(is_durable)
    }

    /// Submits the committed changes in the same commit as the messages that made them.
    #[inline]
    pub(crate) fn submit(&mut self, journal: &mut CommitGuard<'_>, commit_id: CommitId) {
        if let Some(states) = &mut self.locked {
            states.last_commit = commit_id;
            states.submit(journal, self.now);
        }
    }

    /// Submits what is committed and has not been submitted with messages.
    #[inline]
    pub(crate) fn flush(&mut self) -> Option<Receipt> {
        let states = &mut **self.locked.as_mut()?;
        let host = std::sync::Arc::clone(&states.host);
        states.update_reservations();
        host.memory.check();
        // A duplicate must not be confirmed before its original is durable, even if the state is not.
        (!states.unstored.is_empty() || !host.committer.is_durable(states.last_commit)).then(|| {
            let mut journal = host.committer.lock();
            states.submit(&mut journal, self.now);
            journal.receipt()
        })
    }
}

impl Drop for Transaction<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(states) = &mut self.locked {
            states.roll_back();
        }
    }
}
