//! Makes and removes a session's subscriptions, in the topology and in its stored entries.

use broker_core::spec::BindingSpec;

use super::{Session, Share, Subscription, queue_name, share_queue_name, store};
use crate::topic::Filter;
use crate::wire::{Reason, Refusal};

/// The most that one member of a shared subscription holds, so that the others get their turn.
const SHARE_PREFETCH: u64 = 128;
/// Each shared subscription is a consumer, which is polled whenever the connection works.
const MAX_SHARES: usize = 100;
/// The exchange that routes by queue name, which AMQP calls "".
const REPLY_EXCHANGE: &str = "default";
const MAX_REPLY_KEYS: usize = 64;

fn reply_binding(key: &[u8]) -> BindingSpec {
    BindingSpec::new(REPLY_EXCHANGE, key)
}

impl Session {
    fn binding(&self, pattern: &[u8]) -> BindingSpec {
        BindingSpec::new(&self.listener.options.exchange, pattern)
    }

    fn share_queue(&self, filter: &Filter<'_>) -> String {
        share_queue_name(&self.listener.options.exchange, filter.text)
    }

    /// Adds or replaces a subscription, and returns whether it is new. It is not yet durable.
    pub(crate) fn subscribe(
        &mut self,
        filter: &Filter<'_>,
        subscription: Subscription,
    ) -> Result<bool, Refusal> {
        self.client
            .check_binding_source(&self.binding(&filter.pattern))?;
        let is_new = if filter.is_shared {
            let queue = self.share_queue(filter);
            if queue.len() > broker_core::MAX_NAME_BYTES || queue.contains(char::is_control) {
                return Err(Reason::TopicFilterInvalid
                    .because("the shared subscription is too long, or holds a control character"));
            }
            !self
                .shares
                .iter()
                .any(|share| share.queue == queue && share.subscription.is_some())
        } else {
            !self.subscriptions.contains(&filter.pattern)
        };
        let limit = self.listener.options.max_subscriptions;
        if is_new && self.subscriptions.len() + self.shares.len() >= limit {
            return Err(Reason::QuotaExceeded
                .because(format_args!("limit reached: max_subscriptions is {limit}")));
        }
        // The entry comes first, because a session that is resumed makes its bindings again.
        self.store_subscription(filter, Some(subscription))?;
        let attached = self.attach(filter, subscription);
        if attached.is_err() && is_new {
            self.store_subscription(filter, None)?;
        }
        attached.map(|()| is_new)
    }

    fn attach(&mut self, filter: &Filter<'_>, subscription: Subscription) -> Result<(), Refusal> {
        self.open_queue()?;
        let binding = self.binding(&filter.pattern);
        if !filter.is_shared {
            drop(self.registry.broker.bind(&queue_name(&self.id), &binding)?);
            self.subscriptions.insert(&filter.pattern, subscription);
            return Ok(());
        }
        let queue = self.share_queue(filter);
        self.shares
            .retain(|share| share.subscription.is_some() || share.consumer.unsettled() > 0);
        if let Some(share) = self
            .shares
            .iter_mut()
            .find(|share| share.queue == queue && share.subscription.is_some())
        {
            share.subscription = Some(subscription);
            return Ok(());
        }
        if self.shares.len() >= MAX_SHARES {
            return Err(Reason::QuotaExceeded.because(format_args!(
                "a session may have {MAX_SHARES} shared subscriptions"
            )));
        }
        let joined = self.registry.join(
            &self.id,
            &self.listener.options.queue(&queue, true),
            &binding,
        );
        let consumer =
            joined.and_then(|()| self.consume(&queue, self.inflight.window().min(SHARE_PREFETCH)));
        let consumer = consumer.inspect_err(|_| self.registry.leave(&self.id, &queue))?;
        let number = (0..)
            .find(|number| self.shares.iter().all(|share| share.number != *number))
            .unwrap_or_default();
        let (pattern, subscription) = (filter.pattern.clone(), Some(subscription));
        self.shares.push(Share {
            queue,
            pattern,
            subscription,
            consumer,
            number,
        });
        Ok(())
    }

