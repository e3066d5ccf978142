//! Keeps requests in line, and starts their sessions.
//!
//! A request takes a session, and a publisher its box, only once the client has opened its FIFO.
//! So one that never does holds up nobody. The system has no event for that opening, short of
//! blocking a thread, so the desk looks again, ever more seldom, until its patience is over.

use std::collections::{HashMap, VecDeque};
use std::fmt::Display;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use broker_core::net::Shutdown;
use broker_core::{Broker, Receipt, Throttle};
use tokio::net::unix::pipe;
use tokio::task::{self, JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use super::catalogue::{self, Refusal};
use super::publisher::{Claim, Publisher};
use super::register::Register;
use super::rendezvous::{is_past, meet_reader, meet_writer};
use super::{NAME, Options, subscriber};
use crate::fifo::write_records;
use crate::record::{self, ANSWER_RECORD_BYTES, Action, Code, ENTRY_RECORD_BYTES, Request};

/// Further requests wait in the register pipe itself.
const MAX_WAITING: usize = 256;
/// In a full line, those who are absent keep others out.
const CROWDED_PATIENCE: Duration = Duration::from_millis(500);
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

struct Waiting {
    request: Request,
    /// When a session was first free for it.
    called_at: Option<Instant>,
    held: Option<OwnedFd>,
}

pub(super) struct Desk {
    options: Options,
    register: Register,
    broker: Broker,
    shutdown: Shutdown,
    line: VecDeque<Waiting>,
    sessions: JoinSet<anyhow::Result<()>>,
    claims: HashMap<task::Id, Arc<Claim>>,
    request_warnings: Throttle,
    session_warnings: Throttle,
}

impl Desk {
    pub(super) fn new(
        options: Options,
        register: Register,
        broker: Broker,
        shutdown: Shutdown,
    ) -> Self {
        Self {
            options,
            register,
            broker,
            shutdown,
            line: VecDeque::new(),
            sessions: JoinSet::new(),
            claims: HashMap::new(),
            request_warnings: Throttle::default(),
            session_warnings: Throttle::default(),
        }
    }

    pub(super) async fn serve(mut self) {
        loop {
            let pause = self.call_line();
            tokio::select! {
                biased;
                () = self.shutdown.begun() => break,
                Some(ended) = self.sessions.join_next_with_id() => self.release(ended),
                request = self.register.next(), if self.line.len() < MAX_WAITING => match request {
                    Ok(request) => self.line_up(request),
                    Err(error) => break tracing::error!(%error, "cannot read the register pipe"),
                },
                () = sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            }
            task::coop::consume_budget().await;
        }
        drop((self.register, self.line, self.claims));
        if let sessions @ 1.. = self.shutdown.drain(self.sessions).await {
            tracing::warn!(sessions, "closed pipes that did not finish");
        }
    }

    /// An earlier request with this path is from a client that gave up, and must not be served to
    /// the one that has the path now. But a publisher may have come since the last look, and left
    /// its messages in the held FIFO.
    fn line_up(&mut self, request: Request) {
        self.line.retain(|waiting| {
            waiting.request.pipe != request.pipe || waiting.held.as_ref().is_some_and(is_past)
        });
        self.line.push_back(Waiting { request, called_at: None, held: None });
    }

    fn release(&mut self, ended: Result<(task::Id, anyhow::Result<()>), JoinError>) {
        let (id, outcome) = ended.unwrap_or_else(|error| (error.id(), Err(error.into())));
        self.claims.remove(&id);
        if let Err(error) = outcome
            && self.session_warnings.allows()
        {
            tracing::warn!("ended a box session: {error:#}");
        }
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
            if self.sessions.len() >= self.options.max_sessions {
                return true;
            }
            let waited = waiting.called_at.get_or_insert_with(Instant::now).elapsed();
            let is_early = waited < patience && self.follows_ending_publisher(&waiting.request);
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

    /// A publisher that has closed its FIFO is gone in its client's eyes. So the next publisher,
    /// and a listing, wait until its messages are stored.
    fn follows_ending_publisher(&self, request: &Request) -> bool {
        match request.action {
            Action::Publish => self.claim_on(&request.name).is_some_and(Claim::is_ending),
            Action::List => self.claims.values().any(|claim| claim.is_ending()),
            _ => false,
        }
    }

    fn claim_on(&self, name: &[u8]) -> Option<&Claim> {
        self.claims.values().map(Arc::as_ref).find(|claim| claim.is_on(name))
    }

    /// Serves or refuses a client, unless it is not there yet. Closing its FIFO is the refusal.
    fn call(&mut self, waiting: &mut Waiting) -> io::Result<bool> {
        let Request { action, pipe: path, name } = &waiting.request;
        if self.register.fifo.is_at(path) {
            return Err(io::Error::other("it is the register pipe"));
        }
        let started = match action {
            Action::Publish => meet_writer(path, &mut waiting.held)?
                .map(|(pipe, input)| self.start_publisher(name, pipe, input)),
            Action::Subscribe => meet_reader(path)?.map(|pipe| self.start_subscriber(name, pipe)),
            Action::Create => meet_reader(path)?.map(|pipe| {
                self.answer(pipe, Code::Created, catalogue::create(&self.client(), name));
                Ok(())
            }),
            Action::Remove => meet_reader(path)?.map(|pipe| {
                self.answer(pipe, Code::Removed, catalogue::remove(&self.client(), name));
                Ok(())
            }),
            Action::List => meet_reader(path)?.map(|pipe| {
                self.list(pipe);
                Ok(())
            }),
        };
        Ok(started.transpose().map_err(io::Error::other)?.is_some())
    }

    fn client(&self) -> Broker {
        self.broker.for_client(NAME, None)
    }

    fn start_publisher(
        &mut self,
        name: &[u8],
        pipe: pipe::Receiver,
        input: Vec<u8>,
    ) -> Result<(), Refusal> {
        let broker = self.client();
        let stream = catalogue::find(&broker, name)?;
        if self.claim_on(name).is_some() {
            return Err(Refusal::HasPublisher(stream.spec().name.clone()));
        }
        let claim = Arc::new(Claim { stream, pipe });
        let publisher = Publisher::new(broker, Arc::clone(&claim), input);
        let session = self.sessions.spawn(publisher.serve(self.shutdown.clone()));
        self.claims.insert(session.id(), claim);
        Ok(())
    }

    fn start_subscriber(&mut self, name: &[u8], pipe: pipe::Sender) -> Result<(), Refusal> {
        let (broker, shutdown) = (self.client(), self.shutdown.clone());
        let stream = catalogue::find(&broker, name)?;
        let consumer = catalogue::read(&broker, &stream, subscriber::PREFETCH)?;
        self.sessions.spawn(async move {
            subscriber::serve(pipe, consumer, stream, shutdown).await;
            // The client's handle lasts as long as its session.
            drop(broker);
            Ok(())
        });
        Ok(())
    }

    fn answer(&mut self, pipe: pipe::Sender, code: Code, change: Result<Receipt, Refusal>) {
        let patience = self.options.open_timeout;
        self.sessions.spawn(async move {
            let stored = async { anyhow::Ok(change?.await?) }.await;
            let mut answer = Vec::new();
            record::put_answer(code, stored.map_err(|error| error.to_string()), &mut answer);
            reply(pipe, answer, ANSWER_RECORD_BYTES, patience).await
        });
    }

    fn list(&mut self, pipe: pipe::Sender) {
        let entries = catalogue::list(&self.client(), |name| self.claim_on(name).is_some());
        let mut listing = Vec::new();
        record::put_listing(&entries, &mut listing);
        self.sessions.spawn(reply(pipe, listing, ENTRY_RECORD_BYTES, self.options.open_timeout));
    }

    fn warn(&self, pipe: &Path, cause: impl Display) {
        if self.request_warnings.allows() {
            tracing::warn!(?pipe, "did not serve a box client: {cause}");
        }
    }
}

async fn reply(
    mut pipe: pipe::Sender,
    records: Vec<u8>,
    record_bytes: usize,
    patience: Duration,
) -> anyhow::Result<()> {
    let written = timeout(patience, write_records(&mut pipe, &records, record_bytes)).await;
    anyhow::ensure!(matches!(written, Ok(Ok(()))), "the client did not read its answer");
    Ok(())
}
