//! Retained messages, kept in the core's keyed state under their routing keys.

use std::collections::VecDeque;

use broker_core::exchange::State;
use broker_core::message::{Headers, Message};
use broker_core::{Batch, BrokerError};

use crate::NAME;
use crate::message::{Directed, Envelope};
use crate::session::Subscription;
use crate::topic::{self, DOT};
use crate::wire::{Reason, Refusal};

/// One page of a search looks at this many keys, and copies about this many bytes.
const PAGE_KEYS: usize = 512;
const PAGE_BYTES: usize = 256 * 1024;

/// The retained messages of one exchange.
#[derive(Clone)]
pub(crate) struct Retained {
    table: String,
    limit: usize,
}

impl Retained {
    pub(crate) fn new(exchange: &str, limit: usize) -> Self {
        Self {
            table: format!("mqtt.retained.{exchange}"),
            limit,
        }
    }

    /// Fails if the message would be one too many.
    pub(crate) fn check_room(
        &self,
        batch: &mut Batch<'_>,
        message: &Message<'_>,
    ) -> Result<(), Refusal> {
        let has_room =
            |state: &mut State| state.len() < self.limit || state.get(message.key()).is_some();
        if message.body().is_empty() || batch.update_state(&self.table, has_room)? {
            return Ok(());
        }
        Err(Reason::QuotaExceeded.because(format_args!(
            "limit reached: max_retained is {}",
            self.limit
        )))
    }

    /// Fails if there is no memory to [`keep`](Self::keep) the message.
    pub(crate) fn check_memory(
        &self,
        batch: &mut Batch<'_>,
        message: &Message<'_>,
    ) -> Result<(), BrokerError> {
        batch.check_state_update(&self.table, |state| Self::replace(state, message))
    }

    /// Replaces the topic's message with one that has just been published. An empty one removes it.
    pub(crate) fn keep(
        &self,
        batch: &mut Batch<'_>,
        message: &Message<'_>,
    ) -> Result<(), BrokerError> {
        batch.update_state(&self.table, |state| Self::replace(state, message))
    }

    fn replace(state: &mut State, message: &Message<'_>) {
        // Its origin, exchange and key are known, so they take no room.
        let (mut headers, mut attachment) = (Headers::default(), Vec::new());
        message
            .headers()
            .for_each(|(name, value)| headers.push(name, value));
        let envelope = Envelope {
            retain: false,
            sender: &[],
            ..Envelope::of(message)
        };
        let kept = envelope.wrap(
            Message::new("", b"", message.body()).with_headers(&headers),
            &mut attachment,
        );
        match (message.body(), kept.ttl()) {
            ([], _) => state.remove(message.key()),
            (_, Some(ttl)) => state.put_message(message.key(), &kept).expire_after(ttl),
            (_, None) => _ = state.put_message(message.key(), &kept),
        }
    }

    /// Copies the next messages that a search finds, and moves it on.
    pub(crate) fn page(
        &self,
        batch: &mut Batch<'_>,
        search: &mut Search,
    ) -> Result<Vec<Directed>, BrokerError> {
        batch.update_state(&self.table, |state| {
            let (mut page, mut bytes) = (Vec::new(), 0);
            for _ in 0..PAGE_KEYS {
                let Some(key) = search
                    .next
                    .take()
                    .and_then(|start| state.first_key_from(&start))
                else {
                    break;
                };
                search.next = next_candidate(&search.pattern, key);
                if let Some(kept) = state
                    .message(key)
                    .filter(|_| topic::matches(&search.pattern, key))
                {
                    let Subscription { qos, id, .. } = search.subscription;
                    let copy = Directed::new(&kept.with_origin(NAME).with_key(key), qos, true, id);
                    bytes += copy.bytes();
                    page.push(copy);
                }
                if bytes >= PAGE_BYTES {
                    break;
                }
            }
            page
        })
    }
}

/// A search for the retained messages of a new subscription.
pub(crate) struct Search {
    pattern: Vec<u8>,
    subscription: Subscription,
    /// The key to go on from, or `None` at the end.
    pub(crate) next: Option<Vec<u8>>,
}

/// A connection's unfinished searches, oldest first. It takes one pointer while there are none.
#[derive(Default)]
#[expect(clippy::box_collection, reason = "most connections have none")]
pub(crate) struct Searches(Option<Box<VecDeque<Search>>>);

impl Searches {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn push(&mut self, pattern: Vec<u8>, subscription: Subscription) {
        self.0.get_or_insert_default().push_back(Search {
            pattern,
            subscription,
            next: Some(Vec::new()),
        });
    }

    pub(crate) fn oldest(&mut self) -> Option<&mut Search> {
        self.0.as_mut()?.front_mut()
    }

    pub(crate) fn finish_oldest(&mut self) {
        self.0.take_if(|searches| {
            searches.pop_front();
            searches.is_empty()
        });
    }

    pub(crate) fn cancel(&mut self, pattern: &[u8]) {
        self.0.take_if(|searches| {
            searches.retain(|it| it.pattern != pattern);
            searches.is_empty()
        });
    }
}

/// A key after `key`, such that the pattern matches none in between. `None` if it matches no later
/// key. Skipping in this way makes a search cost by what it matches, and not by what is kept.
pub(crate) fn next_candidate(pattern: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    // The first key after all that begin with the first `length` bytes of this one.
    let after_prefix = |length: usize| {
        let (last, rest) = key[..length].split_last()?;
        Some([rest, &[last + 1]].concat())
    };
    if topic::is_reserved(key) && matches!(topic::words(pattern).next(), Some(b"*" | b"#")) {
        return after_prefix(1);
    }
    let (mut wanted, mut start) = (topic::words(pattern), 0);
    for word in topic::words(key) {
        match wanted.next() {
            Some(b"#") => break,
            Some(literal) if literal != b"*" && literal != word => {
                // Keys such as `a-b` lie between `a` and `a.b`.
                let level = [&key[..start], literal].concat();
                let below = [&level[..], &[DOT]].concat();
                return [level, below]
                    .into_iter()
                    .find(|next| next[..] > *key)
                    .or_else(|| after_prefix(start));
            }
            Some(_) => start += word.len() + 1,
            None => return after_prefix(start),
        }
    }
    Some([key, &[0]].concat())
}
