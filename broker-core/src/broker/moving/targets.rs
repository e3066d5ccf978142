//! The queues that a move writes to.
//!
//! A move does not fill a queue beyond its limit, since the queue's `overflow` could then drop or
//! dead-letter messages.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use postyard_types::cursor::Cursor;
use postyard_types::message::encoding;
use tokio::time::Instant;

use super::Fetched;
use crate::broker::Broker;
use crate::error::BrokerError;
use crate::host::access::Action;
use crate::queue::Queue;
use crate::vhost::publish::{Batch, PublishError};
use crate::vhost::topology::permissions::direct_resource;

/// How long a move waits for the broker, or for a full queue's consumers, to make room.
const ROOM_TIMEOUT: Duration = Duration::from_secs(10);

/// Why a message was not published.
pub(super) enum Obstacle {
    /// There may be room soon.
    Busy,
    /// Something is wrong with this message alone.
    Message(String),
    /// Its queue gets no more from this move, so that none overtakes it.
    Queue(String),
}

#[derive(Default)]
pub(super) struct Targets {
    /// The room in each queue, or why it gets no more.
    rooms: HashMap<String, Result<Room, String>>,
    busy_since: Option<Instant>,
}

struct Room {
    count: u64,
    bytes: u64,
    has_consumers: bool,
}

impl Room {
    fn of(queue: &Queue) -> Self {
        let (spec, stats) = (queue.effective(), queue.stats());
        // A stream's limits say how much it keeps, and not how much it takes.
        let free = |limit: Option<u64>, taken| {
            let limit = limit.filter(|_| !queue.is_stream());
            limit.map_or(u64::MAX, |limit| limit.saturating_sub(taken))
        };
        Self {
            count: free(spec.max_length, stats.depth() - stats.unacked),
            bytes: free(spec.max_bytes, stats.bytes),
            has_consumers: stats.consumers > 0,
        }
    }
}

/// Finds a queue, if the handle may put messages straight into it.
pub(super) fn find(broker: &Broker, name: &str) -> Result<Arc<Queue>, BrokerError> {
    let (topology, grant) = (broker.vhost.topology.read(), broker.grant());
    let found = topology.graph.find_queue(name);
    let resource = topology.queue_resource(name, found.as_ref().ok().copied());
    grant.check(Action::Write, direct_resource(&grant, resource))?;
    Ok(Arc::clone(topology.queue(found?)))
}

impl Targets {
    /// Measures the room in these queues. Call it before each batch that publishes to them.
    pub(super) fn measure<'a>(&mut self, broker: &Broker, names: impl Iterator<Item = &'a str>) {
        for name in BTreeSet::from_iter(names) {
            if self.rooms.get(name).is_none_or(Result::is_ok) {
                let room = find(broker, name).map(|queue| Room::of(&queue));
                self.rooms
                    .insert(name.into(), room.map_err(|error| error.to_string()));
            }
        }
    }

    pub(super) fn publish(
        &mut self,
        batch: &mut Batch<'_>,
        Fetched { target, copy, .. }: &Fetched,
    ) -> Result<(), Obstacle> {
        let message = encoding::decode(&mut Cursor(copy)).expect("the move encoded it");
        let state = self.rooms.get_mut(target).expect("it was measured");
        let room = state.as_mut().map_err(|why| Obstacle::Queue(why.clone()))?;
        let bytes = message.body().len() as u64;
        let (reason, may_pass) = if room.count == 0 || room.bytes < bytes {
            (format!("queue `{target}` is full"), room.has_consumers)
        } else {
            match batch.publish_to(target, &message) {
                Ok(()) => {
                    (room.count, room.bytes) = (room.count - 1, room.bytes - bytes);
                    self.busy_since = None;
                    return Ok(());
                }
                Err(PublishError::Blocked(wait)) => (wait.to_string(), true),
                Err(PublishError::TooLong { what, limit, .. }) => {
                    let reason = format!("{what} too long: the limit is {limit} bytes");
                    return Err(Obstacle::Message(reason));
                }
                Err(error) => (error.to_string(), false),
            }
        };
        if may_pass && self.busy_since.get_or_insert_with(Instant::now).elapsed() < ROOM_TIMEOUT {
            return Err(Obstacle::Busy);
        }
        (*state, self.busy_since) = (Err(reason.clone()), None);
        Err(Obstacle::Queue(reason))
    }
}
