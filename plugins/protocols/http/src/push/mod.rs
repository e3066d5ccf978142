//! Push subscriptions. Each is an ordinary queue, and a task that posts its messages to a URL.
//!
//! The [`PushService`] makes and removes them. A [`pusher`] is that task, and notes each answer in the
//! [`receipts`], where the message's publisher can wait for it.

mod body_cache;
mod ids;
mod metadata;
mod owner;
mod pusher;
mod receipts;
mod request;
mod services;
mod subscription;

use std::collections::BTreeMap;
use std::sync::{Arc, Once};
use std::time::Duration;

use broker_core::net::Networks;
use broker_core::{Broker, BrokerError, PluginRecords, Receipt, StorageFailure};
use hyper::header::HeaderValue;
use parking_lot::Mutex;

pub(crate) use self::metadata::Metadata;
pub(crate) use self::owner::Owner;
pub(crate) use self::receipts::{Answer, Outcome, Receipts, Report, Watch};
pub(crate) use self::request::ID_HEADER;
pub(crate) use self::request::{HEADERS_HEADER, PROPERTIES_HEADER};
pub(crate) use self::services::PushServices;
pub(crate) use self::subscription::{DEFAULT_BUFFER, Settings, Subscription, subscriber_of};

use self::body_cache::BodyCache;
use self::ids::Ids;
use self::pusher::Pusher;
use self::services::Tasks;
use self::subscription::{Definition, State, queue_name};
use crate::NAME;
use crate::client::{Client, ClientError};

