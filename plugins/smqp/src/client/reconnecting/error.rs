//! What can go wrong, and which of it a new connection may cure.

use std::io::ErrorKind;

use crate::client::{ClientError, LookupError};

/// How the refusals begin that are about the broker's state and not about the command.
const PASSING_REFUSALS: [&str; 4] = [
    "storage failed",
    "no leader",
    "too many clients",
    "the leader refuses this connection: too many clients",
];

/// A reconnecting client's call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The broker's domain could not be resolved for the first connection.
    #[error(transparent)]
    Lookup(#[from] LookupError),
    /// The first connection could not be made, or a command was invalid or refused.
    #[error(transparent)]
    Client(#[from] ClientError),
    /// The connection is gone, and there will be no other. Later calls that need one fail at once.
    #[error("{reason}")]
    #[non_exhaustive]
    Lost {
        /// One sentence that says why.
        reason: String,
    },
}

impl Error {
    /// Whether another connection may fare better.
    pub(super) fn may_pass(&self) -> bool {
        use ClientError::{Disconnected, Handshake, NoGreeting, Refused, TimedOut, Unreachable};
        match self {
            Self::Lookup(_) | Self::Lost { .. } => true,
            Self::Client(
                Unreachable { .. } | TimedOut { .. } | Disconnected { .. } | NoGreeting { .. },
            ) => true,
            // That kind is TLS's own verdict, as on a certificate. The others are the socket's.
            Self::Client(Handshake { cause, .. }) => cause.kind() != ErrorKind::InvalidData,
            Self::Client(Refused { cause, .. }) => {
                PASSING_REFUSALS.iter().any(|start| cause.starts_with(start))
            }
            Self::Client(_) => false,
        }
    }
}
