//! Cuts input into requests: lines, and the counted body that follows `publish-bytes`.

use broker_core::message::Message;
use broker_core::net::{Input, LineError, Lines};

use super::NAME;
use super::command::{Command, Mistake, PublishOptions};

/// What a line may have beyond its message: the verb, the key and some spare blanks.
const LINE_SLACK_BYTES: usize = 1024;

pub(super) struct Reader {
    lines: Lines,
    max_body_bytes: usize,
    body: Option<Box<Body>>,
}

/// The body that the last line announced.
struct Body {
    /// What has still to be read of it.
    length: usize,
    /// A refused body is skipped as it comes, and never buffered.
    header: Result<(Vec<u8>, PublishOptions), Mistake>,
}

/// What stands at the front of the input.
pub(super) enum Front<'a> {
    Incomplete,
    Publish(Message<'a>),
    /// A publish that is wrong, or a line that was too long to tell.
    Refused(Mistake),
    /// Some other line, which has not been taken.
    Other,
}

impl Reader {
    pub(super) fn new(max_body_bytes: usize) -> Self {
        Self { lines: Lines::new(max_body_bytes + LINE_SLACK_BYTES), max_body_bytes, body: None }
    }

    /// Takes the next line, for a session that expects no publish.
    pub(super) fn command<'a>(
        &mut self,
        input: &'a mut Input,
    ) -> Option<Result<Command<'a>, Mistake>> {
        Some(self.lines.next(input)?.map_err(describe).and_then(Command::parse))
    }

    /// Leaves the line that [`command`](Self::command) returned to be read again.
    pub(super) fn put_back(&mut self, input: &mut Input) {
        self.lines.put_back(input);
    }

    /// Shows `handle` what comes next, as a message for `exchange` if it is a publish. That stays
    /// at the front if `handle` fails.
    #[inline]
    pub(super) fn offer<E>(
        &mut self,
        exchange: &str,
        input: &mut Input,
        handle: impl FnOnce(Front<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.body.is_none() {
            let front = match self.lines.next(input).map(|line| line.map(Command::parse)) {
                None => return handle(Front::Incomplete),
                Some(Err(error)) => return handle(Front::Refused(describe(error))),
                Some(Ok(Ok(Command::Publish { key, body }))) => {
                    Front::Publish(Message::new(exchange, key, body).with_origin(NAME))
                }
                Some(Ok(Ok(Command::PublishBytes { key, length, options }))) => {
                    self.expect_body(key, length, options);
                    return Ok(());
                }
                Some(Ok(_)) => Front::Other,
            };
            return handle(front).inspect_err(|_| self.lines.put_back(input));
        }
        self.offer_body(exchange, input, handle)
    }

    fn expect_body(&mut self, key: &[u8], length: usize, options: Result<PublishOptions, Mistake>) {
        let header = match self.max_body_bytes {
            limit if length > limit => {
                Err(format!("message too long: {length} bytes, and the limit is {limit}").into())
            }
            _ => options.map(|options| (key[..key.len().min(LINE_SLACK_BYTES)].to_vec(), options)),
        };
        self.body = Some(Box::new(Body { length, header }));
    }

    #[cold]
    fn offer_body<E>(
        &mut self,
        exchange: &str,
        input: &mut Input,
        handle: impl FnOnce(Front<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let Some(Body { length, header }) = self.body.as_deref_mut() else { return Ok(()) };
        match header {
            Ok((key, options)) => match input.bytes().split_at_checked(*length) {
                Some((body, ending @ ([b'\n', ..] | [b'\r', b'\n', ..]))) => {
                    let taken = *length + if ending[0] == b'\r' { 2 } else { 1 };
                    let message = Message::new(exchange, key, body)
                        .with_origin(NAME)
                        .with_priority(options.priority)
                        .with_delay(options.delay);
                    handle(Front::Publish(
                        options.ttl.map_or(message, |ttl| message.with_ttl(ttl)),
                    ))?;
                    input.consume(taken);
                    self.body = None;
                }
                None | Some((_, [] | [b'\r'])) => match input.want_more() {
                    true => return handle(Front::Incomplete),
                    false => *header = Err(describe(LineError::NoMemory)),
                },
                Some(_) => *header = Err("the message does not end where its length says".into()),
            },
            Err(mistake) => {
                *length -= input.take(input.bytes().len().min(*length)).len();
                // Whatever is left of the line goes with it.
                if *length > 0 || self.lines.next(input).is_none() {
                    return handle(Front::Incomplete);
                }
                let mistake = std::mem::take(mistake);
                self.body = None;
                return handle(Front::Refused(mistake));
            }
        }
        Ok(())
    }
}

fn describe(error: LineError) -> Mistake {
    error.to_string().into()
}
