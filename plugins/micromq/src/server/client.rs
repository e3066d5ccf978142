//! What a connected client has asked for: its subscriptions, and the key that they are kept under.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use broker_core::spec::BindingSpec;
use broker_core::{Broker, BrokerError, Receipt};

use super::feed::{Feed, new_queue_name};
use super::keys::Claim;
use super::listener::ListenerState;
use super::mailbox::Mailbox;
use super::topics::{Interests, TopicSet, binding_key, subscription};
use crate::codec::{SYSTEM, check_published_topic};
use crate::mistake::Mistake;

pub(super) struct Client {
    pub(super) listener: Arc<ListenerState>,
    pub(super) interests: Interests,
    pub(super) mailbox: Mailbox,
    /// The key whose queue is the mailbox's current one.
    claim: Option<Claim>,
    /// After `restore`: how many messages were stored. The key stays until they have all gone to
    /// the socket, so that a connection that breaks in a replay loses none of the rest.
    replay: Option<u64>,
    pub(super) broker: Broker,
}

impl Client {
    pub(super) fn new(listener: Arc<ListenerState>, broker: Broker) -> Self {
        listener.hub.clients.fetch_add(1, Relaxed);
        let interests = listener.hub.topics.no_interests();
        Self { listener, interests, mailbox: Mailbox::default(), claim: None, replay: None, broker }
    }

    /// Admits a topic that it publishes to for the first time.
    pub(super) fn introduce(&mut self, topic: &[u8]) -> Result<(), Mistake> {
        check_published_topic(topic)?;
        admit(&[topic], &mut self.interests.published, &self.listener)
    }

    /// To all of these topics or, with an error, to no new one.
    pub(super) fn subscribe(&mut self, topics: &[&[u8]]) -> Result<Receipt, Mistake> {
        let topics = distinct_subscriptions(topics);
        let mut new = topics.clone();
        new.retain(|topic| !self.interests.subscribed.contains(topic));
        admit(&new, &mut self.interests.subscribed, &self.listener)?;
        if let Err(error) = self.bind(&topics) {
            drop(self.unsubscribe(&new));
            return Err(error.into());
        }
        Ok(self.save())
    }

    pub(super) fn unsubscribe(&mut self, topics: &[&[u8]]) -> Receipt {
        for topic in distinct_subscriptions(topics) {
            self.interests.subscribed.remove(topic);
            if let Some((feed, key)) = self.mailbox.current().zip(binding_key(topic)) {
                // It fails only if the queue or the exchange is gone, and the binding with it.
                drop(self.broker.unbind(&feed.queue, &self.binding(key)));
            }
        }
        self.save()
    }

    pub(super) fn persist(&mut self, key: &str) -> Result<Receipt, Mistake> {
        let keys = &self.listener.hub.keys;
        if let Some(claim) = &mut self.claim {
            return keys.rename(claim, key, &self.interests).inspect(|_| self.replay = None);
        }
        let claim = keys.create(key, new_queue_name("kept"))?;
        drop(keys.save(&claim, &self.interests));
        let feed = Feed::durable(&self.broker, &claim.queue);
        if let Err(error) = feed.and_then(|feed| self.mailbox.move_to(feed, &self.broker)) {
            keys.forget(claim);
            return Err(error.into());
        }
        Ok(self.hold(claim))
    }

    pub(super) fn restore(&mut self, key: &str) -> Result<Receipt, Mistake> {
        let keys = &self.listener.hub.keys;
        let (claim, kept) = keys.claim(key)?;
        let opened = Feed::open(&self.broker, &claim.queue).map_err(|error| match error {
            BrokerError::NoSuchQueue(_) => Mistake::UnknownKey(key.into()),
            other => other.into(),
        });
        let stored = opened.and_then(|feed| {
            let (stored, _) = feed.backlog(&self.broker)?;
            self.mailbox.move_to(feed, &self.broker)?;
            Ok(stored)
        });
        match stored {
            Ok(stored) => self.replay = Some(stored),
            Err(mistake) => {
                keys.release(claim, kept, self.listener.options.persist_for);
                return Err(mistake);
            }
        }
        self.interests.subscribed.extend(kept.subscribed.iter());
        self.give_up_key();
        Ok(self.hold(claim))
    }

