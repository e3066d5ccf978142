//! `postyard backup`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use broker_core::command::Command;
use broker_core::{backup, register_command};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::Request;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use postyard_cli::termination;
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Remote;

/// A broker sends nothing while it reads past settled messages, so this is long.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);
const BROKEN_OFF: &str = "the broker did not finish the backup; its log may say why";

/// Save a consistent copy of a running broker or cluster, with all virtual hosts
#[derive(Debug, clap::Parser)]
#[command(name = "backup")]
struct Backup {
    /// Where to save it. An older file is replaced once the new one is complete
    file: PathBuf,
    /// Print the file's name and size as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

register_command!(Backup);

impl Command for Backup {
    async fn run(self) -> anyhow::Result<()> {
        let (interrupted, name) = (termination()?, self.file.display().to_string());
        // Dropping the unfinished work deletes its temporary file.
        let saved = tokio::select! {
            saved = self.save() => saved,
            () = interrupted => Err(anyhow!("interrupted")),
        };
        let bytes = saved.with_context(|| format!("no backup was saved to {name}"))?;
        let report = if self.json {
            json!({ "file": name, "bytes": bytes }).to_string()
        } else {
            format!("saved {} to {name}", HumanBytes(bytes))
        };
        Ok(writeln!(io::stdout(), "{report}")?)
    }
}

impl Backup {
    /// Returns the file's size.
    async fn save(&self) -> anyhow::Result<u64> {
        // The rename at the end would replace a device or a pipe, and fail on a folder.
        let is_special = self.file.metadata().is_ok_and(|it| !it.is_file());
        ensure!(!is_special, "it is not a regular file");
        let folder = self.file.parent().filter(|it| *it != Path::new(""));
        let folder = folder.unwrap_or(Path::new("."));
        // A temporary file can be read only by its owner.
        let mut partial = NamedTempFile::with_prefix_in(".postyard-backup-", folder)
            .with_context(|| format!("cannot create a file in {}", folder.display()))?;

        let style = ProgressStyle::with_template("{bytes} at {bytes_per_sec}, {elapsed} {msg}")?;
        let progress = ProgressBar::no_length()
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        self.download(progress.wrap_write(&mut partial)).await?;

        progress.set_message("(checking)");
        let (file, path) = (partial.reopen()?, partial.path().to_owned());
        let check = move || {
            file.sync_all()?;
            anyhow::Ok(backup::verify(&path)?)
        };
        spawn_blocking(check).await??;
        partial.persist(&self.file).map_err(|it| it.error)?;
        File::open(folder)?.sync_all()?;
        Ok(progress.position())
    }

    async fn download(&self, mut file: impl Write) -> anyhow::Result<()> {
        let mut api = self.remote.api()?;
        let response = api.open(Request::get("/api/backup"), Bytes::new());
        let mut body = unless_silent(response).await??.into_body();
        while let Some(frame) = unless_silent(body.frame()).await? {
            if let Some(chunk) = frame.ok().context(BROKEN_OFF)?.data_ref() {
                file.write_all(chunk)?;
            }
        }
        Ok(())
    }
}

async fn unless_silent<T>(answer: impl Future<Output = T>) -> anyhow::Result<T> {
    match timeout(SILENCE_TIMEOUT, answer).await {
        Ok(answer) => Ok(answer),
        Err(_) => bail!("the broker has sent nothing for {SILENCE_TIMEOUT:?}"),
    }
}
