//! Push subscriptions. Each is an ordinary queue, and a task that posts its messages to a URL.

mod copies;
mod ids;
mod parcel;
mod pusher;
mod receipts;
mod subscription;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Once};
use std::time::Duration;

use broker_core::net::Shutdown;
use broker_core::{Broker, BrokerError, PluginRecords, Receipt, StorageFailure};
use hyper::header::HeaderValue;
use parking_lot::Mutex;
use tokio_util::task::TaskTracker;

pub(crate) use self::parcel::{ID_HEADER, attachment};
pub(crate) use self::receipts::{Answer, Outcome, Receipts, Report, Watch};
pub(crate) use self::subscription::{Settings, Subscription, queue_name, subscriber_of};

use self::copies::Copies;
use self::ids::Ids;
use self::pusher::Pusher;
use self::subscription::State;
use crate::NAME;
use crate::client::{Client, ClientError, Networks};

/// Carries [`Hub::mark`].
pub(crate) const MARK_HEADER: &str = "postyard-broker";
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

/// A broker's subscriptions and receipts, which all its HTTP listeners share.
pub(crate) struct Hub {
    pub(crate) policy: Policy,
    pub(crate) receipts: Receipts,
    /// Tells this broker's pushes from any other's.
    pub(crate) mark: HeaderValue,
    broker: Broker,
    records: PluginRecords,
    shutdown: Shutdown,
    subscriptions: Mutex<BTreeMap<u64, Subscription>>,
    subscription_ids: Ids,
    message_ids: Ids,
    copies: Copies,
    pushers: TaskTracker,
    restored: Once,
}

impl Hub {
    pub(crate) fn new(broker: &Broker, policy: Policy, shutdown: Shutdown) -> Self {
        let records = broker.plugin_records(NAME);
        Self {
            policy,
            receipts: Receipts::default(),
            mark: RandomState::new().hash_one(NAME).into(),
            broker: broker.clone(),
            shutdown,
            subscriptions: Mutex::default(),
            subscription_ids: Ids::open(&records, "subscription-ids", 100),
            message_ids: Ids::open(&records, "message-ids", 1_000_000),
            records,
            copies: Copies::default(),
            pushers: TaskTracker::new(),
            restored: Once::new(),
        }
    }

    /// Starts the durable subscriptions, unless another listener has.
    pub(crate) fn restore(self: &Arc<Self>) {
        self.restored.call_once(|| {
            for (key, value) in self.records.all() {
                let id = str::from_utf8(&key).ok().and_then(|key| key.strip_prefix(RECORD_PREFIX));
                if let Some(id) = id.and_then(|id| id.parse().ok())
                    && let Err(error) = self.restore_one(id, &value)
                {
                    tracing::error!(id, %error, "cannot restore a push subscription");
                }
            }
        });
    }

    fn restore_one(self: &Arc<Self>, id: u64, record: &[u8]) -> anyhow::Result<()> {
        let settings: Settings = serde_json::from_slice(record)?;
        self.enlist(id, &settings, usize::MAX)?;
        let pusher = Pusher::new(self, &self.broker, id, settings);
        self.pushers.spawn(pusher.inspect_err(|_| _ = self.forget(id))?.run());
        Ok(())
    }

    /// Resolves once shutdown has begun and the last push is over.
    pub(crate) async fn stopped(&self) {
        self.shutdown.begun().await;
        self.pushers.close();
        self.pushers.wait().await;
    }

    pub(crate) async fn next_message_id(&self) -> Result<u64, StorageFailure> {
        self.message_ids.next().await
    }

    pub(crate) fn list(&self) -> Vec<Subscription> {
        self.subscriptions.lock().values().cloned().collect()
    }

    pub(crate) async fn subscribe(
        self: &Arc<Self>,
        caller: &Broker,
        settings: Settings,
    ) -> Result<u64, SubscriptionError> {
        self.client(&settings).resolve().await?;
        let mut id = self.subscription_ids.next().await?;
        // Any client can declare a queue of such a name.
        while self.broker.queue_stats(&queue_name(id)).is_ok() {
            id = self.subscription_ids.next().await?;
        }
        self.enlist(id, &settings, self.policy.max_subscriptions)?;
        let stored = self.establish(caller, id, settings).inspect_err(|_| self.remove(id))?;
        stored.await?;
        Ok(id)
    }

    /// The record is written before the queue and removed after it, so that no crash leaves a
    /// queue that fills and that nobody knows of. The last receipt covers all that came before.
    fn establish(
        self: &Arc<Self>,
        caller: &Broker,
        id: u64,
        settings: Settings,
    ) -> Result<Receipt, BrokerError> {
        if settings.durable {
            let record = serde_json::to_vec(&settings).expect("settings are plain data");
            drop(self.records.put(record_key(id).as_bytes(), &record));
        }
        let (queue, binding) = (settings.queue(id), settings.binding());
        caller.declare_queue(&queue)?;
        let pusher = Pusher::new(self, caller, id, settings)?;
        let stored = caller.bind(&queue.name, &binding)?;
        self.pushers.spawn(pusher.run());
        Ok(stored)
    }

    pub(crate) async fn unsubscribe(
        &self,
        caller: &Broker,
        id: u64,
    ) -> Result<(), SubscriptionError> {
        if !self.subscriptions.lock().contains_key(&id) {
            return Err(SubscriptionError::Unknown(id));
        }
        let deleted = caller.delete_queue(&queue_name(id))?;
        Ok(self.forget(id).await.and(deleted.await)?)
    }

    fn client(&self, settings: &Settings) -> Client {
        Client::new(settings.url.address().clone(), Some(self.policy.allow.clone()))
    }

    fn enlist(&self, id: u64, settings: &Settings, limit: usize) -> Result<(), BrokerError> {
        let mut subscriptions = self.subscriptions.lock();
        if subscriptions.len() >= limit {
            return Err(BrokerError::LimitReached { setting: "max_subscriptions", limit });
        }
        let (settings, state) = (settings.clone(), State::Active);
        subscriptions.insert(id, Subscription { id, settings, state, last_failure: None });
        self.receipts.expect(id);
        Ok(())
    }

    fn show(&self, id: u64, state: State, last_failure: Option<Outcome>) {
        if let Some(subscription) = self.subscriptions.lock().get_mut(&id) {
            (subscription.state, subscription.last_failure) = (state, last_failure);
        }
    }

    fn remove(&self, id: u64) {
        drop(self.broker.delete_queue(&queue_name(id)));
        drop(self.forget(id));
    }

    /// For when its queue is gone, so that no new receipt can name it.
    fn forget(&self, id: u64) -> Receipt {
        let removed = self.subscriptions.lock().remove(&id);
        self.receipts.dismiss(id);
        match removed {
            Some(removed) if removed.settings.durable => {
                self.records.remove(record_key(id).as_bytes())
            }
            _ => Receipt::default(),
        }
    }
}

fn record_key(id: u64) -> String {
    format!("{RECORD_PREFIX}{id}")
}
