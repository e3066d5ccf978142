//! Reads the command line, sets up logging and the runtime, and runs one registered command.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Context;
use broker_core::{command, exchange, protocol};
use clap::{Args, FromArgMatches, ValueEnum};
use tokio::runtime::Runtime;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

#[derive(Debug, Args)]
struct Common {
    /// How to write logs to stderr; RUST_LOG chooses which
    #[arg(
        long,
        global = true,
        env = "POSTYARD_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        display_order = 1000
    )]
    log_format: LogFormat,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// Runs the `postyard` command line, with every plugin that is linked into this binary.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> anyhow::Result<()> {
    exchange::registered().and(protocol::registered())?;
    let commands = command::registered()?;
    let mut matches = definition()?.get_matches();
    start_logging(Common::from_arg_matches(&matches)?.log_format);

    let (name, arguments) = matches
        .remove_subcommand()
        .context("no command was given")?;
    let chosen = commands
        .iter()
        .find(|command| command.definition().get_name() == name);
    let runtime = runtime().context("cannot start the runtime")?;
    let outcome = runtime.block_on(chosen.context("unknown command")?.run(arguments));
    // An interrupted start may still be reading the data directory, and need not finish.
    runtime.shutdown_background();
    outcome
}

pub(crate) fn definition() -> anyhow::Result<clap::Command> {
    Ok(Common::augment_args(clap::Command::new("postyard"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .subcommands(
            command::registered()?
                .iter()
                .map(|command| command.definition()),
        )
        .subcommand_required(true)
        .arg_required_else_help(true))
}

/// Leaves one core to the journal's thread, paging and the kernel's network work. On two cores a
/// second worker only adds wake-ups: large messages then move a fifth slower.
fn runtime() -> io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        crate::allocator::limit_arenas(cores);
        crate::allocator::trim_after_work(&mut builder)?;
    }
    if std::env::var_os("TOKIO_WORKER_THREADS").is_none() {
        builder.worker_threads((cores - 1).max(1));
    }
    builder.enable_all().build()
}

fn start_logging(format: LogFormat) {
    let wanted = std::env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default();
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into());
    let unasked = crate::plugins::NOISY_CRATES
        .iter()
        .filter(|name| !wanted.contains(*name));
    let silences = unasked.filter_map(|name| format!("{name}=off").parse().ok());
    let logs = tracing_subscriber::fmt()
        .with_env_filter(silences.fold(filter.parse_lossy(&wanted), EnvFilter::add_directive))
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    // A program that calls `main` may have set up its own.
    let _ = match format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).try_init(),
        LogFormat::Json => logs.json().flatten_event(true).try_init(),
    };
}

/// Whether the reader of our output, such as `head`, has closed it. That is not a failure.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
