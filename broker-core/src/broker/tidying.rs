//! Enforces streams' retention and has the store give space back, a while after each change.

use std::sync::Arc;
use std::time::Duration;

use super::Shared;
use crate::clock::NEVER;
use crate::throttle::Throttle;

const PAUSE: Duration = Duration::from_millis(250);

pub(super) async fn tidy_when_needed(shared: Arc<Shared>) {
    let warnings = Throttle::default();
    loop {
        let (store, now) = (Arc::clone(&shared.store), shared.clock.now());
        let ((trims, next_expiry), compacted) =
            shared.blocking(move || (store.past_retention(now), store.compact())).await;
        if !trims.is_empty() {
            let mut journal = shared.committer.lock();
            trims.iter().for_each(|trim| journal.push(trim));
        }
        if let Err(error) = &compacted
            && warnings.allows()
        {
            tracing::error!("cannot give disk space back: {error}");
        }
        if !matches!(compacted, Ok(true)) {
            tokio::select! {
                () = shared.committer.committed.notified() => {}
                () = shared.clock.sleep_until(next_expiry), if next_expiry != NEVER => continue,
            }
        }
        tokio::time::sleep(PAUSE).await;
    }
}
