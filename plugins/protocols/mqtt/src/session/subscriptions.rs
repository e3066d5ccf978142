//! A session's subscriptions, and what they say about each message in its queue.
//!
//! The exchange has chosen the messages. They are matched again here, because a queue is not told
//! which of its bindings matched, and because the exchange does not know the rule about `$`.

use broker_core::MAX_NAME_BYTES;
use broker_core::message::Message;

use crate::message::Envelope;
use crate::topic::{self, DOT};
use crate::wire::{Qos, Refusal};

const NO_LOCAL: u8 = 1 << 2;
const RETAIN_AS_PUBLISHED: u8 = 1 << 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Subscription {
    pub(crate) qos: Qos,
    pub(crate) no_local: bool,
    pub(crate) retain_as_published: bool,
    /// 0 if it has no identifier.
    pub(crate) id: u32,
}

impl Subscription {
    /// `options` is the byte that follows a filter in SUBSCRIBE.
    pub(crate) fn new(options: u8, id: u32) -> Result<Self, Refusal> {
        Ok(Self {
            qos: Qos::from_bits(options)?,
            no_local: options & NO_LOCAL != 0,
            retain_as_published: options & RETAIN_AS_PUBLISHED != 0,
            id,
        })
    }

    pub(super) fn options(self) -> u8 {
        self.qos as u8
            | (u8::from(self.no_local) * NO_LOCAL)
            | (u8::from(self.retain_as_published) * RETAIN_AS_PUBLISHED)
    }
}

/// How a message is to be delivered.
#[derive(Debug, Default)]
pub(crate) struct Selection {
    /// `None` if no subscription wants it.
    pub(crate) qos: Option<Qos>,
    pub(crate) retain: bool,
    pub(crate) ids: Vec<u32>,
}

impl Selection {
    #[inline]
    pub(crate) fn clear(&mut self) {
        (self.qos, self.retain) = (None, false);
        self.ids.clear();
    }

    #[inline]
    pub(crate) fn add(&mut self, subscription: Subscription, envelope: &Envelope<'_>) {
        self.qos = self.qos.max(Some(subscription.qos.min(envelope.qos)));
        self.retain |= subscription.retain_as_published && envelope.retain;
        if subscription.id != 0 {
            self.ids.push(subscription.id);
        }
    }
}

/// The subscriptions that are not shared.
#[derive(Default)]
pub(crate) struct Subscriptions {
    /// In order of pattern. A tree would take ten times the memory for a single one.
    by_pattern: Vec<(Box<[u8]>, Subscription)>,
    /// Set while all are alike, so that it does not matter which of them matched.
    common: Option<Subscription>,
    has_had_no_local: bool,
    /// Whether the queue may hold messages for a subscription that is gone.
    has_removed_any: bool,
}

impl Subscriptions {
    pub(super) fn len(&self) -> usize {
        self.by_pattern.len()
    }

    pub(super) fn contains(&self, pattern: &[u8]) -> bool {
        self.position(pattern).is_ok()
    }

    fn position(&self, pattern: &[u8]) -> Result<usize, usize> {
        self.by_pattern
            .binary_search_by(|(other, _)| (**other).cmp(pattern))
    }

    fn get(&self, pattern: &[u8]) -> Option<Subscription> {
        self.position(pattern)
            .ok()
            .map(|index| self.by_pattern[index].1)
    }

    pub(super) fn patterns(&self) -> impl Iterator<Item = &[u8]> {
        self.by_pattern.iter().map(|(pattern, _)| &**pattern)
    }

    /// Whether the client's own messages must say whose they are.
    #[inline]
    pub(crate) fn needs_sender(&self) -> bool {
        self.has_had_no_local
    }

    pub(crate) fn insert(&mut self, pattern: &[u8], subscription: Subscription) {
        match self.position(pattern) {
            Ok(index) => self.by_pattern[index].1 = subscription,
            Err(_) if self.by_pattern.is_empty() => {
                self.by_pattern = vec![(pattern.into(), subscription)]
            }
            Err(index) => self
                .by_pattern
                .insert(index, (pattern.into(), subscription)),
        }
        self.common = Some(subscription)
            .filter(|it| !self.has_removed_any && (self.len() == 1 || self.common == Some(*it)));
        self.has_had_no_local |= subscription.no_local;
    }

    pub(super) fn remove(&mut self, pattern: &[u8]) -> bool {
        let Ok(index) = self.position(pattern) else {
            return false;
        };
        self.by_pattern.remove(index);
        if self.by_pattern.is_empty() {
            *self = Self::default();
        }
        (self.common, self.has_removed_any) = (None, true);
        true
    }

    /// Adds the subscriptions that want a message which was routed to the queue of the client `id`.
    #[inline]
    pub(crate) fn select(
        &self,
        key: &[u8],
        envelope: &Envelope<'_>,
        id: &str,
        selection: &mut Selection,
    ) {
        let mut add = |subscription: Subscription| {
            if !(subscription.no_local && envelope.sender == id.as_bytes()) {
                selection.add(subscription, envelope);
            }
        };
        match self.common {
            Some(common) if !topic::is_reserved(key) => add(common),
            _ => self.for_each_match(key, &mut add),
        }
    }

    /// Like [`select`](Self::select), for a message that only one of its extra keys routed here.
    #[cold]
    pub(crate) fn select_by_extra_keys(
        &self,
        message: &Message<'_>,
        envelope: &Envelope<'_>,
        id: &str,
        selection: &mut Selection,
    ) {
        for key in message
            .extra_keys()
            .filter(|key| key.len() <= MAX_NAME_BYTES)
        {
            if selection.qos.is_none() {
                self.select(key, envelope, id, selection);
            }
        }
    }

    pub(crate) fn for_each_match(&self, key: &[u8], found: &mut dyn FnMut(Subscription)) {
        self.search(&mut [0; 2 * MAX_NAME_BYTES + 4], 0, Some(key), found);
    }

    /// Finds the patterns that begin with the first `length` bytes of `path`, which are whole words
    /// with their dots, and go on to match the `rest` of the key. `path` has room for a key of only
    /// dots, in which each word becomes a `*`.
    fn search(
        &self,
        path: &mut [u8],
        length: usize,
        rest: Option<&[u8]>,
        found: &mut dyn FnMut(Subscription),
    ) {
        let prefix = &path[..length];
        let (Ok(index) | Err(index)) = self.position(prefix);
        let first = self.by_pattern.get(index);
        if !first.is_some_and(|(pattern, _)| pattern.starts_with(prefix)) {
            return;
        }
        let takes_wildcards = length > 0 || !rest.is_some_and(topic::is_reserved);
        path[length] = b'#';
        if let Some(subscription) = self.get(&path[..=length]).filter(|_| takes_wildcards) {
            found(subscription);
        }
        let Some(mut parts) = rest.map(|rest| rest.splitn(2, |byte| *byte == DOT)) else {
            return;
        };
        let (word, rest) = (parts.next().unwrap_or_default(), parts.next());
        let literal = Some(word).filter(|word| !matches!(*word, b"*" | b"#"));
        for word in literal
            .into_iter()
            .chain(takes_wildcards.then_some(&b"*"[..]))
        {
            let end = length + word.len();
            path[length..end].copy_from_slice(word);
            if rest.is_none()
                && let Some(subscription) = self.get(&path[..end])
            {
                found(subscription);
            }
            path[end] = DOT;
            self.search(path, end + 1, rest, found);
        }
    }
}
