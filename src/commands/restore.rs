//! `postyard restore`.

use std::io::{self, Write};
use std::path::PathBuf;

use broker_core::backup::{self, Restored};
use broker_core::command::Command;
use broker_core::register_command;

/// Make a data directory from a backup
#[derive(Debug, clap::Parser)]
#[command(name = "restore")]
struct Restore {
    /// A file that `postyard backup` has saved
    file: PathBuf,
    /// The data directory, which must be empty or missing
    data_dir: PathBuf,
    /// Print the numbers of queues and messages as JSON
    #[arg(long)]
    json: bool,
}

register_command!(Restore);

impl Command for Restore {
    async fn run(self) -> anyhow::Result<()> {
        let Restored {
            queues, messages, ..
        } = backup::restore(&self.file, &self.data_dir)?;
        let report = if self.json {
            format!(r#"{{"queues":{queues},"messages":{messages}}}"#)
        } else {
            let folder = self.data_dir.display();
            format!("restored {folder} (queues: {queues}, messages: {messages})")
        };
        Ok(writeln!(io::stdout(), "{report}")?)
    }
}