    pub(super) fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    /// Makes it an ordinary client if its replay is over, and returns whether it did.
    pub(super) fn end_replay(&mut self) -> Result<bool, Mistake> {
        if !self.has_replayed_all() {
            return Ok(false);
        }
        let feed = Feed::live(&self.broker, self.listener.options.max_pending);
        let moved = feed.and_then(|feed| self.mailbox.move_to(feed, &self.broker));
        // With an error the connection closes, and the key stays.
        self.replay = None;
        moved?;
        self.give_up_key();
        Ok(true)
    }

    fn has_replayed_all(&self) -> bool {
        let begun = self.replay.filter(|_| !self.mailbox.is_moving());
        begun.zip(self.mailbox.current()).is_some_and(|(stored, feed)| {
            // Some may have expired instead.
            feed.settled() >= stored || matches!(feed.backlog(&self.broker), Ok((0, _)))
        })
    }

    /// Binds again what it is subscribed to already, in case the exchange was deleted meanwhile.
    fn bind(&mut self, topics: &[&[u8]]) -> Result<(), BrokerError> {
        let mut keys = topics.iter().filter_map(|topic| binding_key(topic)).peekable();
        if keys.peek().is_some() && self.mailbox.current().is_none() {
            let feed = Feed::live(&self.broker, self.listener.options.max_pending)?;
            self.mailbox.move_to(feed, &self.broker)?;
        }
        let Some(feed) = self.mailbox.current() else { return Ok(()) };
        self.listener.options.declare_exchange(&self.broker)?;
        keys.try_for_each(|key| self.broker.bind(&feed.queue, &self.binding(key)).map(drop))
    }

    fn binding(&self, key: &[u8]) -> BindingSpec {
        BindingSpec::new(&self.listener.options.exchange, key)
    }

    fn hold(&mut self, claim: Claim) -> Receipt {
        // So that the queue still goes if the broker crashes, and restarts without this listener.
        self.listener.hub.keys.expire_after(&claim.queue, self.listener.options.persist_for);
        self.claim = Some(claim);
        self.save()
    }

    /// The receipt covers all that has changed for a client with a key.
    fn save(&self) -> Receipt {
        let saved =
            self.claim.as_ref().map(|claim| self.listener.hub.keys.save(claim, &self.interests));
        saved.unwrap_or_default()
    }

    fn give_up_key(&mut self) {
        self.claim.take().into_iter().for_each(|claim| self.listener.hub.keys.forget(claim));
    }

    pub(super) fn watches_system(&self) -> bool {
        self.interests.subscribed.contains(SYSTEM)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if self.has_replayed_all() {
            self.give_up_key();
        }
        // First, so that whoever claims the key next finds its queue free.
        drop(mem::take(&mut self.mailbox));
        let ListenerState { hub, options, .. } = &*self.listener;
        let interests = mem::replace(&mut self.interests, hub.topics.no_interests());
        match self.claim.take() {
            Some(claim) => hub.keys.release(claim, interests, options.persist_for),
            None => drop(interests),
        }
        hub.clients.fetch_sub(1, Relaxed);
    }
}

fn admit(topics: &[&[u8]], set: &mut TopicSet, listener: &ListenerState) -> Result<(), Mistake> {
    set.add_within(topics, listener.options.max_topics).or_else(|_| {
        listener.hub.keys.drop_expired();
        set.add_within(topics, listener.options.max_topics)
    })
}

fn distinct_subscriptions<'a>(topics: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut topics: Vec<_> = topics.iter().map(|topic| subscription(topic)).collect();
    topics.sort_unstable();
    topics.dedup();
    topics
}
