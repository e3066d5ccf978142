//! The commands that manage a broker, a module for each subject.
//!
//! Each prints text for people, or with `--json` what the API answered. All text from the broker
//! passes through [`table::cell`], so that it cannot control a terminal.

mod bindings;
mod clients;
mod exchanges;
mod inspect;
mod moving;
mod policies;
mod queues;
mod settings;
mod table;
mod users;
mod vhosts;

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, ensure};
use postyard_cli::{escape, escape_json};
use serde_json::{Value, json};

use super::Remote;
use super::api::Api;

/// The options that all of these commands take, before or after a subcommand.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Common options")]
struct Common {
    #[command(flatten)]
    remote: Remote,
    /// Print JSON, with every setting and figure
    #[arg(long, global = true)]
    json: bool,
    /// Do not ask before destroying messages
    #[arg(long, short, global = true)]
    yes: bool,
}

impl Common {
    fn api(&self) -> anyhow::Result<Api> {
        self.remote.api()
    }

    /// Prints the value with `--json`, and otherwise the text, which must be escaped already.
    fn print(&self, value: &Value, text: &str) -> anyhow::Result<()> {
        let printed = if self.json {
            writeln!(io::stdout(), "{}", escape_json(value))
        } else {
            write!(io::stdout(), "{text}")
        };
        printed.context("cannot write to standard output")
    }

    fn print_table(&self, columns: &[&str], items: Vec<Value>) -> anyhow::Result<()> {
        let text = table::table(columns, &items);
        self.print(&Value::Array(items), &text)
    }

    /// Says in one line what has been done.
    fn report(&self, value: &Value, line: &str) -> anyhow::Result<()> {
        self.print(value, &(escape(line) + "\n"))
    }

    fn report_deleted(&self, kind: &str, name: &str) -> anyhow::Result<()> {
        let line = format!("deleted {kind} `{name}`");
        self.report(&json!({ "deleted": name }), &line)
    }

    /// Whether a person is there to be asked.
    fn asks(&self) -> bool {
        !self.yes && io::stdin().is_terminal()
    }
}

/// Fails unless the answer is yes.
fn confirm(question: &str) -> anyhow::Result<()> {
    write!(io::stderr(), "{} [y/N] ", escape(question))?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    let agrees = matches!(answer.trim().to_ascii_lowercase().as_str(), "y" | "yes");
    ensure!(agrees, "cancelled, and nothing has changed");
    Ok(())
}

/// Such as "1 message" or "2 messages".
fn messages(count: u64) -> String {
    format!("{count} message{}", if count == 1 { "" } else { "s" })
}

/// The items of a JSON array. Any other value has none.
fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
