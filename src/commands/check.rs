//! `postyard check`.

use std::io::{self, Write};
use std::path::PathBuf;

use broker_core::command::Command;
use broker_core::register_command;

use crate::Config;

/// Check a configuration file without starting anything
#[derive(Debug, clap::Parser)]
#[command(name = "check")]
struct Check {
    /// The YAML file
    #[arg(required_unless_present = "config")]
    file: Option<PathBuf>,
    /// The same as FILE
    #[arg(long, short, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
}

register_command!(Check);

impl Command for Check {
    async fn run(self) -> anyhow::Result<()> {
        let config = Config::load(&self.file.or(self.config).unwrap_or_default())?;
        let protocols = config
            .listeners
            .iter()
            .map(|listener| listener.protocol.as_str());
        let lists: [(&str, Vec<_>); 4] = [
            (
                "listeners",
                protocols
                    .chain(config.dns.as_ref().map(|_| "sdp"))
                    .collect(),
            ),
            (
                "vhosts",
                config
                    .vhosts
                    .iter()
                    .map(|spec| spec.name.as_str())
                    .collect(),
            ),
            (
                "exchanges",
                config
                    .exchanges
                    .iter()
                    .map(|spec| spec.name.as_str())
                    .collect(),
            ),
            (
                "queues",
                config
                    .queues
                    .iter()
                    .map(|spec| spec.name.as_str())
                    .collect(),
            ),
        ];
        writeln!(io::stdout(), "ok")?;
        for (title, names) in lists.iter().filter(|(_, names)| !names.is_empty()) {
            writeln!(io::stdout(), "{title}: {}", names.join(", "))?;
        }
        Ok(())
    }
}
