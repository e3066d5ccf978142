//! Who a handle acts for.

use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use parking_lot::Mutex;

use postyard_types::cbor;
use postyard_types::table::Table;

use super::{Broker, Instance};
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::access::{Identity, Role};
use crate::host::clients::{ChannelInfo, ClientEntry, ClientId, ClientInfo, ClientRecord};
use crate::host::scope::Scope;
use crate::settings::{Footprint, cut_to_name};
use crate::vhost::topology::Topology;

const MAX_PROPERTY_BYTES: usize = 8192;

pub(super) struct Client {
    pub(super) id: ClientId,
    pub(super) entry: Arc<ClientEntry>,
    /// The names of its exclusive queues, by virtual host.
    owned: Mutex<BTreeMap<Arc<str>, BTreeSet<String>>>,
    admission: Mutex<Option<Admission>>,
    broker: Arc<Instance>,
}

/// Counts as one of a virtual host's connections until it is dropped.
struct Admission(Arc<Scope>);

impl Drop for Admission {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Broker {
    /// A handle that acts for one client. If there are users, it can do nothing until it
    /// [logs in](Self::log_in), unless this handle is [confined](Self::confined). It cannot
    /// use other clients' exclusive queues, and its own are deleted when it and its clones are dropped.
    pub fn for_client(&self, protocol: &'static str, peer: Option<SocketAddr>) -> Self {
        let (id, entry) = self
            .instance
            .host
            .clients
            .add(protocol, peer, &self.vhost.scope.name);
        let identity = if matches!(self.identity, Identity::Confined(_)) {
            self.identity.clone()
        } else {
            Identity::Anonymous
        };
        let client = Client {
            id,
            entry,
            owned: Mutex::default(),
            admission: Mutex::default(),
            broker: Arc::clone(&self.instance),
        };
        Self {
            client: Some(Arc::new(client)),
            identity,
            ..self.clone()
        }
    }

    /// A handle with this one's permissions, whose consumers and exclusive queues are those of
    /// another handle's client. It is for what a protocol sets up itself to serve that client.
    pub fn on_behalf_of(&self, client: &Self) -> Self {
        Self {
            client: client.client.clone(),
            ..self.clone()
        }
    }

    /// The number of the client that this handle acts for. No other in this process has it.
    pub fn client_id(&self) -> Option<u64> {
        self.client.as_ref().map(|client| client.id)
    }

    /// Makes this handle's client one of its virtual host's connections, in place of any other's.
    /// Call it after the login. It fails if the user may not use the virtual host, or that has
    /// `max_connections`. An admitted client is [closed](Self::poll_closed) if the virtual host is deleted.
    pub fn admit(&self) -> Result<(), BrokerError> {
        if !self.grant().has_access() {
            return Err(self.vhost_refusal(self.vhost()));
        }
        let (Some(client), scope) = (&self.client, &self.vhost.scope) else {
            return Ok(());
        };
        if client.entry.info.lock().has_lost_user {
            return Err(self.vhost_refusal(self.vhost()));
        }
        let limit = self.vhost.topology.read().settings.limits.max_connections;
        let current = &mut *client.admission.lock();
        if !current.as_ref().is_some_and(|it| Arc::ptr_eq(&it.0, scope)) {
            let others = scope.connections.fetch_add(1, Ordering::Relaxed);
            let admission = Admission(Arc::clone(scope));
            BrokerError::check_limit(
                "the virtual host's max_connections",
                others + 1,
                limit.unwrap_or(usize::MAX),
            )?;
            *current = Some(admission);
            let info = &mut *client.entry.info.lock();
            (info.vhost, info.is_admitted) = (Arc::clone(&scope.name), true);
        }
        // This comes last, because a deletion looks for clients only after it has taken effect.
        scope.check_exists()
    }

    /// Ready, with the reason, once the broker wants this handle's client disconnected. Only the task
    /// that polled last is woken.
    #[inline]
    pub fn poll_closed(&self, cx: &mut Context<'_>) -> Poll<Arc<str>> {
        self.client
            .as_ref()
            .map_or(Poll::Pending, |client| client.entry.poll_closed(cx))
    }

