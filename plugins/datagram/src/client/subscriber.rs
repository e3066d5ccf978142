//! Keeps a client's subscriptions alive, and receives their messages.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{ClientError, Event, Link};
use crate::frame::{self, Ack, Change, Data, FrameError};
use crate::stop_and_wait::Receiver;
use crate::udp::until;

/// Subscribing again keeps a subscription from expiring, and restores one that the broker lost.
const RENEWAL_PERIOD: Duration = Duration::from_secs(60);

pub(crate) enum News {
    Message(Bytes),
    /// The broker has acknowledged a change.
    Changed(Change, Bytes),
}

pub(crate) struct Subscriber {
    link: Link,
    receiver: Receiver,
    /// Those that the broker has acknowledged.
    topics: BTreeSet<Bytes>,
    /// The first is outstanding, unless the sender is idle.
    requests: VecDeque<(Change, Bytes)>,
    last_answer: Option<Instant>,
}

impl Subscriber {
    pub(crate) fn new(link: Link) -> Self {
        Self {
            link,
            receiver: Receiver::default(),
            topics: BTreeSet::new(),
            requests: VecDeque::new(),
            last_answer: None,
        }
    }

    /// The request is made during [`next`](Self::next), after those before it.
    pub(crate) fn request(&mut self, change: Change, topic: &[u8]) -> Result<(), FrameError> {
        self.requests.push_back((change, Bytes::copy_from_slice(frame::check_topic(topic)?)));
        Ok(())
    }

    pub(crate) fn has_requests(&self) -> bool {
        !self.requests.is_empty()
    }

    /// Replaces whatever was requested by unsubscribing from every topic.
    pub(crate) fn leave(&mut self) {
        // The outstanding request may have been carried out.
        self.topics.extend(self.requests.pop_front().map(|(_, topic)| topic));
        self.link.sender.abandon();
        self.requests = self.for_every_topic(Change::Unsubscribe);
    }

    /// It is cancel safe.
    pub(crate) async fn next(&mut self) -> Result<News, ClientError> {
        loop {
            let request_at = self.next_request_at();
            let event = tokio::select! {
                biased;
                () = until(request_at) => None,
                event = self.link.next_event() => Some(event?),
            };
            let news = match event {
                Some(Event::Acknowledged) => self.finish_request(),
                Some(Event::Data(data)) => self.take(data)?,
                None => self.start_request().map(|()| None)?,
            };
            if let Some(news) = news {
                return Ok(news);
            }
        }
    }

    fn next_request_at(&self) -> Option<Instant> {
        let pause = match self.requests.front() {
            _ if !self.link.sender.is_idle() => return None,
            // An answer does not name its topic, so a doubled one must be given time to pass.
            Some(_) => self.link.retries.after / 4,
            None if self.topics.is_empty() => return None,
            None => RENEWAL_PERIOD,
        };
        Some(self.last_answer.map_or_else(Instant::now, |answer| answer + pause))
    }

    fn start_request(&mut self) -> Result<(), FrameError> {
        if self.topics.is_empty() {
            // The broker may have forgotten this address, and then numbers from 0 again.
            self.receiver = Receiver::default();
        }
        if self.requests.is_empty() {
            self.requests = self.for_every_topic(Change::Subscribe);
        }
        let Some((change, topic)) = self.requests.front() else { return Ok(()) };
        self.link.sender.start_request(*change, topic)
    }

    fn finish_request(&mut self) -> Option<News> {
        self.last_answer = Some(Instant::now());
        let (change, topic) = self.requests.pop_front()?;
        let is_news = match change {
            Change::Subscribe => self.topics.insert(topic.clone()),
            Change::Unsubscribe => self.topics.remove(&topic),
        };
        is_news.then_some(News::Changed(change, topic))
    }

    fn take(&mut self, data: Data) -> Result<Option<News>, ClientError> {
        let ack = Ack::by_subscriber(data.sequence);
        self.link.tolerate_loss(self.link.socket.try_send(ack.as_bytes()))?;
        if self.receiver.is_duplicate(&data) {
            return Ok(None);
        }
        self.receiver.accept(&data);
        Ok(Some(News::Message(data.body)))
    }

    fn for_every_topic(&self, change: Change) -> VecDeque<(Change, Bytes)> {
        self.topics.iter().map(|topic| (change, topic.clone())).collect()
    }
}
