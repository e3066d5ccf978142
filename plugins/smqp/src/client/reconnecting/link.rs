//! One connection after another.
//!
//! A reconnection under way is kept in the link and not in the call that began it. So a caller that
//! races it against something frequent, and cancels it every time, still sees it finish.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Error;
use super::declarations::{Declaration, Declarations};
use super::recovery::{Outage, Recovered, Recovery};
use super::route::{BoxFuture, Route, Watch};
use crate::client::{Address, Client, ClientError};

/// A connection that lasts this long has ended the outage, even if it carried nothing.
const STEADY: Duration = Duration::from_secs(5);

/// `T` is what a connection is used as: a client, or a subscription.
pub(super) struct Link<T> {
    state: State<T>,
    journey: Journey,
}

pub(super) struct Connection<T> {
    pub(super) peer: T,
    pub(super) watch: Watch,
}

enum State<T> {
    Up(Connection<T>),
    Down { cause: String, recovery: Option<BoxFuture<Recovered<T>>> },
    Abandoned { reason: String },
}

/// What outlasts each connection.
#[derive(Debug)]
struct Journey {
    route: Arc<Route>,
    declarations: Arc<Declarations>,
    address: Address,
    connected_at: Instant,
    reconnections: u64,
    outage: Outage,
}

impl Link<Client> {
    pub(super) async fn open(route: Arc<Route>) -> Result<Self, Error> {
        let mut watch = route.locate().await?;
        let address = watch.address.clone();
        let state = match watch.connect().await {
            Ok(peer) => State::Up(Connection { peer, watch }),
            Err(moved @ Error::Lost { .. }) => State::down(&moved),
            Err(error) => return Err(error),
        };
        let (declarations, reconnections, outage) = Default::default();
        let connected_at = Instant::now();
        let journey = Journey { route, declarations, address, connected_at, reconnections, outage };
        Ok(Self { state, journey })
    }
}

impl<T: Send + 'static> Link<T> {
    /// The connection, after making a new one if need be. `prepare` turns that into a `T`, once
    /// the declarations have been repeated on it. It is cancel safe.
    pub(super) async fn connection<F>(
        &mut self,
        prepare: impl Fn(Client) -> F + Send + Sync + 'static,
    ) -> Result<&mut Connection<T>, Error>
    where
        F: Future<Output = Result<T, ClientError>> + Send + 'static,
    {
        if let State::Down { cause, recovery } = &mut self.state {
            let journey = &mut self.journey;
            let begin = || Box::pin(journey.recovery(cause).run(prepare)) as BoxFuture<_>;
            self.state = match recovery.get_or_insert_with(begin).await {
                Ok((connection, outage)) => {
                    journey.address = connection.watch.address.clone();
                    journey.connected_at = Instant::now();
                    journey.reconnections += 1;
                    journey.outage = outage;
                    State::Up(connection)
                }
                Err(reason) => State::Abandoned { reason },
            };
        }
        self.state.connection()
    }

    /// Judges some work on the connection. `None` means that the connection is lost, and that the
    /// work is to be done again on the next.
    pub(super) fn check<R>(&mut self, outcome: Result<R, Error>) -> Result<Option<R>, Error> {
        match outcome {
            Err(error) if error.may_pass() => {
                self.state = State::down(&error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Puts the connection to another use. If it is lost, the result has none.
    pub(super) async fn convert<U, F>(self, change: impl FnOnce(T) -> F) -> Result<Link<U>, Error>
    where
        F: Future<Output = Result<U, ClientError>>,
    {
        let state = match self.state {
            State::Up(Connection { peer, mut watch }) => match watch.during(change(peer)).await {
                Ok(peer) => State::Up(Connection { peer, watch }),
                Err(error) if error.may_pass() => State::down(&error),
                Err(error) => return Err(error),
            },
            State::Down { cause, .. } => State::Down { cause, recovery: None },
            State::Abandoned { reason } => State::Abandoned { reason },
        };
        Ok(Link { state, journey: self.journey })
    }

    pub(super) fn is_connected(&self) -> bool {
        matches!(self.state, State::Up(_))
    }

    pub(super) fn expect_connected(&mut self) -> Result<(), Error> {
        self.state.connection().map(drop)
    }

    pub(super) fn peer(&mut self) -> Option<&mut T> {
        match &mut self.state {
            State::Up(connection) => Some(&mut connection.peer),
            _ => None,
        }
    }

    /// The broker has done something useful, so it is neither silent nor failing.
    pub(super) fn note_progress(&mut self) {
        self.journey.outage = Outage::default();
        if let State::Up(connection) = &mut self.state {
            connection.watch.reset();
        }
    }

    pub(super) fn remember(&mut self, declaration: Declaration) {
        Arc::make_mut(&mut self.journey.declarations).remember(declaration);
        self.note_progress();
    }

    pub(super) fn address(&self) -> &Address {
        &self.journey.address
    }

    pub(super) fn reconnections(&self) -> u64 {
        self.journey.reconnections
    }
}

impl<T> State<T> {
    fn down(cause: &Error) -> Self {
        Self::Down { cause: cause.to_string(), recovery: None }
    }

    fn connection(&mut self) -> Result<&mut Connection<T>, Error> {
        match self {
            Self::Up(connection) => Ok(connection),
            Self::Down { cause: reason, .. } | Self::Abandoned { reason } => {
                Err(Error::Lost { reason: reason.clone() })
            }
        }
    }
}

impl<T> fmt::Debug for Link<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.journey.fmt(f)
    }
}

impl Journey {
    fn recovery(&self, cause: &str) -> Recovery {
        let was_steady = self.connected_at.elapsed() >= STEADY;
        Recovery {
            route: Arc::clone(&self.route),
            declarations: Arc::clone(&self.declarations),
            outage: if was_steady { Outage::default() } else { self.outage },
            cause: cause.to_owned(),
        }
    }
}
