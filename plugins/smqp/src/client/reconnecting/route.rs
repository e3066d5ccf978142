//! How to reach the broker, how long to keep trying, and noticing that it has moved.

use std::fmt;
use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{ConnectOptions, Error, Retry};
use crate::client::{Address, Client, ClientError, Location};

const AUTO_PATIENCE: Duration = Duration::from_secs(30);
/// How often a silent broker's domain is resolved: at first, and once it seems merely idle.
const EAGER_CHECKS: Duration = Duration::from_millis(500);
const IDLE_CHECKS: Duration = Duration::from_secs(2);
const IDLE_AFTER: Duration = Duration::from_secs(5);

pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

#[derive(Debug)]
pub(super) struct Route {
    pub(super) broker: Location,
    pub(super) options: ConnectOptions,
}

impl Route {
    pub(super) fn patience(&self) -> Duration {
        match self.options.retry {
            Retry::Auto => AUTO_PATIENCE,
            Retry::For(patience) => patience,
        }
    }

    /// Whether to go on trying while nothing accepts connections.
    pub(super) fn awaits_a_listener(&self) -> bool {
        self.options.retry != Retry::Auto || self.has_domain()
    }

    fn has_domain(&self) -> bool {
        matches!(self.broker, Location::Domain(_))
    }

    /// Finds where the broker is now.
    pub(super) async fn locate(self: &Arc<Self>) -> Result<Watch, Error> {
        let address = self.broker.resolve(&self.options.name_server).await?;
        Ok(Watch { route: Arc::clone(self), address, moved: None })
    }

    /// Resolves with the domain's new address. A name server that does not say is no news.
    async fn moved_from(self: Arc<Self>, address: Address) -> Address {
        if !self.has_domain() || self.patience().is_zero() {
            return pending().await;
        }
        let began = Instant::now();
        loop {
            sleep(if began.elapsed() < IDLE_AFTER { EAGER_CHECKS } else { IDLE_CHECKS }).await;
            match self.broker.resolve(&self.options.name_server).await {
                Ok(found) if found != address => return found,
                _ => {}
            }
        }
    }
}

/// A broker that is frozen or cut off closes nothing. The only sign that another has taken its
/// place is that the domain points elsewhere.
pub(super) struct Watch {
    route: Arc<Route>,
    pub(super) address: Address,
    /// Kept for the whole of a silence, so that cancelled waits add up.
    moved: Option<BoxFuture<Address>>,
}

impl Watch {
    pub(super) async fn connect(&mut self) -> Result<Client, Error> {
        let (route, address) = (Arc::clone(&self.route), self.address.clone());
        self.during(Client::connect_with(&address, &route.options.security)).await
    }

    /// Gives the work up, as [`Error::Lost`], if the domain moves first.
    pub(super) async fn during<T>(
        &mut self,
        work: impl Future<Output = Result<T, ClientError>>,
    ) -> Result<T, Error> {
        let Self { route, address, moved } = self;
        let watching = async {
            let begin = || Box::pin(Arc::clone(route).moved_from(address.clone())) as BoxFuture<_>;
            moved.get_or_insert_with(begin).await
        };
        let found = tokio::select! {
            biased;
            outcome = work => return Ok(outcome?),
            found = watching => found,
        };
        *moved = None;
        let domain = &route.broker;
        let reason =
            format!("the broker at {address} is silent, and {domain} has moved to {found}");
        Err(Error::Lost { reason })
    }

    /// Ends the silence.
    pub(super) fn reset(&mut self) {
        self.moved = None;
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("address", &self.address).finish_non_exhaustive()
    }
}
