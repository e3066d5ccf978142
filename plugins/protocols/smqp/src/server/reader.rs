//! Cuts input into requests: lines, and the counted body that follows `publish-bytes`.

use broker_core::PublishError;
use broker_core::message::Message;
use broker_core::net::{Input, LineError, Lines};
use memchr::memchr;

use super::NAME;
use super::command::{Command, ProtocolError, PublishOptions};

/// How much longer than the largest message a line may be, for its verb, key and blanks.
const LINE_SLACK_BYTES: usize = 1024;

pub(super) struct Reader {
    lines: Lines,
    max_body_bytes: usize,
    body: Option<Box<Body>>,
}

/// The body that the last line announced.
enum Body {
    Expected {
        key: Vec<u8>,
        length: usize,
        options: PublishOptions,
    },
    /// The body of a refused message. It is skipped as it arrives, with the rest of its last line,
    /// and is never buffered.
    Refused { bytes_left: usize },
    /// The body after a line that is too long. The rest of that line is skipped first.
    AfterLongLine { length: usize },
}

/// The next request in the input.
pub(super) enum NextRequest<'a> {
    Incomplete,
    Publish(Message<'a>),
    /// An invalid publish, or a line that is too long to parse.
    Refused(ProtocolError),
    /// Another command. Its line is still in the input.
    Other,
}

impl Reader {
    pub(super) fn new(max_body_bytes: usize) -> Self {
        Self {
            lines: Lines::new(max_body_bytes + LINE_SLACK_BYTES),
            max_body_bytes,
            body: None,
        }
    }

    /// Takes the next line, for a session that expects no publish.
    #[inline]
    pub(super) fn command<'a>(
        &mut self,
        input: &'a mut Input,
    ) -> Option<Result<Command<'a>, ProtocolError>> {
        Some(
            self.lines
                .next(input)?
                .map_err(describe)
                .and_then(Command::parse),
        )
    }

    /// Leaves the line that [`command`](Self::command) returned to be read again.
    pub(super) fn put_back(&mut self, input: &mut Input) {
        self.lines.put_back(input);
    }

    /// Passes the next request to `handle`. A publish becomes a message for `exchange`. If `handle`
    /// fails, the request stays in the input.
    #[inline]
    pub(super) fn offer<E>(
        &mut self,
        exchange: &str,
        input: &mut Input,
        handle: impl FnOnce(NextRequest<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.body.is_none() {
            let max_line_bytes = self.max_body_bytes + LINE_SLACK_BYTES;
            if input.bytes().len() > max_line_bytes
                && let Some(length) = length_in_long_line(input.bytes(), max_line_bytes)
            {
                self.lines = Lines::new(max_line_bytes);
                self.body = Some(Box::new(Body::AfterLongLine { length }));
                return handle(NextRequest::Refused(describe(LineError::TooLong(
                    max_line_bytes,
                ))));
            }
            let request = match self.lines.next(input).map(|line| line.map(Command::parse)) {
                None => return handle(NextRequest::Incomplete),
                Some(Err(error)) => return handle(NextRequest::Refused(describe(error))),
                Some(Ok(Ok(Command::Publish { key, body }))) => {
                    let message = Message::new(exchange, key, body).with_origin(NAME);
                    NextRequest::Publish(message.with_single_line(self.lines.is_clean()))
                }
                Some(Ok(Ok(Command::PublishBytes {
                    key,
                    length,
                    options,
                }))) => {
                    let refusal = self.expect_body(key, length, options).err();
                    return refusal.map_or(Ok(()), |error| handle(NextRequest::Refused(error)));
                }
                Some(Ok(_)) => NextRequest::Other,
            };
            let outcome = handle(request);
            if outcome.is_err() {
                self.lines.put_back(input);
            }
            return outcome;
        }
        self.offer_body(exchange, input, handle)
    }

    /// Prepares to read a body. An error is returned at once, because the body may never come if
    /// the length was mistyped.
    fn expect_body(
        &mut self,
        key: &[u8],
        length: usize,
        options: &[u8],
    ) -> Result<(), ProtocolError> {
        let body = self
            .body
            .insert(Box::new(Body::Refused { bytes_left: length }));
        PublishError::check_size(key, length, self.max_body_bytes).map_err(describe)?;
        **body = Body::Expected {
            key: key.to_vec(),
            length,
            options: PublishOptions::parse(options)?,
        };
        Ok(())
    }

    #[cold]
    fn offer_body<E>(
        &mut self,
        exchange: &str,
        input: &mut Input,
        handle: impl FnOnce(NextRequest<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let Some(body) = self.body.as_deref_mut() else {
            return Ok(());
        };
        match body {
            Body::Expected {
                key,
                length,
                options,
            } => {
                let error = match input.bytes().split_at_checked(*length) {
                    Some((body, ending @ ([b'\n', ..] | [b'\r', b'\n', ..]))) => {
                        let taken = *length + if ending[0] == b'\r' { 2 } else { 1 };
                        let message = Message::new(exchange, key, body).with_origin(NAME);
                        handle(NextRequest::Publish(options.apply(message)))?;
                        input.consume(taken);
                        self.body = None;
                        return Ok(());
                    }
                    None | Some((_, [] | [b'\r'])) => {
                        if input.want_more() {
                            return handle(NextRequest::Incomplete);
                        } else {
                            describe(LineError::NoMemory)
                        }
                    }
                    Some(_) => "the message does not end where its length says".into(),
                };
                *body = Body::Refused {
                    bytes_left: *length,
                };
                handle(NextRequest::Refused(error))
            }
            Body::Refused { bytes_left } => {
                *bytes_left -= input.take(input.bytes().len().min(*bytes_left)).len();
                if !skip_line(input) {
                    return handle(NextRequest::Incomplete);
                }
                self.body = None;
                Ok(())
            }
            Body::AfterLongLine { length } => {
                if !skip_line(input) {
                    return handle(NextRequest::Incomplete);
                }
                *body = Body::Refused {
                    bytes_left: *length,
                };
                Ok(())
            }
        }
    }
}

/// The length that a `publish-bytes` announces, if its headers make its line too long. Its body
/// must then be skipped, or it would be read as commands.
#[cold]
fn length_in_long_line(input: &[u8], max_line_bytes: usize) -> Option<usize> {
    let line = &input[..memchr(b'\n', input).unwrap_or(input.len())];
    if line.strip_suffix(b"\r").unwrap_or(line).len() <= max_line_bytes {
        return None;
    }
    match Command::parse(&line[..max_line_bytes]) {
        Ok(Command::PublishBytes {
            length,
            options: [_, ..],
            ..
        }) => Some(length),
        _ => None,
    }
}

/// Discards input up to the next line, and returns whether that has been reached.
fn skip_line(input: &mut Input) -> bool {
    let end = memchr(b'\n', input.bytes());
    input.consume(end.map_or(input.bytes().len(), |end| end + 1));
    end.is_some()
}

fn describe(error: impl ToString) -> ProtocolError {
    error.to_string().into()
}

#[cfg(test)]
mod tests;
