//! The sessions of one virtual host, by client id: who has each, and when it begins and ends.
//!
//! The lock here comes before the topology's, so none of this may be called while a batch is open.

use std::collections::HashMap;
use std::sync::Arc;

use broker_core::Broker;
use broker_core::net::Shutdown;
use broker_core::spec::{BindingSpec, QueueSpec};
use parking_lot::Mutex;
use thin_vec::ThinVec;
use tokio::sync::oneshot;

use super::offline::Offline;
use super::store::{self, Stored};
use super::{Inflight, Session, Subscriptions, Will, queue_name};
use crate::listener::Shared;
use crate::message::now_ms;
use crate::wire::{Reason, Refusal};

/// The reason for which a connection is [closed](Broker::close_client) to make way for another.
pub(crate) const TAKEN_OVER: &str = "another connection has taken over the session";

/// Every connected session and every timer of an offline one holds this, which keeps it alive.
pub(crate) struct Registry {
    /// A handle in the virtual host that may do everything.
    pub(crate) broker: Broker,
    pub(super) shutdown: Shutdown,
    pub(super) table: Mutex<Table>,
}

#[derive(Default)]
pub(super) struct Table {
    pub(super) sessions: HashMap<Arc<str>, Entry>,
    /// How many sessions are in each shared subscription, by the name of its queue.
    pub(super) members: HashMap<String, usize>,
}

pub(super) struct Entry {
    pub(super) user: Option<Box<str>>,
    pub(super) is_durable: bool,
    /// The queues of its shared subscriptions.
    pub(super) shares: ThinVec<String>,
    pub(super) presence: Presence,
}

pub(super) enum Presence {
    Online {
        /// The [number](Broker::client_id) of the connection.
        connection: u64,
        /// Dropping these wakes the connections that wait for it to make way.
        waiting: ThinVec<oneshot::Sender<()>>,
    },
    Offline(Box<Offline>),
}

/// What a client asks for in CONNECT.
pub(crate) struct Request {
    pub(crate) id: Arc<str>,
    pub(crate) clean_start: bool,
    pub(crate) expiry_seconds: u32,
    pub(crate) window: u16,
    pub(crate) will: Option<Box<Will>>,
}

pub(crate) enum Opened {
    Session {
        session: Box<Session>,
        is_resumed: bool,
    },
    /// Another connection has the session, and has been told to go. Ask again once this resolves.
    Busy(oneshot::Receiver<()>),
}

impl Registry {
    pub(crate) fn of(broker: &Broker, shutdown: &Shutdown) -> Arc<Self> {
        broker.plugin_state(|| Self {
            broker: broker.clone(),
            shutdown: shutdown.clone(),
            table: Mutex::default(),
        })
    }

    /// Begins or resumes a session. What it stores is not yet durable.
    pub(crate) fn open(
        self: &Arc<Self>,
        request: &mut Request,
        client: &Broker,
        listener: &Arc<Shared>,
    ) -> Result<Opened, Refusal> {
        let (id, options, mut table) = (&request.id, &listener.options, self.table.lock());
        let is_full = table.sessions.len() >= options.max_sessions;
        let is_resumed = match table.sessions.get_mut(id) {
            None if is_full => {
                return Err(Reason::QuotaExceeded.because(format_args!(
                    "limit reached: max_sessions is {}",
                    options.max_sessions
                )));
            }
            None => false,
            Some(entry) if entry.user.is_some() && entry.user.as_deref() != client.user() => {
                return Err(
                    Reason::NotAuthorized.because("another user has a session with this client id")
                );
            }
            Some(Entry {
                presence:
                    Presence::Online {
                        connection,
                        waiting,
                    },
                ..
            }) => {
                let (sender, receiver) = oneshot::channel();
                waiting.retain(|other| !other.is_closed());
                waiting.push(sender);
                drop(self.broker.close_client(*connection, TAKEN_OVER));
                return Ok(Opened::Busy(receiver));
            }
            Some(Entry {
                presence: Presence::Offline(offline),
                ..
            }) => !request.clean_start && offline.can_resume(&options.exchange),
        };
        if !is_resumed {
            self.end(&mut table, id);
        }
        let mut session = Box::new(Session {
            id: Arc::clone(id),
            listener: Arc::clone(listener),
            registry: Arc::clone(self),
            client: client.clone(),
            is_durable: is_resumed || request.expiry_seconds > 0,
            expiry_seconds: request.expiry_seconds,
            will: None,
            subscriptions: Subscriptions::default(),
            consumer: None,
            shares: ThinVec::new(),
            received: Default::default(),
            inflight: Inflight::new(request.window),
            reply_keys: ThinVec::new(),
        });
        let entry = Entry {
            user: client.user().map(Into::into),
            is_durable: session.is_durable,
            shares: table
                .sessions
                .remove(id)
                .map(|old| old.shares)
                .unwrap_or_default(),
            presence: Presence::Online {
                connection: client.client_id().unwrap_or_default(),
                waiting: ThinVec::new(),
            },
        };
        table.sessions.insert(Arc::clone(id), entry);
        drop(table);

        if let Err(refusal) = session.load() {
            if !is_resumed {
                session.expiry_seconds = 0;
            }
            session.close();
            return Err(refusal);
        }
        session.will = request.will.take();
        Ok(Opened::Session {
            session,
            is_resumed,
        })
    }

