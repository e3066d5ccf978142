//! Parses a line into a command.

use std::borrow::Cow;
use std::str::FromStr;
use std::time::Duration;

use broker_core::consumer::Start;
use broker_core::message::{Headers, Message};
use broker_core::net::Words;
use postyard_client::wire::{InvalidHeader, read_header_word};

const DEFAULT_PREFETCH: u64 = 1000;
const MAX_PREFETCH: u64 = 1_000_000;

/// For the headers and properties of one message, as they are written.
const MAX_HEADER_BYTES: usize = 64 * 1024;

const PUBLISH_BYTES_USAGE: &str = "usage: publish-bytes <routing-key> <length> [priority=<0-255>] [ttl=<duration>] [delay=<duration>]";

/// The cause that follows `error ` in a reply.
pub(super) type ProtocolError = Cow<'static, str>;

pub(super) const ACK_USAGE: &str = "usage: ack <tag>";
pub(super) const NACK_USAGE: &str = "usage: nack <tag>";

#[derive(Debug, PartialEq)]
pub(super) enum Command<'a> {
    Blank,
    Auth {
        user: &'a str,
        password: &'a [u8],
    },
    Vhost(&'a str),
    Exchange {
        kind: &'a str,
        name: &'a str,
    },
    Queue {
        name: &'a str,
        kind: QueueKind,
    },
    UseExchange(&'a str),
    DeleteExchange(&'a str),
    DeleteQueue(&'a str),
    /// Whether a publish that no queue takes gets an error.
    Mandatory(bool),
    Bind(&'a [u8]),
    Unbind(&'a [u8]),
    Publish {
        key: &'a [u8],
        body: &'a [u8],
    },
    /// A body of this length follows, even if the options are wrong.
    PublishBytes {
        key: &'a [u8],
        length: usize,
        /// The options, which [`PublishOptions::parse`] reads.
        options: &'a [u8],
    },
    Subscribe(SubscribeOptions),
    Ack(u64),
    Nack(u64),
    Stop,
    Exit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueKind {
    Any,
    Durable,
    Stream,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct SubscribeOptions {
    /// With a prefetch, deliveries are acknowledged.
    pub(super) prefetch: Option<u64>,
    pub(super) start: Option<Start>,
    pub(super) wants_headers: bool,
}

#[derive(Debug, Default)]
pub(super) struct PublishOptions {
    priority: u8,
    ttl: Option<Duration>,
    delay: Duration,
    headers: Headers,
}

impl PublishOptions {
    pub(super) fn parse(text: &[u8]) -> Result<Self, ProtocolError> {
        let (mut options, mut header_bytes) = (Self::default(), 0);
        for word in Words::new(text) {
            if options.read_queue_option(word).is_some() {
                continue;
            }
            header_bytes += word.len();
            if header_bytes > MAX_HEADER_BYTES {
                return Err(
                    format!("headers too long: the limit is {MAX_HEADER_BYTES} bytes").into(),
                );
            }
            match read_header_word(word, &mut options.headers) {
                Ok(()) => {}
                Err(InvalidHeader::Unknown) => return Err(PUBLISH_BYTES_USAGE.into()),
                Err(error) => return Err(error.to_string().into()),
            }
        }
        Ok(options)
    }

    /// Returns `None` unless the word is a valid `priority`, `ttl` or `delay`.
    fn read_queue_option(&mut self, word: &[u8]) -> Option<()> {
        let (name, value) = str::from_utf8(word).ok()?.split_once('=')?;
        let duration = || humantime::parse_duration(value).ok();
        match &*name.to_ascii_lowercase() {
            "priority" => self.priority = value.parse().ok()?,
            "ttl" => self.ttl = Some(duration()?),
            "delay" => self.delay = duration()?,
            _ => return None,
        }
        Some(())
    }

    pub(super) fn apply<'a>(&'a self, message: Message<'a>) -> Message<'a> {
        let message = message
            .with_priority(self.priority)
            .with_delay(self.delay)
            .with_headers(&self.headers);
        self.ttl.map_or(message, |ttl| message.with_ttl(ttl))
    }
}

impl<'a> Command<'a> {
    #[inline(always)]
    pub(super) fn parse(line: &'a [u8]) -> Result<Self, ProtocolError> {
        // Nearly every line is a program's `publish` or `ack`.
        if let Some(arguments) = line.strip_prefix(b"publish ") {
            publish(Words::new(arguments))
        } else if let Some(tag) = line.strip_prefix(b"ack ").and_then(digits) {
            Ok(Self::Ack(tag))
        } else {
            Self::parse_any(line)
        }
    }

    fn parse_any(line: &'a [u8]) -> Result<Self, ProtocolError> {
        let mut words = Words::new(line);
        let Some(verb) = words.next() else {
            return Ok(Self::Blank);
        };
        let mut lowercase = [0; "delete-exchange".len()];
        let verb = lowercase
            .get_mut(..verb.len())
            .map_or(&[][..], |lowercase| {
                lowercase.copy_from_slice(verb);
                lowercase.make_ascii_lowercase();
                lowercase
            });
        let one = |usage: &'static str| words.clone().exactly().map(|[word]| word).ok_or(usage);
        let tag = |usage| parse(one(usage)?).ok_or(usage);
        Ok(match verb {
            b"ack" => Self::Ack(tag(ACK_USAGE)?),
            b"nack" => Self::Nack(tag(NACK_USAGE)?),
            b"auth" => match (words.next(), words.rest().trim_ascii_end()) {
                (Some(user), password @ [_, ..]) => Self::Auth {
                    user: text(user)?,
                    password,
                },
                _ => return Err("usage: auth <user> <password>".into()),
            },
            b"vhost" => match words.rest().trim_ascii_end() {
                [] => return Err("usage: vhost <name>".into()),
                name => Self::Vhost(text(name)?),
            },
            b"bind" => Self::Bind(one("usage: bind <binding-key>")?),
            b"unbind" => Self::Unbind(one("usage: unbind <binding-key>")?),
            b"exchange" => {
                let [kind, name] = words.exactly().ok_or("usage: exchange <type> <name>")?;
                Self::Exchange {
                    kind: text(kind)?,
                    name: text(name)?,
                }
            }
            b"use-exchange" => Self::UseExchange(text(one("usage: use-exchange <name>")?)?),
            b"delete-exchange" => {
                Self::DeleteExchange(text(one("usage: delete-exchange <name>")?)?)
            }
            b"delete-queue" => Self::DeleteQueue(text(one("usage: delete-queue <name>")?)?),
            b"mandatory" => match words.exactly() {
                Some([word]) if is(word, "on") || is(word, "off") => {
                    Self::Mandatory(is(word, "on"))
                }
                _ => return Err("usage: mandatory <on|off>".into()),
            },
            b"queue" => queue(words)?,
            b"publish" => publish(words)?,
            b"publish-bytes" => publish_bytes(words).ok_or(PUBLISH_BYTES_USAGE)?,
            b"subscribe" => subscribe(words)?,
            b"stop" => words.exactly().map(|[]| Self::Stop).ok_or("usage: stop")?,
            b"exit" => words.exactly().map(|[]| Self::Exit).ok_or("usage: exit")?,
            _ => return Err("usage: <command> <args>".into()),
        })
    }
}

#[inline]
fn publish(mut words: Words<'_>) -> Result<Command<'_>, ProtocolError> {
    match (words.next(), words.rest()) {
        (Some(key), body @ [_, ..]) => Ok(Command::Publish { key, body }),
        _ => Err("usage: publish <routing-key> <message>".into()),
    }
}

fn publish_bytes(mut words: Words<'_>) -> Option<Command<'_>> {
    let (key, length) = (words.next()?, parse(words.next()?)?);
    Some(Command::PublishBytes {
        key,
        length,
        options: words.rest(),
    })
}

fn queue(mut words: Words<'_>) -> Result<Command<'_>, ProtocolError> {
    let (name, kind) = match (words.next(), words.next(), words.next()) {
        (Some(name), None, _) => (name, QueueKind::Any),
        (Some(name), Some(kind), None) if is(kind, "durable") => (name, QueueKind::Durable),
        (Some(name), Some(kind), None) if is(kind, "stream") => (name, QueueKind::Stream),
        _ => return Err("usage: queue <name>".into()),
    };
    Ok(Command::Queue {
        name: text(name)?,
        kind,
    })
}

fn subscribe(words: Words<'_>) -> Result<Command<'_>, ProtocolError> {
    let mut words = words.peekable();
    let (mut prefetch, mut start, mut usage) = (None, None, "usage: subscribe");
    if words.next_if(|word| is(word, "ack")).is_some() {
        usage = "usage: subscribe ack [<prefetch>]";
        let given = words.next_if(|word| !is(word, "from") && !is(word, "headers"));
        prefetch = match given.map_or(Some(DEFAULT_PREFETCH), parse).ok_or(usage)? {
            count @ 1..=MAX_PREFETCH => Some(count),
            _ => return Err(format!("prefetch must be from 1 to {MAX_PREFETCH}").into()),
        };
    }
    if words.next_if(|word| is(word, "from")).is_some() {
        usage = "usage: subscribe from <offset>";
        let given = text(words.next().ok_or(usage)?)?;
        start = Some(
            given
                .parse()
                .map_err(|error| format!("invalid start: {error}"))?,
        );
    }
    let wants_headers = prefetch.is_some() && words.next_if(|word| is(word, "headers")).is_some();
    if words.next().is_some() {
        return Err(usage.into());
    }
    Ok(Command::Subscribe(SubscribeOptions {
        prefetch,
        start,
        wants_headers,
    }))
}

fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

fn parse<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// Parses a number of up to 19 digits, which cannot overflow.
#[inline]
fn digits(word: &[u8]) -> Option<u64> {
    let add = |number, byte: &u8| Some(10 * number + u64::from(char::from(*byte).to_digit(10)?));
    if (1..20).contains(&word.len()) {
        word.iter().try_fold(0, add)
    } else {
        None
    }
}

fn text(word: &[u8]) -> Result<&str, ProtocolError> {
    str::from_utf8(word).map_err(|_| "names must be UTF-8 text".into())
}
