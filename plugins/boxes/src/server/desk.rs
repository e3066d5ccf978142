//! Keeps requests in line until they can have a session.
//!
//! A request takes a session, and a publisher its box, only once the client has opened its FIFO.
//! So one that never does holds up nobody. The system has no event for that opening, short of
//! blocking a thread, so the desk looks again, ever more seldom, until its patience is over.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::{Duration, Instant};

use broker_core::net::Shutdown;
use broker_core::{Broker, Throttle};
use tokio::task;
use tokio::time::sleep;

use super::Options;
use super::register::Register;
use super::rendezvous::is_used_or_removed;
use super::sessions::Sessions;
use crate::record::Request;

/// Further requests wait in the register pipe itself.
const MAX_WAITING: usize = 256;
/// Replaces `open_timeout` in a full line, where clients that never come keep others out.
const CROWDED_PATIENCE: Duration = Duration::from_millis(500);
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

struct Waiting {
    request: Request,
    /// When a session was first free for it.
    called_at: Option<Instant>,
    /// A publisher's FIFO, which stays open from one look to the next.
    held: Option<OwnedFd>,
}

pub(super) struct Desk {
    options: Options,
    register: Register,
    shutdown: Shutdown,
    line: VecDeque<Waiting>,
    sessions: Sessions,
    warnings: Throttle,
}

impl Desk {
    pub(super) fn new(
        options: Options,
        register: Register,
        broker: Broker,
        shutdown: Shutdown,
    ) -> Self {
        let sessions = Sessions::new(broker, shutdown.clone(), options.open_timeout);
        let (line, warnings) = Default::default();
        Self { options, register, shutdown, line, sessions, warnings }
    }

    pub(super) async fn serve(mut self) {
        loop {
            let pause = self.call_line();
            tokio::select! {
                biased;
                () = self.shutdown.begun() => break,
                Some(()) = self.sessions.release_next() => {}
                request = self.register.next(), if self.line.len() < MAX_WAITING => match request {
                    Ok(request) => self.line_up(request),
                    Err(error) => break tracing::error!(%error, "cannot read the register pipe"),
                },
                () = sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            }
            task::coop::consume_budget().await;
        }
        drop((self.register, self.line));
        self.sessions.finish().await;
    }

    /// An earlier request with this path is from a client that gave up, and must not be served to
    /// the one that has the path now. But a publisher may have come since the last look, and left
    /// its messages in the held FIFO.
    fn line_up(&mut self, request: Request) {
        self.line.retain(|waiting| {
            waiting.request.pipe != request.pipe
                || waiting.held.as_ref().is_some_and(is_used_or_removed)
        });
        self.line.push_back(Waiting { request, called_at: None, held: None });
    }

    /// Gives the free sessions to the first clients that are there. Returns how soon to look again.
    fn call_line(&mut self) -> Option<Duration> {
        let mut line = std::mem::take(&mut self.line);
        let patience = match line.len() {
            MAX_WAITING.. => self.options.open_timeout.min(CROWDED_PATIENCE),
            _ => self.options.open_timeout,
        };
        let mut shortest_wait = None;
        line.retain_mut(|waiting| {
            if self.sessions.count() >= self.options.max_sessions {
                return true;
            }
            let waited = waiting.called_at.get_or_insert_with(Instant::now).elapsed();
            let is_early =
                waited < patience && self.sessions.follows_ending_publisher(&waiting.request);
            match if is_early { Ok(false) } else { self.call(waiting) } {
                Ok(true) => {}
                Ok(false) if waited < patience => {
                    // Whoever is later in line has waited less.
                    shortest_wait = Some(waited);
                    return true;
                }
                Ok(false) => self.warn(&waiting.request.pipe, "the client never opened it"),
                Err(error) => self.warn(&waiting.request.pipe, error),
            }
            false
        });
        self.line = line;
        shortest_wait.map(|waited| waited.clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
    }

    /// Returns false if the client is not there yet.
    fn call(&mut self, waiting: &mut Waiting) -> io::Result<bool> {
        if self.register.fifo.is_at(&waiting.request.pipe) {
            return Err(io::Error::other("it is the register pipe"));
        }
        self.sessions.start(&waiting.request, &mut waiting.held)
    }

    fn warn(&self, pipe: &Path, cause: impl Display) {
        if self.warnings.allows() {
            tracing::warn!(?pipe, "did not serve a box client: {cause}");
        }
    }
}
