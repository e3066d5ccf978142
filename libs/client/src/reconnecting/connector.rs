//! Holds the present connection, and replaces it when it is lost.
//!
//! A reconnection under way is kept in the connector and not in the call that began it. So a caller that
//! races it against something frequent, and cancels it every time, still sees it finish.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Error;
use super::declarations::{Declaration, Declarations};
use super::recovery::{Outage, Recovered, Recovery};
use super::target::{BoxFuture, DomainWatch, Target};
use crate::{Address, Client, ClientError};

/// A connection that lasts this long has ended the outage, even if it carried nothing.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// `T` is what a connection is used as: a client, or a subscription.
pub(super) struct Connector<T> {
    state: State<T>,
    history: History,
}

pub(super) struct Connected<T> {
    pub(super) inner: T,
    pub(super) watch: DomainWatch,
}

enum State<T> {
    Up(Connected<T>),
    Down {
        cause: String,
        recovery: Option<BoxFuture<Recovered<T>>>,
    },
    GivenUp {
        reason: String,
    },
}

/// What is kept from one connection to the next.
#[derive(Debug)]
struct History {
    target: Arc<Target>,
    declarations: Arc<Declarations>,
    address: Address,
    connected_at: Instant,
    reconnections: u64,
    outage: Outage,
}

impl Connector<Client> {
    pub(super) async fn open(target: Arc<Target>) -> Result<Self, Error> {
        let mut watch = target.locate().await?;
        let address = watch.address.clone();
        let state = match watch.connect().await {
            Ok(inner) => State::Up(Connected { inner, watch }),
            Err(moved @ Error::Lost { .. }) => State::down(&moved),
            Err(error) => return Err(error),
        };
        let (declarations, reconnections, outage) = Default::default();
        let connected_at = Instant::now();
        let history = History {
            target,
            declarations,
            address,
            connected_at,
            reconnections,
            outage,
        };
        Ok(Self { state, history })
    }
}

impl<T: Send + 'static> Connector<T> {
    /// The connection, after making a new one if need be. `prepare` turns that into a `T`, once
    /// the declarations have been repeated on it. It is cancel safe.
    pub(super) async fn connection<F>(
        &mut self,
        prepare: impl Fn(Client) -> F + Send + Sync + 'static,
    ) -> Result<&mut Connected<T>, Error>
    where
        F: Future<Output = Result<T, ClientError>> + Send + 'static,
    {
        if let State::Down { cause, recovery } = &mut self.state {
            let history = &mut self.history;
            let begin = || Box::pin(history.recovery(cause).run(prepare)) as BoxFuture<_>;
            self.state = match recovery.get_or_insert_with(begin).await {
                Ok((connection, outage)) => {
                    history.address = connection.watch.address.clone();
                    history.connected_at = Instant::now();
                    history.reconnections += 1;
                    history.outage = outage;
                    State::Up(connection)
                }
                Err(reason) => State::GivenUp { reason },
            };
        }
        self.state.connection()
    }

    /// Checks the outcome of work on the connection. `None` means that the connection is lost, and that the
    /// work is to be done again on the next.
    pub(super) fn check<R>(&mut self, outcome: Result<R, Error>) -> Result<Option<R>, Error> {
        match outcome {
            Err(error) if error.is_transient() => {
                self.state = State::down(&error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Turns a client into a subscription, or back. If it is lost, the result has none.
    pub(super) async fn convert<U, F>(
        self,
        change: impl FnOnce(T) -> F,
    ) -> Result<Connector<U>, Error>
    where
        F: Future<Output = Result<U, ClientError>>,
    {
        let state = match self.state {
            State::Up(Connected { inner, mut watch }) => match watch.during(change(inner)).await {
                Ok(inner) => State::Up(Connected { inner, watch }),
                Err(error) if error.is_transient() => State::down(&error),
                Err(error) => return Err(error),
            },
            State::Down { cause, .. } => State::Down {
                cause,
                recovery: None,
            },
            State::GivenUp { reason } => State::GivenUp { reason },
        };
        Ok(Connector {
            state,
            history: self.history,
        })
    }

    pub(super) fn is_connected(&self) -> bool {
        matches!(self.state, State::Up(_))
    }

    pub(super) fn expect_connected(&mut self) -> Result<(), Error> {
        self.state.connection().map(drop)
    }

    pub(super) fn inner_ref(&self) -> Option<&T> {
        match &self.state {
            State::Up(connection) => Some(&connection.inner),
            _ => None,
        }
    }

    pub(super) fn inner(&mut self) -> Option<&mut T> {
        match &mut self.state {
            State::Up(connection) => Some(&mut connection.inner),
            _ => None,
        }
    }

    /// Records that the broker has answered, which ends both an outage and a silence.
    pub(super) fn note_progress(&mut self) {
        self.history.outage = Outage::default();
        if let State::Up(connection) = &mut self.state {
            connection.watch.reset();
        }
    }

    pub(super) fn remember(&mut self, declaration: Declaration) {
        Arc::make_mut(&mut self.history.declarations).remember(declaration);
        self.note_progress();
    }

    pub(super) fn address(&self) -> &Address {
        &self.history.address
    }

    pub(super) fn reconnections(&self) -> u64 {
        self.history.reconnections
    }
}

impl<T> State<T> {
    fn down(cause: &Error) -> Self {
        Self::Down {
            cause: cause.to_string(),
            recovery: None,
        }
    }

    fn connection(&mut self) -> Result<&mut Connected<T>, Error> {
        match self {
            Self::Up(connection) => Ok(connection),
            Self::Down { cause: reason, .. } | Self::GivenUp { reason } => Err(Error::Lost {
                reason: reason.clone(),
            }),
        }
    }
}

impl<T> fmt::Debug for Connector<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.history.fmt(f)
    }
}

impl History {
    fn recovery(&self, cause: &str) -> Recovery {
        let was_stable = self.connected_at.elapsed() >= STABLE_AFTER;
        Recovery {
            target: Arc::clone(&self.target),
            declarations: Arc::clone(&self.declarations),
            outage: if was_stable {
                Outage::default()
            } else {
                self.outage
            },
            cause: cause.to_owned(),
        }
    }
}
