//! Sends the log to one follower.
//!
//! openraft 0.9 asks for one append at a time, and only after the leader's own sync. It follows
//! each commit with a heartbeat, and gives every request one heartbeat interval. So what is sent is
//! not always what it asked for:
//!
//! - On a busy link a heartbeat waits a moment for the next entry, and carries it while the leader
//!   is still syncing it. The reply is kept until openraft asks to send that entry.
//! - An append that runs out of time goes on, and its reply serves for a later attempt. Meanwhile
//!   heartbeats take a second connection.
//!
//! openraft is only ever told what the follower has said, and counts the leader's copy of an entry
//! only after its sync. A leader that crashes may lack entries that it has sent, so it never goes
//! on in the same term: see `Log::resign`.

use std::sync::Arc;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use super::Link;
use super::messages::Request;
use super::sender::Target;
use crate::raft::{Entry, LogId, NodeId, Types, Vote, batch};
use crate::watchdog::DiskHealth;

type Append = AppendEntriesRequest<Types>;
pub(super) type Appended = AppendEntriesResponse<NodeId>;
type Exchanged = anyhow::Result<(Connection, Option<Answered>)>;

pub(super) struct Appends {
    target: Arc<Target>,
    main: Lane,
    /// For heartbeats while the main lane is taken.
    spare: Lane,
    /// The reply to entries that openraft was not asking about when it came.
    kept: Option<Answered>,
    /// Until then a heartbeat waits for an entry.
    busy_until: Instant,
}

impl Appends {
    pub(super) fn new(target: Arc<Target>) -> Self {
        Self {
            target,
            main: Lane::default(),
            spare: Lane::default(),
            kept: None,
            busy_until: Instant::now(),
        }
    }

    /// Returns `None` while replication is paused. It may be cancelled at any point.
    pub(super) async fn send(&mut self, mut append: Append) -> anyhow::Result<Option<Appended>> {
        let wanted = AppendRange::of(&append);
        let earlier = tokio::select! {
            biased;
            earlier = self.main.finish() => earlier,
            Some(reply) = self.spare.heartbeat(&self.target, &append) => return Ok(Some(reply)),
        };
        self.spare = Lane::default();
        if let Some(reply) = self.reply_to(wanted, earlier)? {
            return Ok(Some(reply));
        }
        if append.entries.is_empty() && self.kept.is_none() {
            append.entries = self.next_batches(wanted).await;
        }
        self.main.begin(&self.target, append);
        let answered = self.main.finish().await;
        self.reply_to(wanted, answered)
    }

    /// The entries that this heartbeat can carry. openraft alone decides when to send any that are
    /// not this leader's own batches.
    async fn next_batches(&self, heartbeat: AppendRange) -> Vec<Entry> {
        let Some(previous) = heartbeat.previous else {
            return Vec::new();
        };
        let entries = timeout_at(self.busy_until, self.target.log.entries_after(previous)).await;
        let is_own_batch = |entry: &Entry| {
            entry.log_id.leader_id == heartbeat.vote.leader_id && batch(entry).is_some()
        };
        let entries = entries.unwrap_or_default().into_iter();
        entries.take_while(is_own_batch).collect()
    }

    /// The reply to `wanted`, if it follows from the exchange that has just ended or from the kept
    /// one. A kept reply is too old to answer a heartbeat.
    fn reply_to(
        &mut self,
        wanted: AppendRange,
        answered: anyhow::Result<Option<Answered>>,
    ) -> anyhow::Result<Option<Appended>> {
        // After an error or a refusal the follower may no longer have what it acknowledged.
        let answered = answered.inspect_err(|_| self.kept = None)?;
        let reply = answered.as_ref().and_then(|it| it.reply_to(wanted));
        match answered {
            Some(answered) if answered.range.last.is_some() => {
                self.busy_until = Instant::now() + self.target.peers.timing().heartbeat() / 4;
                self.kept = Some(answered);
            }
            Some(answered) if !answered.reply.is_success() => self.kept = None,
            _ => {}
        }
        Ok(match wanted.last {
            Some(_) => self
                .kept
                .take()
                .and_then(|kept| kept.reply_to(wanted))
                .or(reply),
            None => reply,
        })
    }
}

