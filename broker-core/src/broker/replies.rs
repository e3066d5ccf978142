//! Queues for replies, whose secret names stand in for permissions.

use super::topology::{QueueNode, Topology};
use super::{Broker, BrokerError};
use crate::access::Grant;
use crate::exchange::Destination;
use crate::spec::QueueSpec;

/// How a reply queue's name is known after the queue has gone.
const SUFFIX: &str = ".reply";

#[doc(hidden)]
impl Broker {
    /// Creates an exclusive, auto-delete queue whose name begins with `prefix` and cannot be
    /// guessed, and returns that name. This client may consume from it, and any user who is told
    /// the name may publish to it, whatever their patterns say.
    pub fn declare_reply_queue(&self, prefix: &str) -> Result<String, BrokerError> {
        self.grant().check_may_await_replies()?;
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).expect("the system has random numbers");
        let mut spec =
            QueueSpec::new(format!("{prefix}{:032x}{SUFFIX}", u128::from_le_bytes(secret)));
        (spec.exclusive, spec.auto_delete) = (true, true);
        let mut topology = self.inner.topology.write();
        let at = topology.declare_queue(&spec, self.client_id())?;
        topology.graph.queue_mut(at).into_iter().for_each(|node| node.takes_replies = true);
        self.client.iter().for_each(|client| client.own(&spec.name, &topology));
        Ok(spec.name)
    }
}

/// What a user's patterns have no say in: a reply queue, or the name of one that has gone.
pub(super) enum ReplyAddress {
    Waiting(Destination),
    Gone,
}

impl ReplyAddress {
    pub(super) fn queue(self) -> Option<Destination> {
        if let Self::Waiting(queue) = self { Some(queue) } else { None }
    }

    pub(super) fn find(topology: &Topology, grant: &Grant, name: &[u8]) -> Option<Self> {
        let name = str::from_utf8(name).ok().filter(|name| name.ends_with(SUFFIX))?;
        let is_for_replies = |node: &QueueNode| node.takes_replies;
        match topology.graph.find_queue(name) {
            _ if !matches!(grant, Grant::User(_)) => None,
            Ok(at) => {
                topology.graph.queue(at).is_some_and(is_for_replies).then_some(Self::Waiting(at))
            }
            Err(_) => has_secret(name).then_some(Self::Gone),
        }
    }
}

fn has_secret(name: &str) -> bool {
    name.bytes().rev().skip(SUFFIX.len()).take_while(u8::is_ascii_hexdigit).count() >= 32
}
