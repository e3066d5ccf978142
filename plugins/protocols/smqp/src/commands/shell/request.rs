//! The shell's commands.

use anyhow::{Context, bail};
use broker_core::net::Words;
use postyard_client::Location;

/// Each command's form, and what it does.
pub(super) const COMMANDS: [(&str, &str); 5] = [
    ("channel <address-or-domain>", "Connect to a broker"),
    (
        "publish <exchange> <type> <key> <message>",
        "Publish the rest of the line",
    ),
    (
        "subscribe <exchange> <type> <queue> <key>",
        "Bind the queue, and print messages until Enter",
    ),
    ("help", "Show this list"),
    ("shutdown", "Disconnect and quit, as exit and quit do"),
];

#[derive(Debug)]
pub(super) enum Request<'a> {
    Blank,
    Channel(Location),
    Publish {
        exchange: &'a str,
        type_name: &'a str,
        key: &'a str,
        message: &'a [u8],
    },
    Subscribe {
        exchange: &'a str,
        type_name: &'a str,
        queue: &'a str,
        key: &'a str,
    },
    Help,
    Shutdown,
}

impl<'a> Request<'a> {
    /// Whether the line begins with one of the commands.
    pub(super) fn is_command(line: &str) -> bool {
        line.split_ascii_whitespace()
            .next()
            .and_then(form_of)
            .is_some()
    }

    pub(super) fn parse(line: &'a str) -> anyhow::Result<Self> {
        let mut words = Words::new(line.trim_start_matches('\u{feff}').as_bytes());
        let Some([command]) = take(&mut words) else {
            return Ok(Self::Blank);
        };
        let Some(form) = form_of(command) else {
            bail!("unknown command {command:?}; `help` lists the commands");
        };
        let usage = || format!("usage: {form}");
        let request = match name_in(form) {
            "channel" => {
                let [broker] = take(&mut words).with_context(usage)?;
                Self::Channel(broker.parse()?)
            }
            "publish" => {
                let arguments = take(&mut words).filter(|_| !words.rest().is_empty());
                let [exchange, type_name, key] = arguments.with_context(usage)?;
                return Ok(Self::Publish {
                    exchange,
                    type_name,
                    key,
                    message: words.rest(),
                });
            }
            "subscribe" => {
                let [exchange, type_name, queue, key] = take(&mut words).with_context(usage)?;
                Self::Subscribe {
                    exchange,
                    type_name,
                    queue,
                    key,
                }
            }
            "shutdown" => Self::Shutdown,
            _ => Self::Help,
        };
        words
            .next()
            .is_none()
            .then_some(request)
            .with_context(usage)
    }
}

/// The form of the command with this name, in any letter case.
pub(super) fn form_of(name: &str) -> Option<&'static str> {
    let is_alias = ["exit", "quit"]
        .iter()
        .any(|alias| alias.eq_ignore_ascii_case(name));
    let name = if is_alias { "shutdown" } else { name };
    COMMANDS
        .iter()
        .map(|(form, _)| *form)
        .find(|form| name_in(form).eq_ignore_ascii_case(name))
}

pub(super) fn name_in(form: &str) -> &str {
    form.split_once(' ').map_or(form, |(name, _)| name)
}

fn take<'a, const N: usize>(words: &mut Words<'a>) -> Option<[&'a str; N]> {
    let mut taken = [""; N];
    for word in &mut taken {
        *word = str::from_utf8(words.next()?).ok()?;
    }
    Some(taken)
}