/// The parts of an append request that determine its reply.
#[derive(Debug, Clone, Copy)]
struct AppendRange {
    vote: Vote,
    previous: Option<LogId>,
    /// `None` in a heartbeat.
    last: Option<LogId>,
}

impl AppendRange {
    fn of(append: &Append) -> Self {
        Self {
            vote: append.vote,
            previous: append.prev_log_id,
            last: append.entries.last().map(|entry| entry.log_id),
        }
    }
}

/// An append, and the follower's reply to it.
struct Answered {
    range: AppendRange,
    reply: Appended,
}

impl Answered {
    /// The reply to a request that begins at the same place, and may be longer or shorter.
    fn reply_to(&self, wanted: AppendRange) -> Option<Appended> {
        let sent = self.range;
        if (wanted.vote, wanted.previous) != (sent.vote, sent.previous) {
            return None;
        }
        let matched = match self.reply {
            Appended::Conflict => return Some(Appended::Conflict),
            Appended::HigherVote(vote) => return Some(Appended::HigherVote(vote)),
            Appended::Success => sent.last.or(sent.previous),
            Appended::PartialSuccess(matched) => matched,
        };
        if matched >= wanted.last {
            Some(Appended::Success)
        } else {
            matched.map(|matched| Appended::PartialSuccess(Some(matched)))
        }
    }
}

/// A connection that is dialled when it is needed. Its one exchange runs as a task, so that it goes
/// on when openraft stops waiting.
#[derive(Default)]
struct Lane {
    idle: Option<Connection>,
    exchange: Option<JoinHandle<Exchanged>>,
}

struct Connection {
    link: Link,
    next_poll: Instant,
}

impl Lane {
    fn begin(&mut self, target: &Arc<Target>, append: Append) {
        let exchange = exchange(Arc::clone(target), self.idle.take(), append);
        self.exchange = Some(tokio::spawn(exchange));
    }

    /// Waits for the exchange that is under way. Returns `None` if there is none, or it sent nothing.
    async fn finish(&mut self) -> anyhow::Result<Option<Answered>> {
        let Some(exchange) = &mut self.exchange else {
            return Ok(None);
        };
        let outcome = exchange.await;
        self.exchange = None;
        let (connection, answered) = outcome??;
        self.idle = Some(connection);
        Ok(answered)
    }

    /// Sends the request without its entries, and returns what the reply says about the request.
    async fn heartbeat(&mut self, target: &Arc<Target>, append: &Append) -> Option<Appended> {
        if self.exchange.is_none() {
            // openraft asks again as soon as it has a reply.
            sleep(target.peers.timing().heartbeat() / 2).await;
            // A follower that can take no entries must not keep its leader in office.
            if target.peers.disk_health(target.node) == DiskHealth::Stalled {
                return None;
            }
            let entries = Vec::new();
            self.begin(target, Append { entries, ..*append });
        }
        self.finish().await.ok()??.reply_to(AppendRange::of(append))
    }
}

/// Sends an append, unless replication is paused, and polls the node now and then. A new link
/// always begins with a poll, because the node may have restarted with another version.
async fn exchange(
    target: Arc<Target>,
    connection: Option<Connection>,
    append: Append,
) -> Exchanged {
    let peers = &target.peers;
    let mut connection = match connection {
        Some(connection) => connection,
        None => Connection {
            link: target.dial().await?,
            next_poll: Instant::now(),
        },
    };
    if Instant::now() >= connection.next_poll {
        target.poll(&mut connection.link).await?;
        connection.next_poll = Instant::now() + peers.timing().election / 2;
    }
    if peers.is_replication_paused() {
        return Ok((connection, None));
    }
    let (range, progress) = (AppendRange::of(&append), peers.progress.lock().clone());
    let request = Request::Append { append, progress };
    let reply = connection.link.ask(&request).await?;
    peers.note_ack(target.node);
    Ok((connection, Some(Answered { range, reply })))
}
