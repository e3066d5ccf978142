//! Receiving a queue's messages, and settling them.

use broker_core::net::client::{ClientError, Dialogue};
use bytes::Bytes;
use tokio::time::timeout;

use super::{Client, PATIENCE, Start};

/// How to subscribe.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct SubscribeOptions {
    prefetch: Option<u32>,
    pub(super) start: Option<Start>,
}

impl SubscribeOptions {
    /// How many deliveries may be unsettled at once: 1 to 1,000,000. The default is 1000.
    pub fn with_prefetch(self, prefetch: u32) -> Self {
        Self { prefetch: Some(prefetch), ..self }
    }

    /// Where to begin in a stream. The default is its oldest message.
    pub fn with_start(self, start: Start) -> Self {
        Self { start: Some(start), ..self }
    }
}

/// A message from a queue. Its bytes share a read buffer, so copy those that you keep for long.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// What settles it. In a stream this is its offset.
    pub tag: u64,
    /// The routing key that it was published with, which may be empty. CR and LF are escaped.
    pub key: Bytes,
    /// Exactly the bytes that were published.
    pub body: Bytes,
}

/// A connection that receives a queue's messages.
///
/// Acknowledgements are gathered, and sent when [`next`](Self::next) has to wait, or by
/// [`flush`](Self::flush) or [`stop`](Self::stop). Dropping it loses those that are not yet sent.
/// Whatever is unsettled at the end returns to the queue.
#[derive(Debug)]
pub struct Subscription {
    pub(super) dialogue: Dialogue,
    /// The line of a delivery whose body has not all arrived.
    heading: Option<Heading>,
}

enum Event {
    Delivery(Delivery),
    Line(Bytes),
}

impl Subscription {
    pub(super) async fn start(
        mut dialogue: Dialogue,
        options: SubscribeOptions,
    ) -> Result<Self, ClientError> {
        request(&mut dialogue, &options).await?;
        Ok(Self::over(dialogue))
    }

    /// For a connection whose [`request`] has been granted.
    pub(super) fn over(dialogue: Dialogue) -> Self {
        Self { dialogue, heading: None }
    }

    /// Waits for a delivery. It is cancel safe.
    ///
    /// A wrong `ack` or `nack` shows here as [`ClientError::Refused`], and deliveries go on.
    pub async fn next(&mut self) -> Result<Delivery, ClientError> {
        loop {
            match self.try_next()? {
                Some(delivery) => return Ok(delivery),
                None => self.dialogue.transfer().await?,
            }
        }
    }

    /// A delivery that has already been read from the socket, if there is one.
    pub fn try_next(&mut self) -> Result<Option<Delivery>, ClientError> {
        match self.take_event()? {
            Some(Event::Delivery(delivery)) => Ok(Some(delivery)),
            Some(Event::Line(line)) => Err(self.dialogue.unexpected(&line)),
            None => Ok(None),
        }
    }

    /// Settles a delivery as done.
    pub fn ack(&mut self, tag: u64) {
        self.settle(b"ack ", tag);
    }

    /// Returns a delivery to its queue.
    pub fn nack(&mut self, tag: u64) {
        self.settle(b"nack ", tag);
    }

    fn settle(&mut self, verb: &[u8], tag: u64) {
        self.dialogue.put(&[verb, itoa::Buffer::new().format(tag).as_bytes(), b"\n"], 0);
    }

    /// Sends the acknowledgements that have been gathered.
    pub async fn flush(&mut self) -> Result<(), ClientError> {
        self.dialogue.flush().await
    }

    /// Ends the subscription. On success every earlier acknowledgement has taken effect, and is
    /// on disk if the queue is durable.
    pub async fn stop(mut self) -> Result<Client, ClientError> {
        self.dialogue.put(&[b"stop\n"], 0);
        let mut refusal = None;
        let stopped = timeout(PATIENCE, self.skip_to_ok(&mut refusal)).await;
        let stopped = stopped.unwrap_or_else(|_| Err(self.dialogue.timed_out(PATIENCE)));
        refusal.map_or(stopped, Err).map(|()| Client(self.dialogue))
    }

    /// Reads on past a refusal, since hanging up now could lose the acknowledgements after it.
    async fn skip_to_ok(&mut self, refusal: &mut Option<ClientError>) -> Result<(), ClientError> {
        loop {
            match self.take_event()? {
                Some(Event::Delivery(_)) => {}
                Some(Event::Line(line)) => match self.dialogue.expect_ok(&line) {
                    Err(error @ ClientError::Refused { .. }) => _ = refusal.get_or_insert(error),
                    outcome => return outcome,
                },
                None => self.dialogue.transfer().await?,
            }
        }
    }

    fn take_event(&mut self) -> Result<Option<Event>, ClientError> {
        let heading = match self.heading.take() {
            Some(heading) => heading,
            None => {
                let Some(line) = self.dialogue.take_line()? else { return Ok(None) };
                let Some(heading) = Heading::parse(&line) else {
                    return Ok(Some(Event::Line(line)));
                };
                heading
            }
        };
        let Some(mut body) = self.dialogue.take_bytes(heading.length.saturating_add(1)) else {
            self.heading = Some(heading);
            return Ok(None);
        };
        if !body.ends_with(b"\n") {
            return Err(self.dialogue.unexpected(&body));
        }
        body.truncate(heading.length);
        Ok(Some(Event::Delivery(Delivery { tag: heading.tag, key: heading.key, body })))
    }
}

pub(super) async fn request(
    dialogue: &mut Dialogue,
    options: &SubscribeOptions,
) -> Result<(), ClientError> {
    let prefetch = options.prefetch.map(|prefetch| format!(" {prefetch}")).unwrap_or_default();
    let start = options.start.map(|start| format!(" from {start}")).unwrap_or_default();
    dialogue.order(&[format!("subscribe ack{prefetch}{start}").as_bytes()], PATIENCE).await
}

/// `msg <tag> <length> <routing-key>`, where the key is the rest of the line.
#[derive(Debug)]
struct Heading {
    tag: u64,
    length: usize,
    key: Bytes,
}

impl Heading {
    fn parse(line: &Bytes) -> Option<Self> {
        let (tag, length, key) = split_heading(line)?;
        Some(Self { tag, length, key: line.slice_ref(key) })
    }
}

#[inline]
pub(super) fn split_heading(line: &[u8]) -> Option<(u64, usize, &[u8])> {
    let mut fields = line.strip_prefix(b"msg ")?.splitn(3, |byte| *byte == b' ');
    let (tag, length) = (number(fields.next()?)?, number(fields.next()?)?);
    Some((tag, length.try_into().ok()?, fields.next().unwrap_or_default()))
}

fn number(digits: &[u8]) -> Option<u64> {
    let append = |number: u64, digit: &u8| {
        number.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into())
    };
    digits.iter().try_fold(0, append).filter(|_| !digits.is_empty())
}