/// Carries [`PushServices::broker_id`].
pub(crate) const BROKER_ID_HEADER: &str = "postyard-broker";
const RECORD_PREFIX: &str = "subscription/";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Policy {
    pub(crate) allow: Networks,
    pub(crate) timeout: Duration,
    pub(crate) give_up_after: Duration,
    pub(crate) max_subscriptions: usize,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SubscriptionError {
    #[error("no subscription {0}")]
    Unknown(u64),
    #[error(transparent)]
    Url(#[from] ClientError),
    #[error(transparent)]
    Broker(#[from] BrokerError),
    #[error(transparent)]
    Storage(#[from] StorageFailure),
}

/// One virtual host's subscriptions and receipts.
pub(crate) struct PushService {
    policy: Policy,
    pub(crate) receipts: Receipts,
    broker_id: HeaderValue,
    broker: Broker,
    records: PluginRecords,
    subscriptions: Mutex<BTreeMap<u64, Subscription>>,
    subscription_ids: Ids,
    message_ids: Ids,
    body_cache: BodyCache,
    tasks: Tasks,
    started: Once,
}

impl PushService {
    fn new(broker: &Broker, all: &PushServices) -> Self {
        let records = broker.plugin_records(NAME);
        Self {
            policy: all.policy.clone(),
            receipts: Receipts::default(),
            broker_id: all.broker_id.clone(),
            broker: broker.clone(),
            subscriptions: Mutex::default(),
            subscription_ids: Ids::open(&records, "subscription-ids", 100),
            message_ids: Ids::open(&records, "message-ids", 1_000_000),
            records,
            body_cache: BodyCache::default(),
            tasks: all.tasks.clone(),
            started: Once::new(),
        }
    }

    /// Starts the durable subscriptions.
    fn restore(self: &Arc<Self>) {
        for (key, value) in self.records.all() {
            let id = str::from_utf8(&key)
                .ok()
                .and_then(|key| key.strip_prefix(RECORD_PREFIX));
            if let Some(id) = id.and_then(|id| id.parse().ok())
                && let Err(error) = self.restore_one(id, &value)
            {
                tracing::error!(vhost = self.broker.vhost(), id, %error, "cannot restore a push subscription");
            }
        }
    }

    fn restore_one(self: &Arc<Self>, id: u64, record: &[u8]) -> anyhow::Result<()> {
        let definition: Definition = serde_json::from_slice(record)?;
        self.add_to_list(id, &definition, usize::MAX)?;
        let pusher = Pusher::new(self, id, definition);
        // A subscription whose queue exists stays listed, so that unsubscribing deletes that queue.
        if matches!(pusher, Err(BrokerError::NoSuchQueue(_))) {
            _ = self.forget(id);
        }
        self.tasks.spawn(pusher?.run());
        Ok(())
    }

    pub(crate) async fn next_message_id(&self) -> Result<u64, StorageFailure> {
        self.message_ids.next().await
    }

    /// The subscriptions that the caller may see, each with its backlog.
    pub(crate) fn list(&self, caller: &Broker) -> impl Iterator<Item = (Subscription, u64)> {
        let all: Vec<_> = self.subscriptions.lock().values().cloned().collect();
        all.into_iter()
            .filter(|listed| listed.definition.owner.admits(caller))
            .filter_map(|listed| {
                let stats = self.broker.queue_stats(&queue_name(listed.id)).ok()?;
                Some((listed, stats.depth()))
            })
    }

    /// Whether this is a subscription's queue.
    pub(crate) fn pushes_from(&self, queue: &str) -> bool {
        subscriber_of(queue).is_some_and(|id| self.subscriptions.lock().contains_key(&id))
    }

    /// The queue belongs to the service, so the caller needs only permission to read the exchange.
    pub(crate) async fn subscribe(
        self: &Arc<Self>,
        caller: &Broker,
        settings: Settings,
    ) -> Result<u64, SubscriptionError> {
        caller.check_binding_source(&settings.binding())?;
        self.client(&settings).resolve().await?;
        let mut id = self.subscription_ids.next().await?;
        // Any client can declare a queue of such a name.
        while self.broker.queue_stats(&queue_name(id)).is_ok() {
            id = self.subscription_ids.next().await?;
        }
        let definition = Definition {
            settings,
            owner: Owner::of(caller),
        };
        self.add_to_list(id, &definition, self.policy.max_subscriptions)?;
        let stored = self.establish(id, definition);
        if stored.is_err() {
            self.remove(id);
        }
        stored?.await?;
        Ok(id)
    }

    /// The record is written before the queue and removed after it, so that no crash leaves a
    /// queue that fills and that nobody knows of. The last receipt covers all that came before.
    fn establish(
        self: &Arc<Self>,
        id: u64,
        definition: Definition,
    ) -> Result<Receipt, BrokerError> {
        if definition.settings.durable {
            let record = serde_json::to_vec(&definition).expect("settings are plain data");
            drop(self.records.put(record_key(id).as_bytes(), &record));
        }
        let (queue, binding) = (definition.settings.queue(id), definition.settings.binding());
        self.broker.declare_queue(&queue)?;
        let pusher = Pusher::new(self, id, definition)?;
        let stored = self.broker.bind(&queue.name, &binding)?;
        self.tasks.spawn(pusher.run());
        Ok(stored)
    }

    pub(crate) async fn unsubscribe(
        &self,
        caller: &Broker,
        id: u64,
    ) -> Result<(), SubscriptionError> {
        let owner = self
            .subscriptions
            .lock()
            .get(&id)
            .map(|found| found.definition.owner.clone());
        owner
            .ok_or(SubscriptionError::Unknown(id))?
            .check_caller(caller, format_args!("subscription {id}"))?;
        let deleted = self.broker.delete_queue(&queue_name(id))?;
        Ok(self.forget(id).await.and(deleted.await)?)
    }

    fn client(&self, settings: &Settings) -> Client {
        Client::new(
            settings.url.address().clone(),
            Some(self.policy.allow.clone()),
        )
    }

    fn add_to_list(
        &self,
        id: u64,
        definition: &Definition,
        limit: usize,
    ) -> Result<(), BrokerError> {
        let mut subscriptions = self.subscriptions.lock();
        if subscriptions.len() >= limit {
            return Err(BrokerError::LimitReached {
                setting: "max_subscriptions",
                limit,
            });
        }
        let (definition, state) = (definition.clone(), State::Active);
        subscriptions.insert(
            id,
            Subscription {
                id,
                definition,
                state,
                last_failure: None,
            },
        );
        self.receipts.expect(id);
        Ok(())
    }

    fn set_state(&self, id: u64, state: State, last_failure: Option<Outcome>) {
        if let Some(subscription) = self.subscriptions.lock().get_mut(&id) {
            (subscription.state, subscription.last_failure) = (state, last_failure);
        }
    }

    fn remove(&self, id: u64) {
        drop(self.broker.delete_queue(&queue_name(id)));
        drop(self.forget(id));
    }

    /// Removes a subscription's entry and record. Its queue must be gone already, so that no new
    /// receipt can name it.
    fn forget(&self, id: u64) -> Receipt {
        let removed = self.subscriptions.lock().remove(&id);
        self.receipts.remove_subscriber(id);
        match removed {
            Some(removed) if removed.definition.settings.durable => {
                self.records.remove(record_key(id).as_bytes())
            }
            _ => Receipt::default(),
        }
    }
}

fn record_key(id: u64) -> String {
    format!("{RECORD_PREFIX}{id}")
}