    /// Removes a subscription, and returns whether there was one.
    pub(crate) fn unsubscribe(&mut self, filter: &Filter<'_>) -> Result<bool, Refusal> {
        let existed = if filter.is_shared {
            let queue = self.share_queue(filter);
            let share = self
                .shares
                .iter_mut()
                .find(|share| share.queue == queue && share.subscription.is_some());
            let left = share.map(|share| {
                share.subscription = None;
                share.consumer.set_prefetch(0);
                share.consumer.unsubscribe();
            });
            self.registry.leave(&self.id, &queue);
            left.is_some()
        } else {
            if self.consumer.is_some() {
                self.unbind(&self.binding(&filter.pattern));
            }
            self.subscriptions.remove(&filter.pattern)
        };
        for (key, is_bound) in std::mem::take(&mut self.reply_keys) {
            if self.is_subscribed_to(&key) {
                self.reply_keys.push((key, is_bound));
            } else {
                self.unbind(&reply_binding(&key));
            }
        }
        self.store_subscription(filter, None)?;
        Ok(existed)
    }

    /// It can fail only if the queue or the exchange is gone, and the binding with it.
    fn unbind(&self, binding: &BindingSpec) {
        drop(self.registry.broker.unbind(&queue_name(&self.id), binding));
    }

    fn store_subscription(
        &self,
        filter: &Filter<'_>,
        subscription: Option<Subscription>,
    ) -> Result<(), Refusal> {
        if self.is_durable {
            store::update(&mut self.registry.broker.batch(), &self.id, |entries| {
                entries.set_subscription(filter.text, subscription)
            })?;
        }
        Ok(())
    }

    /// Takes up stored subscriptions. Those that the user may no longer have are removed.
    pub(super) fn resume_subscriptions(
        &mut self,
        stored: &[(String, Subscription)],
    ) -> Result<(), Refusal> {
        for (text, subscription) in stored {
            let filter = Filter::parse(text)?;
            if self.may_read(&filter.pattern) {
                self.attach(&filter, *subscription)?;
            } else {
                self.unsubscribe(&filter)?;
                self.discard_backlog()?;
            }
        }
        let bindings = self.registry.broker.bindings(&queue_name(&self.id))?;
        for binding in bindings.iter().filter(|it| it.exchange == REPLY_EXCHANGE) {
            if self.client.check_binding_source(binding).is_ok() {
                self.reply_keys.push(((*binding.key).into(), true));
            } else {
                self.unbind(binding);
                self.discard_backlog()?;
            }
        }
        Ok(())
    }

    /// A purge leaves what a consumer holds, so the consumer is closed first.
    fn discard_backlog(&mut self) -> Result<(), Refusal> {
        self.consumer = None;
        drop(self.registry.broker.purge_queue(&queue_name(&self.id))?);
        self.open_queue()
    }

    fn may_read(&self, pattern: &[u8]) -> bool {
        self.client
            .check_binding_source(&self.binding(pattern))
            .is_ok()
    }

    /// Whether the user may still have all of the session's subscriptions and replies.
    pub(crate) fn is_still_permitted(&self) -> bool {
        let shares = self
            .shares
            .iter()
            .filter(|share| share.subscription.is_some());
        self.subscriptions
            .patterns()
            .chain(shares.map(|share| &*share.pattern))
            .all(|pattern| self.may_read(pattern))
            && self.reply_keys.iter().all(|(key, is_bound)| {
                !is_bound
                    || self
                        .client
                        .check_binding_source(&reply_binding(key))
                        .is_ok()
            })
    }

    /// Whether [`accept_replies`](Self::accept_replies) is due for the key of a response topic.
    pub(crate) fn lacks_reply_route(&self, key: &[u8]) -> bool {
        !self.reply_keys.iter().any(|(known, _)| **known == *key) && self.is_subscribed_to(key)
    }

    fn is_subscribed_to(&self, key: &[u8]) -> bool {
        let mut is_subscribed = false;
        self.subscriptions
            .for_each_match(key, &mut |_| is_subscribed = true);
        is_subscribed
    }

    /// AMQP services reply to the queue that `reply_to` names. This has the session's queue answer
    /// to that name, if the user may read from a queue of that name.
    pub(crate) fn accept_replies(&mut self, key: Box<[u8]>) {
        if self.reply_keys.len() >= MAX_REPLY_KEYS {
            let (oldest, _) = self.reply_keys.remove(0);
            self.unbind(&reply_binding(&oldest));
        }
        let binding = reply_binding(&key);
        let permitted = self.client.check_binding_source(&binding);
        let bound =
            permitted.and_then(|()| self.registry.broker.bind(&queue_name(&self.id), &binding));
        if let Err(error) = &bound {
            tracing::debug!(
                client_id = &*self.id,
                "replies by queue name will not arrive: {error}"
            );
        }
        self.reply_keys.push((key, bound.is_ok()));
    }
}
