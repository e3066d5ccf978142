//! `postyard push publish`.

use std::cell::Cell;
use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, ensure};
use bytes::Bytes;
use futures_util::future::try_join_all;
use postyard_cli::{InputLines, Stdout};
use tokio::sync::{Mutex, mpsc};

use super::Target;
use super::api::Api;
use crate::push::Answer;

/// How many messages' receipts are followed at once, each on a connection of its own.
const FOLLOWERS: usize = 16;
/// How far publishing may run ahead of those. The broker does not keep receipts for ever.
const MAX_UNFOLLOWED: usize = 1000;

/// Publish a message, or each line of standard input, and print how each subscriber answered
#[derive(Debug, clap::Args)]
pub(super) struct Publish {
    /// The routing key
    key: String,
    /// The message; without it, each line of standard input is one
    #[arg(allow_negative_numbers = true)]
    message: Option<OsString>,
    /// Wait for every subscriber's answer before publishing the next message. Without it, if standard
    /// input is a terminal, you are asked each time whether to wait
    #[arg(long)]
    sync: bool,
    #[command(flatten)]
    target: Target,
}

struct Statuses {
    stdout: Mutex<Stdout>,
    failures: Cell<u64>,
}

impl Publish {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let api = self.target.remote.api()?;
        let statuses = Statuses {
            stdout: Mutex::new(Stdout::open()),
            failures: Cell::new(0),
        };
        let (published, unfollowed) = mpsc::channel(MAX_UNFOLLOWED);
        let unfollowed = Mutex::new(unfollowed);
        let followers = (0..FOLLOWERS).map(|_| async {
            let mut api = api.another();
            loop {
                let Some(message) = unfollowed.lock().await.recv().await else {
                    return Ok(());
                };
                statuses.follow(&mut api, message).await?;
            }
        });
        // If publishing fails, what was published before is still followed to its end.
        let publishing =
            async { anyhow::Ok(self.publish_all(api.another(), &statuses, published).await) };
        let (outcome, _) = tokio::try_join!(publishing, try_join_all(followers))?;
        outcome?;
        let failures = statuses.failures.get();
        ensure!(
            failures == 0,
            "{failures} of the pushes failed; check the subscribers listed"
        );
        Ok(())
    }

    async fn publish_all(
        &self,
        mut api: Api,
        statuses: &Statuses,
        published: mpsc::Sender<u64>,
    ) -> anyhow::Result<()> {
        let mut publish = async |body: Bytes, waits: bool| {
            let message = api.publish(&self.target.exchange, &self.key, body).await?;
            if waits {
                statuses.follow(&mut api, message).await
            } else {
                Ok(published.send(message).await?)
            }
        };
        if let Some(message) = &self.message {
            return publish(Bytes::copy_from_slice(message.as_bytes()), self.sync).await;
        }
        let (mut input, asks) = (InputLines::open(), !self.sync && io::stdin().is_terminal());
        while let Some((number, line)) = input.next().await? {
            let body = Bytes::copy_from_slice(line);
            let waits = if asks {
                ask_whether_to_wait(&mut input).await?
            } else {
                self.sync
            };
            publish(body, waits)
                .await
                .with_context(|| format!("stopped at line {number}"))?;
        }
        Ok(())
    }
}

async fn ask_whether_to_wait(input: &mut InputLines) -> anyhow::Result<bool> {
    loop {
        write!(io::stderr(), "wait for the subscribers' answers? [y/N] ")?;
        let Some((_, answer)) = input.next().await? else {
            return Ok(false);
        };
        match &answer.trim_ascii().to_ascii_lowercase()[..] {
            b"y" | b"yes" | b"s" | b"sync" => return Ok(true),
            b"" | b"n" | b"no" | b"a" | b"async" => return Ok(false),
            _ => {}
        }
    }
}

impl Statuses {
    /// Prints each subscriber's status as it is settled, until all are.
    async fn follow(&self, api: &mut Api, message: u64) -> anyhow::Result<()> {
        let (mut printed, mut text) = (HashSet::new(), Vec::new());
        loop {
            let report = api.receipts(message, printed.len()).await?;
            for Answer {
                subscriber,
                outcome,
                pending,
            } in report.receipts
            {
                if !pending && printed.insert(subscriber) {
                    writeln!(text, "message {message} subscriber {subscriber}: {outcome}")?;
                    self.failures
                        .update(|failures| failures + u64::from(!outcome.is_success()));
                }
            }
            match self.stdout.lock().await.write(&mut text).await {
                // The remaining lines are still to be published, whether or not anyone watches.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
                written => written.context("cannot write to standard output")?,
            }
            if report.done {
                break;
            }
        }
        if printed.is_empty() {
            tracing::warn!("message {message} has no push subscriber");
        }
        Ok(())
    }
}
