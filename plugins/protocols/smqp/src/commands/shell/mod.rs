//! `postyard shell`.

mod editor;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod request;

use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use broker_core::command::Command;
use broker_core::net::Shutdown;
use broker_core::register_command;
use parking_lot::Mutex;
use postyard_cli::SecurityArgs;
use postyard_client::reconnecting::{Client, Error};
use postyard_client::{Delivery, QueueKind, Security, SubscribeOptions};
use tokio::task::spawn_blocking;

use super::relay::{GRACE, Relay};
use super::target::Dialer;
use editor::{Editor, Input};
use request::{COMMANDS, Request};

/// In a script Enter is there at once, and the messages that are waiting should still be shown.
const SHORTEST_SUBSCRIPTION: Duration = Duration::from_millis(250);
const NOT_CONNECTED: &str = "not connected; use `channel <address-or-domain>` first";

/// Publish and subscribe interactively
#[derive(Debug, clap::Parser)]
#[command(name = "shell")]
struct Shell {
    #[command(flatten)]
    dialer: Dialer,
    #[command(flatten)]
    security: SecurityArgs,
}

register_command!(Shell);

impl Command for Shell {
    async fn run(self) -> anyhow::Result<()> {
        let security = self.security.load()?;
        let editor = Arc::new(Mutex::new(Editor::open()?));
        let mut session = Session {
            editor,
            dialer: self.dialer,
            security,
            client: None,
        };
        hint("Type `help` for the commands.");
        let outcome = session.converse().await;
        session.disconnect().await;
        outcome
    }
}

struct Session {
    editor: Arc<Mutex<Editor>>,
    dialer: Dialer,
    security: Security,
    client: Option<Client>,
}

impl Session {
    async fn converse(&mut self) -> anyhow::Result<()> {
        loop {
            let line = match self.read("postyard> ").await? {
                Input::Line(line) => line,
                Input::NotText => {
                    report(&anyhow!(
                        "the line is not UTF-8; `postyard publish` takes any bytes"
                    ))?;
                    continue;
                }
                Input::End => return Ok(()),
            };
            // Anything else may be an attempt to log in, with a password in it.
            if Request::is_command(&line) {
                self.editor.lock().remember(&line);
            }
            let error = match self.perform(&line).await {
                Ok(ControlFlow::Continue(())) => continue,
                Ok(ControlFlow::Break(())) => return Ok(()),
                Err(error) => error,
            };
            if let Some(Error::Lost { .. }) = error.downcast_ref() {
                self.client = None;
            }
            report(&error)?;
        }
    }

    async fn perform(&mut self, line: &str) -> anyhow::Result<ControlFlow<()>> {
        match Request::parse(line)? {
            Request::Blank => {}
            Request::Channel(broker) => {
                // The old connection is dropped first, so that after a failure nothing is sent to
                // the old broker.
                self.disconnect().await;
                let client = self.dialer.connect(&broker, &self.security).await?;
                hint(&format!("Connected to {}.", client.address()));
                self.client = Some(client);
            }
            Request::Publish {
                exchange,
                type_name,
                key,
                message,
            } => {
                let client = self.client.as_mut().context(NOT_CONNECTED)?;
                client.declare_exchange(exchange, type_name).await?;
                client.publish(key, message).await?;
            }
            Request::Subscribe {
                exchange,
                type_name,
                queue,
                key,
            } => {
                let client = self.client.as_mut().context(NOT_CONNECTED)?;
                client.declare_exchange(exchange, type_name).await?;
                client.declare_queue(queue, QueueKind::Plain).await?;
                client.bind(key).await?;
                self.print_until_enter().await?;
            }
            Request::Help => {
                for (form, effect) in COMMANDS {
                    writeln!(io::stdout(), "{form:<43}{effect}")?;
                }
            }
            Request::Shutdown => return Ok(ControlFlow::Break(())),
        }
        Ok(ControlFlow::Continue(()))
    }

    async fn print_until_enter(&mut self) -> anyhow::Result<()> {
        let client = self.client.take().context(NOT_CONNECTED)?;
        let relay = Relay::subscribe(
            client,
            None,
            SubscribeOptions::default(),
            render_for_a_terminal,
        )
        .await?;
        hint("Subscribed. Press Enter to stop.");
        let stop = Shutdown::new(GRACE);
        // A failure is shown at once. The pending read cannot be cancelled, so it still waits for
        // its line.
        let printing = async { relay.run(&stop).await.map_err(|error| report(&error)) };
        let waiting = async {
            let (entered, ()) =
                tokio::join!(self.read(""), tokio::time::sleep(SHORTEST_SUBSCRIPTION));
            stop.begin();
            entered
        };
        let (printed, entered) = tokio::join!(printing, waiting);
        match printed {
            Ok(client) => self.client = Some(client),
            Err(reported) => reported?,
        }
        entered.map(drop)
    }

    async fn read(&self, prompt: &'static str) -> anyhow::Result<Input> {
        let editor = Arc::clone(&self.editor);
        spawn_blocking(move || editor.lock().read(prompt)).await?
    }

    async fn disconnect(&mut self) {
        if let Some(client) = self.client.take()
            && let Ok(Err(error)) = tokio::time::timeout(GRACE, client.exit()).await
        {
            tracing::debug!(%error, "left without a goodbye");
        }
    }
}

fn report(error: &anyhow::Error) -> io::Result<()> {
    writeln!(io::stdout(), "error: {error:#}")
}

/// Tells a person what is going on. A script's output stays free of it.
fn hint(text: &str) {
    if io::stdin().is_terminal() {
        let _ = writeln!(io::stderr(), "{text}");
    }
}

/// Escapes what would break the line or command the terminal.
fn render_for_a_terminal(delivery: &Delivery, text: &mut Vec<u8>) {
    for chunk in delivery.body.utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let bytes = character.encode_utf8(&mut buffer).as_bytes();
            if character.is_control() && character != '\t' {
                text.extend(bytes.escape_ascii());
            } else {
                text.extend_from_slice(bytes);
            }
        }
        text.extend(chunk.invalid().escape_ascii());
    }
}