    /// Ends a session, if there is one: publishes a will that still waits, and deletes the rest.
    pub(super) fn end(&self, table: &mut Table, id: &str) {
        // Even with no session there may be a queue, from an import, which a new one must not adopt.
        if self.broker.queue(&queue_name(id)).is_ok() {
            drop(self.broker.delete_queue(&queue_name(id)));
        }
        let Some(entry) = table.sessions.remove(id) else {
            return;
        };
        if let Presence::Offline(mut offline) = entry.presence {
            offline.publish_will(self, id);
        }

        if entry.is_durable {
            drop(store::update(&mut self.broker.batch(), id, |entries| {
                entries.remove_all()
            }));
        }

        for queue in &entry.shares {
            self.remove_member(table, queue);
        }
    }

    /// Makes a session a member of the shared subscription that has this queue.
    pub(super) fn join(
        &self,
        id: &str,
        queue: &QueueSpec,
        binding: &BindingSpec,
    ) -> Result<(), Refusal> {
        let Table { sessions, members } = &mut *self.table.lock();
        if let Some(entry) = sessions
            .get_mut(id)
            .filter(|entry| !entry.shares.contains(&queue.name))
        {
            entry.shares.push(queue.name.clone());
            *members.entry(queue.name.clone()).or_default() += 1;
        }
        self.broker.declare_queue(queue)?;
        drop(self.broker.bind(&queue.name, binding)?);
        Ok(())
    }

    pub(super) fn leave(&self, id: &str, queue: &str) {
        let mut table = self.table.lock();
        if let Some(entry) = table.sessions.get_mut(id)
            && let Some(index) = entry.shares.iter().position(|joined| joined == queue)
        {
            entry.shares.swap_remove(index);
            self.remove_member(&mut table, queue);
        }
    }

    fn remove_member(&self, table: &mut Table, queue: &str) {
        match table.members.get_mut(queue) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                table.members.remove(queue);
                drop(self.broker.delete_queue(queue));
            }
        }
    }
}

impl Session {
    /// Marks a durable session as connected, and takes up what is stored of it.
    fn load(&mut self) -> Result<(), Refusal> {
        if !self.is_durable {
            return Ok(());
        }
        let record = self.record(None);
        let Stored {
            subscriptions,
            received,
            sent,
            ..
        } = store::update(&mut self.registry.broker.batch(), &self.id, |entries| {
            entries.put_record(&record);
            entries.set_will(None);
            entries.load()
        })?;
        self.received.extend(received);
        self.inflight.resume(&sent);
        self.open_queue()?;
        self.resume_subscriptions(&subscriptions)
    }

    /// The connection is over. The session ends, or goes offline.
    pub(crate) fn close(mut self: Box<Self>) {
        // What the client has not acknowledged must be back before another connection consumes.
        self.consumer = None;
        self.shares.clear();
        let (registry, listener) = (&self.registry, &self.listener);
        let is_kept = self.is_durable && self.expiry_seconds > 0;
        let queue = registry
            .broker
            .watch_queue(&queue_name(&self.id))
            .ok()
            .filter(|_| is_kept);
        let publish = |will: Box<Will>| {
            will.publish(
                self.client.clone(),
                &listener.options.exchange,
                &listener.retained,
            )
        };
        let mut will = self.will.take();
        if let Some(will) = will.take_if(|will| queue.is_none() || will.delay_seconds() == 0) {
            publish(will);
        }
        let mut table = registry.table.lock();
        let (Some(queue), Some(entry)) = (queue, table.sessions.get_mut(&self.id)) else {
            will.into_iter().for_each(publish);
            return registry.end(&mut table, &self.id);
        };
        let record = self.record(Some(now_ms()));
        let store = |will: Option<&Will>| {
            store::update(&mut registry.broker.batch(), &self.id, |entries| {
                entries.put_record(&record);
                entries.set_will(will);
            })
        };
        // A will that is not stored would wait outside every memory limit, so it does not wait.
        if store(will.as_deref()).is_err()
            && let Some(will) = will.take()
        {
            publish(will);
            drop(store(None));
        }
        entry.presence =
            registry.go_offline(&self.id, record, will, listener.retained.clone(), queue);
    }
}
