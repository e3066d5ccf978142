//! Publishes all or nothing: several messages as one, or one message to all of its queues.

use postyard_types::message::Message;

use super::routing::Publisher;
use super::{Batch, PublishError};
use crate::error::BrokerError;
use crate::exchange::{MAX_STEPS, State};
use crate::queue::Size;

/// The most routing steps for one atomic publish, which cannot yield to other clients.
const MAX_ATOMIC_STEPS: usize = 10 * MAX_STEPS;
/// The steps that each queue's copy of a message counts for. Such a copy may need a run of its own,
/// and cannot be paged out until the batch ends.
const STEPS_PER_COPY: usize = 100;

impl Batch<'_> {
    /// Publishes all of these messages or, with an error, none. A queue that blocks takes them all
    /// as soon as it has room for one. Returns what [`publish`](Self::publish) would for each,
    /// which can fail only by a queue's rejecting it.
    ///
    /// They survive a crash together or not at all, and so does whatever a consumer
    /// [flushes](crate::consumer::Consumer::flush) from now until this batch is finished.
    pub fn publish_atomically(
        &mut self,
        messages: &[Message<'_>],
    ) -> Result<Vec<Result<usize, PublishError>>, PublishError> {
        self.transaction.roll_back();
        let seed = fastrand::u64(..);
        self.transaction.seed_random(seed);
        self.is_dry_run = true;
        let tried = self.try_all(messages);
        self.is_dry_run = false;
        self.transaction.roll_back();
        self.transaction.seed_random(seed);
        tried?;
        self.delay_commit();
        let publish = |message| {
            self.route(message, Publisher::Client)
                .and_then(|()| self.stage_and_count(message, true))
        };
        Ok(messages.iter().map(publish).collect())
    }

    /// Puts all that is submitted from now until this batch is finished in one commit.
    pub(crate) fn delay_commit(&mut self) {
        self.commit_delay
            .get_or_insert_with(|| self.host.committer.delay_commit());
    }

    /// While this is on, a message that one queue rejects reaches no queue, and is not dead-lettered.
    /// So the caller can keep it and send it again, without doubling it. It begins off.
    #[inline]
    pub fn set_all_or_none(&mut self, is_on: bool) {
        self.is_all_or_none = is_on;
    }

    /// Fails if [`update_state`](Self::update_state) would, and changes nothing. Call it before
    /// publishing a message that must not go without that change.
    pub fn check_state_update(
        &mut self,
        plugin: &str,
        change: impl FnOnce(&mut State),
    ) -> Result<(), BrokerError> {
        self.transaction.roll_back();
        let outcome = self.transaction.update_plugin_state(plugin, change);
        self.transaction.roll_back();
        outcome
    }

    /// Gives back the room that was reserved for a message, and leaves it with no targets.
    #[cold]
    pub(super) fn release_targets(&mut self, message: &Message<'_>) {
        let targets = self.staging.targets_mut();
        for target in targets.as_slice() {
            if let Some((_, capacity)) = self.topology.bounded(*target) {
                capacity.release(Size::of_one(message.body().len()));
            }
        }
        targets.clear();
    }

    fn try_all(&mut self, messages: &[Message<'_>]) -> Result<(), PublishError> {
        let mut steps = 0;
        for message in messages {
            self.check(message)?;
            self.route(message, Publisher::Client)?;
            steps += self.staging.steps() + self.staging.targets().len() * STEPS_PER_COPY;
            BrokerError::check_steps(steps, MAX_ATOMIC_STEPS)?;
            if let Some(edited) = &self.transaction.edited {
                self.check(&edited.apply(message))?;
            }
            self.check_space()?;
            self.check_capacity(Size::of_one(message.body().len()))?;
        }
        Ok(())
    }
}
