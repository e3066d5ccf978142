//! Which permissions each of the broker's calls needs.

use std::sync::Arc;

use postyard_types::spec::{BindingSpec, ExchangeSpec, QueueSpec};

use super::Broker;
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::access::{
    Action, Confinement, Grant, Identity, Login, LoginError, Resource, Role,
};
use crate::vhost::topology::Topology;
use crate::vhost::topology::permissions::{
    ReplyAddress, Use, checked_resource, refuse_routing_by_name,
};

impl Broker {
    /// Checks a password, and returns a handle for the same client with that user's permissions.
    /// A failure takes a second. With no users configured, `guest` logs in with `guest`.
    pub fn log_in(
        &self,
        user: &str,
        password: &[u8],
    ) -> impl Future<Output = Result<Self, LoginError>> + Send + use<> {
        let (mut broker, user, password) = (self.clone(), user.to_owned(), password.to_vec());
        async move {
            let peer = broker
                .client
                .as_ref()
                .and_then(|client| client.entry.info.lock().peer);
            let authenticator = &broker.instance.host.authenticator;
            broker.identity = authenticator
                .log_in(&user, &password, peer.map(|peer| peer.ip()))
                .await?;
            if let Identity::User(login) = &broker.identity {
                broker.update_client(|info| {
                    (info.user, info.has_lost_user) = (Some(Arc::clone(&login.name)), false);
                });
                broker.replace_weak_hash(&user, &password).await;
            }
            Ok(broker)
        }
    }

    /// A handle with whatever permissions this user has at the time, for work that outlasts their
    /// login. Only an admin's handle, or the process's own, can make one.
    pub fn acting_for(&self, user: &str) -> Result<Self, BrokerError> {
        self.check_admin()?;
        Ok(Self {
            identity: Login::identity(user, None),
            ..self.clone()
        })
    }

    /// A handle whose user's [topic permissions](crate::spec::TopicPermission) have this text for
    /// `{client_id}`.
    pub fn with_client_id(&self, id: &str) -> Self {
        let identity = self.user().map(|user| Login::identity(user, Some(id)));
        Self {
            identity: identity.unwrap_or_else(|| self.identity.clone()),
            ..self.clone()
        }
    }

    /// A handle for a protocol that has no login. Its [clients](Self::for_client) need none, and
    /// reach nothing else.
    pub fn confined(&self, protocol: &'static str, to: Confinement) -> Self {
        Self {
            identity: Identity::Confined(Arc::new((protocol, to))),
            ..self.clone()
        }
    }

    /// Whether it can do nothing until it [logs in](Self::log_in).
    pub fn needs_login(&self) -> bool {
        matches!(self.grant(), Grant::Nothing)
    }

    /// The user that it has logged in as.
    pub fn user(&self) -> Option<&str> {
        if let Identity::User(login) = &self.identity {
            Some(&login.name)
        } else {
            None
        }
    }

    /// Fails unless it acts for an administrator, or the broker has no users.
    pub fn check_admin(&self) -> Result<(), BrokerError> {
        self.check_role(Role::Administrator)
    }

    /// Fails unless its user has this role or one that includes it, or the broker has no users.
    pub fn check_role(&self, role: Role) -> Result<(), BrokerError> {
        let who = match self.grant() {
            grant if grant.has_role(role) => return Ok(()),
            Grant::Nothing => return Err(BrokerError::LoginRequired),
            _ if role == Role::Administrator => "an admin".into(),
            _ => format!("a user with the tag `{}`", role.tag()),
        };
        Err(BrokerError::AccessRefused(format!(
            "only {who} may do this"
        )))
    }

    /// Its user's tags. An `admin`, and anyone on a broker with no users, has `administrator`.
    pub fn tags(&self) -> Vec<String> {
        let (grant, administrator) = (self.grant(), Role::Administrator.tag().to_owned());
        let mut tags = if let Grant::User(user, _) = &grant {
            user.spec.tags.clone()
        } else {
            Vec::new()
        };
        if grant.has_role(Role::Administrator) && !tags.contains(&administrator) {
            tags.push(administrator);
        }
        tags
    }

    /// Fails unless it may have the messages that this binding would match. For a protocol that
    /// binds a queue of its own, through its own handle, on a client's behalf.
    pub fn check_binding_source(&self, binding: &BindingSpec) -> Result<(), BrokerError> {
        self.check_may_bind_from(&self.vhost.topology.read(), binding)
    }

