//! The attempts to replace one lost connection.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Error;
use super::declarations::Declarations;
use super::link::Connection;
use super::route::Route;
use crate::client::{Client, ClientError};

const SHORTEST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(400);

/// A new connection, or the reason for giving up.
pub(super) type Recovered<T> = Result<(Connection<T>, Outage), String>;

/// It goes on until a connection has been of use. Otherwise a broker that takes connections and
/// fails each of them would be tried for ever, and without a pause.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Outage {
    spent: Duration,
    pause: Duration,
}

pub(super) struct Recovery {
    pub(super) route: Arc<Route>,
    pub(super) declarations: Arc<Declarations>,
    pub(super) outage: Outage,
    pub(super) cause: String,
}

impl Recovery {
    pub(super) async fn run<T, F>(mut self, prepare: impl Fn(Client) -> F) -> Recovered<T>
    where
        F: Future<Output = Result<T, ClientError>>,
    {
        let (route, began) = (Arc::clone(&self.route), Instant::now());
        let (broker, patience) = (&route.broker, route.patience());
        if patience.is_zero() {
            return Err(self.cause);
        }
        if route.awaits_a_listener() {
            tracing::warn!(cause = self.cause, "reconnecting to {broker}");
        }
        let mut setback = self.cause.clone();
        loop {
            let left = patience.saturating_sub(self.outage.spent + began.elapsed());
            let outcome = match left.is_zero() {
                true => None,
                false => timeout(left, self.attempt(&prepare)).await.ok(),
            };
            match outcome {
                Some(Ok(connection)) => {
                    let address = &connection.watch.address;
                    tracing::info!(%address, cause = self.cause, "reconnected to {broker}");
                    self.outage.spent += began.elapsed();
                    return Ok((connection, self.outage));
                }
                Some(Err(Error::Client(ClientError::Unreachable { .. })))
                    if !route.awaits_a_listener() =>
                {
                    return Err(self.cause);
                }
                Some(Err(error)) if error.may_pass() => setback = error.to_string(),
                Some(Err(error)) => {
                    return Err(format!("lost the connection, and cannot reconnect: {error}"));
                }
                None => {
                    let patience = humantime::format_duration(patience);
                    return Err(format!(
                        "lost the connection to {broker}, and gave up after {patience}: {setback}"
                    ));
                }
            }
        }
    }

    async fn attempt<T, F>(
        &mut self,
        prepare: &impl Fn(Client) -> F,
    ) -> Result<Connection<T>, Error>
    where
        F: Future<Output = Result<T, ClientError>>,
    {
        // Uneven, so that the clients of one broker do not all come back at the same moment.
        sleep(self.outage.pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.outage.pause = (self.outage.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let mut watch = self.route.locate().await?;
        let mut client = watch.connect().await?;
        watch.during(self.declarations.repeat(&mut client)).await?;
        let peer = watch.during(prepare(client)).await?;
        Ok(Connection { peer, watch })
    }
}
