//! The grace period that follows the start of a shutdown.

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Shutdown;

impl Shutdown {
    /// Waits for shutdown to begin, and then for the grace period.
    #[doc(hidden)]
    pub async fn overdue(&self) {
        self.begun().await;
        sleep(self.grace()).await;
    }

    /// Gives these tasks the grace period to finish. Returns how many it then had to abort.
    #[doc(hidden)]
    pub async fn drain<T: 'static>(&self, mut tasks: JoinSet<T>) -> usize {
        let _ = timeout(self.grace(), async { while tasks.join_next().await.is_some() {} }).await;
        let unfinished = tasks.len();
        tasks.shutdown().await;
        unfinished
    }
}