    pub(super) fn grant(&self) -> Grant {
        self.instance
            .host
            .authenticator
            .grant(&self.identity, self.vhost())
    }

    /// Finds a queue, and checks that this handle may do `action` to it. With no action, any
    /// permission on it is enough.
    pub(super) fn permitted_queue(
        &self,
        topology: &Topology,
        name: &str,
        action: Option<Action>,
    ) -> Result<Destination, BrokerError> {
        let found = topology.graph.find_queue(name);
        let (grant, queue) = (
            self.grant(),
            topology.queue_resource(name, found.as_ref().ok().copied()),
        );
        let owner = |at| topology.graph.queue(at).and_then(|node| node.owner);
        match (
            action,
            ReplyAddress::find(topology, &grant, name.as_bytes()),
        ) {
            (None, Some(_)) => {}
            (Some(Action::Read), Some(ReplyAddress::Waiting(at)))
                if owner(at) == self.client_id() => {}
            (None, None) => grant.check_visible(queue)?,
            (Some(action), _) => grant.check(action, queue)?,
        }
        let at = found?;
        match owner(at).zip(self.client_id()) {
            Some((owner, client)) if owner != client => Err(BrokerError::QueueLocked(name.into())),
            _ => Ok(at),
        }
    }

    /// Finds an exchange that this handle may see. Everyone sees those that lead to queues by name.
    pub(super) fn visible_exchange(
        &self,
        topology: &Topology,
        name: &str,
    ) -> Result<Destination, BrokerError> {
        let grant = self.grant();
        if !matches!(grant, Grant::User(_, Some(_))) || !topology.graph.routes_by_queue_name(name) {
            grant.check_visible(Resource::Exchange(name))?;
        }
        topology.graph.find_exchange(name.as_bytes())
    }

    pub(super) fn check_may_create_queue(
        &self,
        topology: &Topology,
        spec: &QueueSpec,
    ) -> Result<(), BrokerError> {
        let queue = Resource::Queue {
            name: spec.name.as_bytes(),
            is_stream: spec.is_stream(),
        };
        self.grant().check(Action::Configure, queue)?;
        let Some(dead_letter) = &spec.dead_letter else {
            return Ok(());
        };
        self.grant().check(Action::Read, queue)?;
        self.check_may_forward_to(topology, &dead_letter.exchange, dead_letter.key.as_deref())
    }

    pub(super) fn check_may_create_exchange(
        &self,
        topology: &Topology,
        spec: &ExchangeSpec,
    ) -> Result<(), BrokerError> {
        let (grant, exchange) = (self.grant(), Resource::Exchange(&spec.name));
        grant.check(Action::Configure, exchange)?;
        if topology.graph.find_type(&spec.kind)?.routes_by_queue_name() {
            grant.check(Action::Write, Resource::EveryQueue)?;
        }
        refuse_routing_by_name(topology, spec)?;
        let Some(alternate) = &spec.alternate else {
            return Ok(());
        };
        grant.check(Action::Read, exchange)?;
        self.check_may_forward_to(topology, alternate, None)
    }

    /// Finds a queue, and checks that this handle may add or remove this binding of it.
    pub(super) fn permitted_binding(
        &self,
        topology: &Topology,
        queue: &str,
        binding: &BindingSpec,
    ) -> Result<Destination, BrokerError> {
        let found = self.permitted_queue(topology, queue, Some(Action::Write));
        // RabbitMQ checks both permissions before it looks for the queue.
        if found.is_ok() || self.grant().follows_rabbitmq() {
            self.check_may_bind_from(topology, binding)?;
        }
        found
    }

    pub(super) fn check_may_bind_from(
        &self,
        topology: &Topology,
        binding: &BindingSpec,
    ) -> Result<(), BrokerError> {
        let grant = self.grant();
        grant.check(
            Action::Read,
            checked_resource(
                topology,
                &grant,
                Use::BindFrom,
                &binding.exchange,
                Some(&binding.key),
            ),
        )
    }

    /// Fails unless this handle may have messages forwarded to an exchange, with this key or with
    /// any.
    pub(super) fn check_may_forward_to(
        &self,
        topology: &Topology,
        exchange: &str,
        key: Option<&[u8]>,
    ) -> Result<(), BrokerError> {
        let grant = self.grant();
        grant.check(
            Action::Write,
            checked_resource(topology, &grant, Use::ForwardTo, exchange, key),
        )
    }
}
