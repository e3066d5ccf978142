//! Sorts a server's `error` lines into kinds. No other part of the client reads their text.

use crate::sdp;

/// Why a server answered with an `error` line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RefusalKind {
    /// The broker has users, and the client has not logged in.
    LoginRequired,
    /// The user name or the password is wrong.
    LoginFailed,
    /// The user lacks a permission.
    AccessRefused,
    /// The exchange or queue exists, and is not what was declared.
    Conflict,
    /// The exchange's type does not accept the binding key.
    BindingRefused,
    /// The exchange's type refused the message.
    MessageRefused,
    /// The exchange's type has a bug, and panicked.
    ExchangeTypeFailed,
    /// A queue is at its limit, and rejected the message.
    QueueFull,
    /// The message is longer than the broker allows.
    TooLong,
    /// The broker has as many queues, exchanges or bindings as it allows, routing costs too much,
    /// or an exchange's state is full.
    LimitReached,
    /// A subscription named a start, and its queue is not a stream.
    NotAStream,
    /// The queue of a subscription was deleted.
    QueueDeleted,
    /// The server has as many clients as it allows.
    TooManyClients,
    /// The cluster has no leader at the moment.
    NoLeader,
    /// The broker could not write to its disk, or to a majority of its cluster.
    StorageFailed,
    /// The name server does not know the domain.
    DomainNotFound,
    /// Anything else. A later release may give some of these a kind of their own.
    Other,
    /// The virtual host does not exist.
    NoSuchVhost,
    /// The broker closed the connection: an operator asked it to, or deleted its user or its
    /// virtual host.
    ConnectionClosed,
    /// No queue took a [mandatory](crate::Client::set_mandatory) message.
    Unroutable,
    /// The queue or the exchange does not exist.
    NotFound,
}

/// How the causes begin. These are wire replies, which servers keep from release to release.
const PREFIXES: &[(&str, RefusalKind)] = &[
    ("login required", RefusalKind::LoginRequired),
    ("login failed", RefusalKind::LoginFailed),
    ("access refused", RefusalKind::AccessRefused),
    ("exchange already exists", RefusalKind::Conflict),
    ("queue already exists", RefusalKind::Conflict),
    ("binding refused", RefusalKind::BindingRefused),
    ("exchange type `", RefusalKind::ExchangeTypeFailed),
    ("queue full", RefusalKind::QueueFull),
    ("message too long", RefusalKind::TooLong),
    ("line too long", RefusalKind::TooLong),
    ("headers too long", RefusalKind::TooLong),
    ("limit reached", RefusalKind::LimitReached),
    ("the queue was deleted", RefusalKind::QueueDeleted),
    ("too many clients", RefusalKind::TooManyClients),
    (
        "the leader refuses this connection: too many clients",
        RefusalKind::TooManyClients,
    ),
    ("no virtual host", RefusalKind::NoSuchVhost),
    ("connection closed", RefusalKind::ConnectionClosed),
    ("unroutable", RefusalKind::Unroutable),
    ("no queue `", RefusalKind::NotFound),
    ("no exchange `", RefusalKind::NotFound),
    ("no leader", RefusalKind::NoLeader),
    ("storage failed", RefusalKind::StorageFailed),
    (sdp::NOT_FOUND, RefusalKind::DomainNotFound),
];

impl RefusalKind {
    pub(crate) fn of(cause: &str) -> Self {
        // This cause begins with the queue's name, which is one word.
        let after_name = cause
            .strip_prefix("queue `")
            .and_then(|rest| rest.split_once(' '));
        if after_name.is_some_and(|(_, rest)| rest.starts_with("is not a stream")) {
            return Self::NotAStream;
        }
        let after_exchange = cause
            .strip_prefix("exchange `")
            .and_then(|rest| rest.split_once("` "));
        if after_exchange.is_some_and(|(_, rest)| rest.starts_with("refused the message")) {
            return Self::MessageRefused;
        }
        let known = PREFIXES
            .iter()
            .find(|(prefix, _)| cause.starts_with(prefix));
        known.map_or(Self::Other, |(_, kind)| *kind)
    }
}
