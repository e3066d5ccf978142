//! The signal that tells listeners and connections to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

/// A signal to stop, shared by its clones.
#[derive(Debug, Clone)]
pub struct Shutdown {
    token: CancellationToken,
    /// Every connection reads this all the time, and reading the token takes a lock.
    has_begun: Arc<AtomicBool>,
    grace: Duration,
}

impl Shutdown {
    /// Once it begins, clients have `grace` to settle the deliveries that they hold.
    pub fn new(grace: Duration) -> Self {
        Self {
            token: CancellationToken::new(),
            has_begun: Arc::default(),
            grace,
        }
    }

    /// Tells every clone to stop.
    pub fn begin(&self) {
        self.has_begun.store(true, Ordering::Release);
        self.token.cancel();
    }

    /// Resolves once [`begin`](Self::begin) has been called.
    pub fn begun(&self) -> impl Future<Output = ()> + '_ {
        self.token.cancelled()
    }

    /// Whether [`begin`](Self::begin) has been called.
    pub fn has_begun(&self) -> bool {
        self.has_begun.load(Ordering::Acquire)
    }

    /// See [`new`](Self::new).
    pub fn grace(&self) -> Duration {
        self.grace
    }

    /// Waits for shutdown to begin, and then for the grace period.
    pub async fn overdue(&self) {
        self.begun().await;
        sleep(self.grace()).await;
    }

    /// Gives these tasks the grace period to finish. Returns how many it then had to abort.
    pub async fn drain<T: 'static>(&self, mut tasks: JoinSet<T>) -> usize {
        let _ = timeout(self.grace(), async {
            while tasks.join_next().await.is_some() {}
        })
        .await;
        let unfinished = tasks.len();
        tasks.shutdown().await;
        unfinished
    }
}
