//! The clients that are connected.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::SystemTime;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use postyard_types::cbor;
use postyard_types::table::Table;

pub(crate) type ClientId = u64;

/// A connected client.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClientInfo {
    /// Its [number](crate::Broker::client_id).
    pub id: u64,
    /// The protocol that it speaks.
    pub protocol: &'static str,
    /// Its address, if it has one.
    pub peer: Option<SocketAddr>,
    /// The user that it last logged in as.
    pub user: Option<Arc<str>>,
    /// When it connected.
    pub since: SystemTime,
    /// The virtual host that has admitted it, or else its listener's.
    pub vhost: Arc<str>,
    /// Whether it has been [admitted](crate::Broker::admit).
    pub is_admitted: bool,
    /// What it calls itself.
    pub name: Option<String>,
    /// What else it says of itself, such as its library and version.
    pub properties: Table,
    /// Its channels by number, if its protocol has channels.
    pub channels: BTreeMap<u16, ChannelInfo>,
}

/// One of the independent conversations within a connection.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelInfo {
    /// The prefetch for each new consumer, or 0 for no limit.
    pub prefetch: u64,
    /// The prefetch for all of its consumers together, or 0 for no limit.
    pub global_prefetch: u64,
    /// Whether its publishes are confirmed.
    pub confirms: bool,
    /// Whether it uses transactions.
    pub transactional: bool,
}

/// What is kept of a client. It is smaller than [`ClientInfo`], which says what the fields mean.
pub(crate) struct ClientRecord {
    protocol: &'static str,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) user: Option<Arc<str>>,
    since: SystemTime,
    pub(crate) vhost: Arc<str>,
    pub(crate) is_admitted: bool,
    /// Whether its user has been deleted since it logged in.
    pub(crate) has_lost_user: bool,
    pub(crate) name: Option<Box<str>>,
    pub(crate) details: Option<Box<Details>>,
}

/// What only some protocols say of their clients.
#[derive(Clone, Default)]
pub(crate) struct Details {
    /// The client's properties in CBOR, which takes less memory than a [`Table`].
    pub(crate) properties: Box<[u8]>,
    pub(crate) channels: BTreeMap<u16, ChannelInfo>,
}

/// One client, as both its own handles and the list of clients have it.
pub(crate) struct ClientEntry {
    id: ClientId,
    pub(crate) info: Mutex<ClientRecord>,
    close_reason: OnceLock<Arc<str>>,
    waker: AtomicWaker,
}

impl ClientEntry {
    pub(crate) fn describe(&self) -> ClientInfo {
        let info = self.info.lock();
        let details = info.details.as_deref().cloned().unwrap_or_default();
        ClientInfo {
            id: self.id,
            protocol: info.protocol,
            peer: info.peer,
            user: info.user.clone(),
            since: info.since,
            vhost: Arc::clone(&info.vhost),
            is_admitted: info.is_admitted,
            name: info.name.as_deref().map(Into::into),
            properties: cbor::decode(&details.properties).unwrap_or_default(),
            channels: details.channels,
        }
    }

    /// Asks the client's protocol to disconnect it.
    pub(crate) fn close(&self, reason: &str) {
        let _ = self.close_reason.set(reason.into());
        self.waker.wake();
    }

    #[inline]
    pub(crate) fn poll_closed(&self, cx: &Context<'_>) -> Poll<Arc<str>> {
        self.waker.register(cx.waker());
        self.close_reason
            .get()
            .cloned()
            .map_or(Poll::Pending, Poll::Ready)
    }
}

#[derive(Default)]
pub(crate) struct Clients(Mutex<BTreeMap<ClientId, Arc<ClientEntry>>>);

impl Clients {
    pub(crate) fn add(
        &self,
        protocol: &'static str,
        peer: Option<SocketAddr>,
        vhost: &Arc<str>,
    ) -> (ClientId, Arc<ClientEntry>) {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Ordering::Relaxed) + 1;
        tracing::debug!(id, protocol, ?peer, "a client connected");
        let info = ClientRecord {
            protocol,
            peer,
            user: None,
            since: SystemTime::now(),
            vhost: Arc::clone(vhost),
            is_admitted: false,
            has_lost_user: false,
            name: None,
            details: None,
        };
        let entry = Arc::new(ClientEntry {
            id,
            info: Mutex::new(info),
            close_reason: OnceLock::new(),
            waker: AtomicWaker::new(),
        });
        self.0.lock().insert(id, Arc::clone(&entry));
        (id, entry)
    }

    pub(crate) fn remove(&self, id: ClientId) {
        self.0.lock().remove(&id);
    }

    pub(crate) fn get(&self, id: ClientId) -> Option<Arc<ClientEntry>> {
        self.0.lock().get(&id).cloned()
    }

    /// The wanted clients, oldest first.
    pub(crate) fn find(&self, is_wanted: impl Fn(&ClientRecord) -> bool) -> Vec<Arc<ClientEntry>> {
        let clients = self.0.lock();
        clients
            .values()
            .filter(|client| is_wanted(&client.info.lock()))
            .cloned()
            .collect()
    }

    /// Closes a deleted user's admitted clients. The others cannot be admitted until they log in
    /// again, or they would get the permissions of a new user of that name.
    pub(crate) fn dismiss_user(&self, name: &str) {
        for client in self.find(|client| client.user.as_deref() == Some(name)) {
            let mut info = client.info.lock();
            info.has_lost_user = true;
            if info.is_admitted {
                client.close("the user was deleted");
            }
        }
    }

    /// Closes the wanted clients.
    pub(crate) fn close(&self, reason: &str, is_wanted: impl Fn(&ClientRecord) -> bool) {
        for client in self.find(is_wanted) {
            client.close(reason);
        }
    }
}
