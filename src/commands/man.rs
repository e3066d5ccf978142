//! `postyard man`.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use broker_core::command::Command;
use broker_core::register_command;

/// Write a manual page for each of this binary's commands
#[derive(Debug, clap::Parser)]
#[command(name = "man")]
struct Man {
    /// Where to put them, such as /usr/local/share/man/man1
    dir: PathBuf,
}

register_command!(Man);

impl Command for Man {
    async fn run(self) -> anyhow::Result<()> {
        let cli = crate::cli::definition()?;
        fs::create_dir_all(&self.dir)
            .and_then(|()| clap_mangen::generate_to(cli, &self.dir))
            .with_context(|| format!("cannot write to {}", self.dir.display()))
    }
}
