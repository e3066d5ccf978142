//! Permission rules that depend on the topology.

use postyard_types::spec::ExchangeSpec;

use super::{QueueNode, Topology};
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::access::{Grant, Resource};

/// What RabbitMQ's permissions call the exchange that every queue is bound to.
const RABBITMQ_DEFAULT: &str = "amq.default";

/// What a client does with an exchange.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Publish,
    BindFrom,
    /// To have a queue or another exchange send messages there.
    ForwardTo,
}

/// The resource whose permission is checked when an exchange is used with this key, or with any.
/// That is the exchange itself or, if it routes by queue name, the queues that the key can name.
pub(crate) fn checked_resource<'a>(
    topology: &Topology,
    grant: &Grant,
    purpose: Use,
    exchange: &'a str,
    key: Option<&'a [u8]>,
) -> Resource<'a> {
    let (found, is_rabbitmq) = (
        topology.graph.exchange_named(exchange),
        grant.follows_rabbitmq(),
    );
    let Some(found) = found.filter(|it| it.routes_by_queue_name) else {
        // A route may name a missing exchange, which may later be declared as a topic exchange.
        let checks_key = found.map_or(purpose == Use::ForwardTo, |it| it.has_topic_permissions)
            && grant.limits_keys(exchange)
            && !(is_rabbitmq && purpose == Use::ForwardTo);
        return if checks_key {
            Resource::Topic { exchange, key }
        } else {
            Resource::Exchange(exchange)
        };
    };
    match (grant, key) {
        _ if is_rabbitmq && found.is_predeclared && purpose != Use::BindFrom => {
            Resource::Exchange(RABBITMQ_DEFAULT)
        }
        (Grant::User(..), Some(key)) => Resource::queue(key),
        _ => Resource::EveryQueue,
    }
}

/// The resource whose permission is checked when a message is put straight into a queue.
pub(crate) fn direct_resource<'a>(grant: &Grant, queue: Resource<'a>) -> Resource<'a> {
    if grant.follows_rabbitmq() {
        Resource::Exchange(RABBITMQ_DEFAULT)
    } else {
        queue
    }
}

/// Ends every reply queue's name, so that the name is recognised after the queue is deleted.
pub(crate) const REPLY_SUFFIX: &str = ".reply";

/// A reply queue, or the name of a deleted one. Any user may publish to it, whatever their
/// permissions are.
pub(crate) enum ReplyAddress {
    Waiting(Destination),
    Gone,
}

impl ReplyAddress {
    pub(crate) fn queue(self) -> Option<Destination> {
        if let Self::Waiting(queue) = self {
            Some(queue)
        } else {
            None
        }
    }

    pub(crate) fn find(topology: &Topology, grant: &Grant, name: &[u8]) -> Option<Self> {
        let name = str::from_utf8(name)
            .ok()
            .filter(|name| name.ends_with(REPLY_SUFFIX))?;
        let is_for_replies = |node: &QueueNode| node.takes_replies;
        match topology.graph.find_queue(name) {
            _ if !matches!(grant, Grant::User(_, Some(_))) => None,
            Ok(at) => topology
                .graph
                .queue(at)
                .is_some_and(is_for_replies)
                .then_some(Self::Waiting(at)),
            Err(_) => has_secret(name).then_some(Self::Gone),
        }
    }
}

fn has_secret(name: &str) -> bool {
    name.bytes()
        .rev()
        .skip(REPLY_SUFFIX.len())
        .take_while(u8::is_ascii_hexdigit)
        .count()
        >= 32
}

/// An alternate or a dead-letter exchange may be named before it exists, and is then permitted by
/// its name alone. If it later routed by queue name, whoever named it could write to every queue.
pub(crate) fn refuse_routing_by_name(
    topology: &Topology,
    spec: &ExchangeSpec,
) -> Result<(), BrokerError> {
    if topology.graph.find_type(&spec.kind)?.routes_by_queue_name()
        && topology.host.authenticator.has_users()
        && topology.forwards_to(&spec.name)
    {
        return Err(BrokerError::AccessRefused(format!(
            "messages are already forwarded to `{}`, so it may not route by queue name",
            spec.name.escape_debug()
        )));
    }
    Ok(())
}
