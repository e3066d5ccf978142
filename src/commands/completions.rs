//! `postyard completions`.

use std::io::{self, Write};

use broker_core::command::Command;
use broker_core::register_command;
use clap_complete::Shell;

/// Print a script that makes a shell complete this binary's commands and options
#[derive(Debug, clap::Parser)]
#[command(name = "completions")]
struct Completions {
    /// The shell that is to read it
    shell: Shell,
}

register_command!(Completions);

impl Command for Completions {
    async fn run(self) -> anyhow::Result<()> {
        let (mut cli, mut script) = (crate::cli::definition()?, Vec::new());
        let name = cli.get_name().to_owned();
        clap_complete::generate(self.shell, &mut cli, name, &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}
