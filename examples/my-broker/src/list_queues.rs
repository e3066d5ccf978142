use std::io::{self, Write};
use std::path::PathBuf;

use postyard::Config;
use postyard::broker_core::command::Command;
use postyard::broker_core::register_command;

/// List the queues that a configuration file declares
#[derive(clap::Parser)]
#[command(name = "list-queues")]
struct ListQueues {
    file: PathBuf,
}

register_command!(ListQueues);

impl Command for ListQueues {
    async fn run(self) -> anyhow::Result<()> {
        for queue in Config::load(&self.file)?.queues {
            writeln!(io::stdout(), "{}", queue.name)?;
        }
        Ok(())
    }
}
