//! Telling everything that serves to stop.

use std::io;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// A signal to stop, shared by its clones.
#[derive(Debug, Clone)]
pub struct Shutdown {
    token: CancellationToken,
    grace: Duration,
}

impl Shutdown {
    /// Once it begins, clients have `grace` to settle the deliveries that they hold.
    pub fn new(grace: Duration) -> Self {
        Self { token: CancellationToken::new(), grace }
    }

    /// Tells every clone to stop.
    pub fn begin(&self) {
        self.token.cancel();
    }

    /// Resolves once [`begin`](Self::begin) has been called.
    pub fn begun(&self) -> impl Future<Output = ()> + '_ {
        self.token.cancelled()
    }

    /// Whether [`begin`](Self::begin) has been called.
    pub fn has_begun(&self) -> bool {
        self.token.is_cancelled()
    }

    /// See [`new`](Self::new).
    pub fn grace(&self) -> Duration {
        self.grace
    }
}

/// Catches SIGTERM and SIGINT from this call on. The future resolves at the first of them.
pub fn termination() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