    /// [`poll_closed`](Self::poll_closed) as a future.
    pub async fn closed(&self) -> Arc<str> {
        poll_fn(|cx| self.poll_closed(cx)).await
    }

    /// Has a client disconnected. A user who is not an administrator can close only their own.
    pub fn close_client(&self, id: u64, reason: &str) -> Result<(), BrokerError> {
        let may_close = self.client_filter(Role::Administrator);
        let found = self.instance.host.clients.get(id);
        found
            .filter(|client| may_close(&client.info.lock()))
            .ok_or(BrokerError::NoSuchClient(id))?
            .close(cut_to_name(reason));
        Ok(())
    }

    /// The connected clients of all virtual hosts, oldest first. A user without the `monitoring` role
    /// sees only their own.
    pub fn clients(&self) -> Vec<ClientInfo> {
        let clients = self
            .instance
            .host
            .clients
            .find(self.client_filter(Role::Monitoring));
        clients.iter().map(|client| client.describe()).collect()
    }

    /// Keeps what this handle's client says of itself, to be shown. A name is cut at 255 bytes, and
    /// properties are left out once there are 8 KiB of them.
    pub fn describe_client(&self, name: Option<&str>, properties: Table) {
        let mut bytes = 0;
        let kept = properties.iter().filter(|(key, value)| {
            bytes += key.len() + value.size();
            bytes <= MAX_PROPERTY_BYTES
        });
        let properties: Table = kept.map(|(key, value)| (key, value.clone())).collect();
        self.update_client(|info| {
            info.name = name.map(|name| cut_to_name(name).into());
            if info.details.is_some() || !properties.is_empty() {
                let mut encoded = Vec::new();
                cbor::encode(&properties, &mut encoded);
                info.details.get_or_insert_default().properties = encoded[..].into();
            }
        });
    }

    /// Keeps the state of one of the client's channels, to be shown. `None` says that it has closed.
    pub fn set_channel(&self, number: u16, channel: Option<ChannelInfo>) {
        self.update_client(|info| {
            let channels = &mut info.details.get_or_insert_default().channels;
            match channel {
                Some(channel) => _ = channels.insert(number, channel),
                None => _ = channels.remove(&number),
            }
        });
    }

    pub(super) fn update_client(&self, update: impl FnOnce(&mut ClientRecord)) {
        if let Some(client) = &self.client {
            update(&mut client.entry.info.lock());
        }
    }

    /// Accepts the user's own clients or, if they have this role, all.
    fn client_filter(&self, role: Role) -> impl Fn(&ClientRecord) -> bool {
        let has_role = self.grant().has_role(role);
        move |client| has_role || self.user().is_some() && client.user.as_deref() == self.user()
    }
}

impl Client {
    /// Records an exclusive queue. Whenever the count doubles, it forgets those that are deleted.
    pub(super) fn own(&self, name: &str, topology: &Topology) {
        let mut all = self.owned.lock();
        let owned = all.entry(Arc::clone(&topology.scope.name)).or_default();
        if owned.insert(name.to_owned()) && owned.len().is_power_of_two() {
            owned.retain(|name| self.find_own(name, topology).is_some());
        }
    }

    fn find_own(&self, name: &str, topology: &Topology) -> Option<Destination> {
        let at = topology.graph.find_queue(name).ok()?;
        (topology.graph.queue(at)?.owner == Some(self.id)).then_some(at)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.broker.host.clients.remove(self.id);
        for (vhost, names) in std::mem::take(self.owned.get_mut()) {
            let Some(vhost) = self.broker.vhost(&vhost) else {
                continue;
            };
            for name in names {
                let mut topology = vhost.topology.write();
                if let Some(at) = self.find_own(&name, &topology) {
                    topology.delete(at);
                    drop(topology.record(false));
                }
            }
        }
    }
}
