//! Publishes a queue's dead letters to its dead-letter exchange.

use std::sync::atomic::Ordering::Relaxed;

use postyard_types::message::{History, Message, MessageExt};
use postyard_types::spec::DeadLetter;

use super::routing::Publisher;
use super::{Batch, PublishError};
use crate::error::BrokerError;
use crate::host::counters::Event;
use crate::queue::{DeadLetters, Queue, Run};

impl Batch<'_> {
    /// Forwards from the front of `dead` until the batch is spent. Returns the runs that were
    /// forwarded or dropped.
    pub(in crate::vhost) fn forward_dead_letters(
        &mut self,
        from: &Queue,
        route: &DeadLetter,
        dead: &mut DeadLetters,
    ) -> Vec<Run> {
        let (mut buffer, mut done, mut is_spent) = (Vec::new(), Vec::new(), false);
        while !is_spent && let Some((run, reason)) = dead.pop_front() {
            let (mut count, mut taken, mut must_wait) = (0, 0, false);
            for message in run.messages() {
                let history = History::after_death(&message, &from.name, reason, self.now);
                match self.forward(from, route, message, history, &mut buffer) {
                    Ok(0) => warn_dropped(
                        from,
                        "no queue takes it, or only ones that it has been through",
                    ),
                    Ok(_) => taken += 1,
                    Err(PublishError::Refused(
                        error @ (BrokerError::ExchangeTypePanicked { .. }
                        | BrokerError::StateFull { .. }),
                    )) => {
                        if from.warnings.allows() {
                            tracing::warn!(queue = from.name, "a dead letter waits: {error}");
                        }
                        (must_wait, is_spent) = (true, self.is_spent());
                        break;
                    }
                    Err(error) => warn_dropped(from, error),
                }
                (count, is_spent) = (count + 1, self.is_spent());
                if is_spent {
                    break;
                }
            }
            from.count(Event::DeadLettered, taken);
            from.count(Event::Dropped, count - taken);
            let mut rest = Some(run);
            done.extend(take_front(&mut rest, count));
            if let Some(failed) = take_front(&mut rest, must_wait.into()) {
                from.retry_dead_letter(failed, reason);
            }
            if let Some(rest) = rest {
                dead.push_front((rest, reason));
            }
        }
        if let Some(exchange) = self.topology.graph.exchange_named(&route.exchange) {
            let count = done.iter().map(Run::count).sum();
            exchange.arrivals.dead_letters.fetch_add(count, Relaxed);
        }
        done
    }

    /// Forwards one dead letter, except to queues where it would loop or multiply without end. It
    /// never waits for room.
    fn forward(
        &mut self,
        from: &Queue,
        route: &DeadLetter,
        message: Message<'_>,
        mut history: History,
        buffer: &mut Vec<u8>,
    ) -> Result<usize, PublishError> {
        let dead_letters_again = |queue: &Queue| queue.effective().dead_letter.is_some();
        let is_onward =
            |queue: &Queue| dead_letters_again(queue) && !history.closes_loop(&queue.name);
        let onward = self.route_to(
            &message.into_dead_letter(route, &history, buffer),
            is_onward,
        )?;
        let may_branch = history.branch(onward);
        if !may_branch && from.warnings.allows() {
            let cause = "it has branched or died too often with no consumer taking part";
            tracing::warn!(
                queue = from.name,
                "keeping a dead letter from queues that would dead-letter it again: {cause}"
            );
        }
        let copy = message.into_dead_letter(route, &history, buffer);
        self.route_to(&copy, |queue| {
            (may_branch || !dead_letters_again(queue)) && !history.closes_loop(&queue.name)
        })?;
        self.stage(&copy, true)
    }

    /// Routes a dead letter to those of its queues that `is_allowed`, and returns how many they are.
    fn route_to(
        &mut self,
        message: &Message<'_>,
        is_allowed: impl Fn(&Queue) -> bool,
    ) -> Result<usize, PublishError> {
        self.route(message, Publisher::Broker)?;
        let graph = &self.topology.graph;
        // The exchanges on the way stay among the targets, to be counted.
        self.staging
            .targets_mut()
            .retain(|at| graph.queue(at).is_none_or(|node| is_allowed(&node.queue)));
        let targets = self.staging.targets().iter();
        Ok(targets.filter_map(|at| graph.queue(*at)).count())
    }
}

fn take_front(run: &mut Option<Run>, count: u64) -> Option<Run> {
    let (front, rest) = run.take_if(|_| count > 0)?.split(count);
    *run = rest;
    Some(front)
}

fn warn_dropped(from: &Queue, cause: impl std::fmt::Display) {
    if from.warnings.allows() {
        tracing::warn!(queue = from.name, "dropping a dead letter: {cause}");
    }
}
