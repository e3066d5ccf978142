//! One run, from connecting to hanging up.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::command::Load;
use crate::driver::{Connection, Driver, Settings};
use crate::ledger::{Cursors, Ledger};
use crate::payload::Payload;
use crate::progress::Progress;
use crate::report::Report;
use crate::workers::Floor;

/// How far a publisher may be ahead of its oldest message that has not arrived.
const MAX_LEAD: u64 = 128 * 1024;
const MAX_LEAD_BYTES: u64 = 256 << 20;

const TICK: Duration = Duration::from_millis(50);
/// How long after the duration a message that was due in it may still be sent.
const GRACE: Duration = Duration::from_secs(1);
/// How long consumers go on listening for a double of the last messages.
const LINGER: Duration = Duration::from_millis(100);
/// For each step before and after the load.
const PATIENCE: Duration = Duration::from_secs(30);

/// Each ends with its connection, which is still open.
type Workers = JoinSet<Result<Box<dyn Connection>>>;

pub(crate) struct Run<'a> {
    pub(crate) driver: &'static dyn Driver,
    pub(crate) settings: Settings,
    pub(crate) load: &'a Load,
    /// Random, so that no other run has the same queues or bodies.
    pub(crate) id: u64,
    pub(crate) interrupt: CancellationToken,
}

impl Run<'_> {
    /// Makes queues, loads them, and removes those that it made, however the load ended.
    pub(crate) async fn perform(&self) -> Result<Report> {
        let mut queues = Vec::new();
        let outcome = async {
            for number in 0..self.load.queues {
                let queue = format!("{}{number}", self.prefix());
                self.prepare(self.driver.declare(&self.settings, &queue)).await?;
                queues.push(queue);
            }
            self.measure(&queues).await
        };
        let outcome = outcome.await;
        if let Err(error) = self.delete(&queues).await {
            tracing::warn!("queues named {}* are left on the broker: {error:#}", self.prefix());
        }
        outcome
    }

    fn prefix(&self) -> String {
        format!("postyard-bench-{:016x}-", self.id)
    }

    async fn delete(&self, queues: &[String]) -> Result<()> {
        for queue in queues {
            let is_deleted = self.patiently(self.driver.delete(&self.settings, queue)).await?;
            anyhow::ensure!(is_deleted, "{} cannot delete a queue", self.driver.protocol());
        }
        Ok(())
    }

    async fn measure(&self, queues: &[String]) -> Result<Report> {
        let (mut publishers, mut consumers) = (Vec::new(), Vec::new());
        for queue in queues {
            let first = publishers.len();
            for _ in 0..self.load.publishers {
                publishers.push(self.prepare(self.driver.publisher(&self.settings, queue)).await?);
            }
            for _ in 0..self.load.consumers {
                let link = self.prepare(self.driver.consumer(&self.settings, queue)).await?;
                consumers.push((Cursors::new(first..publishers.len()), link));
            }
        }

        let (floor, mut workers) = (Arc::new(self.floor(publishers.len())), Workers::new());
        let end = floor.end.clone().drop_guard();
        for (cursors, mut link) in consumers {
            let floor = floor.clone();
            workers.spawn(async move {
                let work = floor.consume(cursors, &mut *link);
                floor.end.run_until_cancelled(work).await.transpose()?;
                Ok(link as _)
            });
        }
        for (number, mut link) in publishers.into_iter().enumerate() {
            let floor = floor.clone();
            workers.spawn(async move {
                let work = floor.publish(number, &mut *link);
                floor.end.run_until_cancelled(work).await.transpose()?;
                Ok(link as _)
            });
        }
        let clock = floor.clone();
        thread::Builder::new().spawn(move || clock.keep_time()).context("cannot start a thread")?;

        let unsent = self.supervise(&floor, &mut workers).await?;
        drop(end);
        if let Err(error) = self.hang_up(workers).await {
            tracing::warn!("a connection did not close cleanly: {error:#}");
        }
        Ok(Report::new(self.driver.protocol(), self.load, &floor.ledger.lock(), unsent))
    }

    fn floor(&self, publishers: usize) -> Floor {
        let size = self.settings.size;
        Floor {
            size,
            in_flight: self.settings.has_confirms.then_some(self.load.in_flight),
            schedule: self.load.schedule(),
            payload: Payload::new(size, self.id),
            ledger: Ledger::new(publishers, MAX_LEAD.min(MAX_LEAD_BYTES / size as u64)).into(),
            arrivals: Notify::new(),
            alarms: (0..publishers).map(|_| Notify::new()).collect(),
            end: CancellationToken::new(),
            start: Instant::now(),
        }
    }

    /// Waits until all is settled, or nothing moves. Returns how many messages were due and were
    /// never sent.
    async fn supervise(&self, floor: &Floor, workers: &mut Workers) -> Result<u64> {
        let (progress, load) = (Progress::new(), self.load);
        let cutoff = load.duration.saturating_add(load.rate.map_or(Duration::ZERO, |_| GRACE));
        let (mut last_at_rest, mut stopped_at) = (0, None);
        loop {
            tokio::select! {
                Some(ended) = workers.join_next() => drop(ended??),
                () = sleep(TICK) => {}
            }
            let (now, elapsed) = (floor.now(), floor.start.elapsed());
            let (totals, last_progress) = {
                let mut ledger = floor.ledger.lock();
                if self.interrupt.is_cancelled()
                    || (load.count.is_none() && elapsed >= cutoff)
                    || floor.schedule.count == Some(ledger.totals.sent)
                {
                    ledger.close();
                    stopped_at.get_or_insert(now);
                }
                (ledger.totals, ledger.last_progress)
            };
            progress.show(load, elapsed, totals.received);
            if totals.is_settled() {
                last_at_rest = now;
            }
            let stall = Duration::from_micros(now.saturating_sub(last_progress.max(last_at_rest)));
            if (stopped_at.is_some() && totals.is_settled()) || stall >= load.timeout {
                floor.ledger.lock().close();
                sleep(LINGER).await;
                let due = load.rate.map_or(0, |_| floor.schedule.due_by(stopped_at.unwrap_or(now)));
                return Ok(due.saturating_sub(totals.sent));
            }
        }
    }

    async fn hang_up(&self, mut workers: Workers) -> Result<()> {
        while let Some(ended) = workers.join_next().await {
            self.patiently(ended??.close()).await?;
        }
        Ok(())
    }

    async fn prepare<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = self.interrupt.run_until_cancelled(self.patiently(step)).await;
        outcome.context("interrupted before anything was sent")?
    }

    async fn patiently<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        let broker = &self.settings.broker;
        timeout(PATIENCE, step).await.map_err(|_| {
            anyhow!("the broker at {broker} did not answer within {PATIENCE:?}; check the address")
        })?
    }
}
