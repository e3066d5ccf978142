//! `postyard serve`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;

use anyhow::Context;
use broker_core::command::Command;
use broker_core::register_command;
use postyard_cli::{raise_descriptor_limit, termination};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::{Config, Server};

/// Run the broker
#[derive(Debug, clap::Parser)]
#[command(name = "serve", group = clap::ArgGroup::new("yaml").args(["file", "config"]))]
struct Serve {
    /// Start exactly what this YAML file lists, instead of every protocol on its default port
    file: Option<PathBuf>,
    /// The same as FILE
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Apply the file's queue settings even where they discard stored messages
    #[arg(long, requires = "yaml")]
    accept_loss: bool,
    /// Found a new cluster once a majority of its nodes answer. Use it only if no absent node has data
    #[arg(long, requires = "yaml")]
    bootstrap: bool,
}

register_command!(Serve);

impl Command for Serve {
    async fn run(self) -> anyhow::Result<()> {
        let mut terminated = pin!(termination().context("cannot catch signals")?);
        let mut hang_ups = signal(SignalKind::hangup()).context("cannot catch signals")?;
        raise_descriptor_limit();
        let server = tokio::select! {
            server = self.start() => server?,
            () = &mut terminated => return Ok(()),
        };
        for (protocol, address) in server.addresses() {
            // A broker is useful even when nobody reads its output.
            let _ = writeln!(io::stdout(), "{protocol} listening on {address}");
        }
        if server.addresses().next().is_none() {
            tracing::warn!("the file lists no listeners, so no client can connect");
        }
        tokio::select! {
            () = terminated => tracing::info!("stopping"),
            _ = server.failed() => {}
            () = self.reload_on(&mut hang_ups, &server) => {}
        }
        server.stop().await
    }
}

impl Serve {
    fn file(&self) -> Option<&Path> {
        self.file.as_deref().or(self.config.as_deref())
    }

    async fn reload_on(&self, hang_ups: &mut Signal, server: &Server) {
        while hang_ups.recv().await.is_some() {
            match self.reload(server).await {
                Ok(()) => tracing::info!("reloaded the configuration"),
                Err(error) => tracing::error!("not reloaded, and nothing has changed: {error:#}"),
            }
        }
    }

    async fn reload(&self, server: &Server) -> anyhow::Result<()> {
        let file = self.file().context("the broker was started with no file")?;
        server.reload(&Config::load(file)?).await
    }

    async fn start(&self) -> anyhow::Result<Server> {
        let Some(file) = self.file() else {
            return Server::start_standalone().await;
        };
        let mut config = Config::load(file)?;
        config.accept_loss = self.accept_loss;
        if self.bootstrap {
            let replication = config.replication.as_mut();
            replication
                .context("--bootstrap needs a file that sets up a cluster")?
                .bootstrap = true;
        }
        Server::start(&config).await
    }
}
