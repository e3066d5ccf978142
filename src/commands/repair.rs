//! `postyard repair`.

use std::io::{self, Write};
use std::path::PathBuf;

use broker_core::command::Command;
use broker_core::{register_command, repair};

use crate::Config;

/// Make a damaged data directory usable again, keeping a copy of each damaged file
#[derive(Debug, clap::Parser)]
#[command(name = "repair")]
struct Repair {
    /// The data directory [default: ./postyard-data]
    data_dir: Option<PathBuf>,
    /// Repair the data directory that this YAML file names
    #[arg(long, short, value_name = "FILE", conflicts_with = "data_dir")]
    config: Option<PathBuf>,
}

register_command!(Repair);

impl Command for Repair {
    async fn run(self) -> anyhow::Result<()> {
        let config = self
            .config
            .as_deref()
            .map(Config::load)
            .transpose()?
            .unwrap_or_default();
        let report = repair::repair(&self.data_dir.unwrap_or(config.data_path()))?;
        let mut out = io::stdout();
        for (copy, offsets) in &report.damaged {
            writeln!(
                out,
                "cut out damage at offsets {offsets:?}; the file as it was is {}",
                copy.display()
            )?;
        }
        if report.lost_checkpoint {
            writeln!(
                out,
                "the newest checkpoint is lost, so queues, exchanges, virtual hosts, policies and users that the configuration file lacks may be gone; if no user is left, clients need no login"
            )?;
        }
        for queue in &report.recovered_queues {
            writeln!(
                out,
                "messages whose queue is lost are now in `{queue}`, in the virtual host `/`"
            )?;
        }
        for (queue, count) in &report.lost_messages {
            writeln!(out, "queue `{queue}` has lost {count} messages")?;
        }
        let verdict = if report.is_clean() {
            "nothing is damaged"
        } else {
            "repaired; the broker can start"
        };
        Ok(writeln!(out, "{verdict}")?)
    }
}
