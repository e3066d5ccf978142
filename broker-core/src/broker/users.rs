//! The broker's calls about users. Only an administrator may make them.

use std::sync::Arc;

use postyard_types::spec::UserSpec;

use super::Broker;
use super::administration::Plan;
use crate::error::BrokerError;
use crate::host::access::UserInfo;

impl Broker {
    /// Every user, in order of name.
    pub fn users(&self) -> Result<Vec<UserInfo>, BrokerError> {
        self.check_admin()?;
        let users = self.instance.host.authenticator.users();
        let all = users.iter().map(|user| UserInfo {
            spec: Arc::clone(&user.spec),
            is_listed: users.is_listed(&user.spec.name),
        });
        Ok(all.collect())
    }

    /// The Argon2id hash of a password, for a user's `password_hash`. It waits its turn among logins.
    pub async fn hash_password(&self, password: &[u8]) -> Result<String, BrokerError> {
        self.check_admin()?;
        Ok(self.instance.host.authenticator.hash(password).await?)
    }

    /// Creates or replaces a user, and returns whether they are new. From the first user on, every
    /// client of a protocol that has logins must log in, for good.
    ///
    /// Of a user that the file lists, only the permissions in virtual hosts that it does not name can change.
    pub async fn put_user(&self, spec: &UserSpec) -> Result<bool, BrokerError> {
        self.check_admin()?;
        let spec = spec.clone();
        self.administer(move |broker| broker.replace_user(&spec))
            .await
    }

    /// Like [`put_user`](Self::put_user), for a user who exists. No other change comes between reading
    /// them and writing them.
    pub async fn update_user(
        &self,
        name: &str,
        update: impl FnOnce(&mut UserSpec) + Send + 'static,
    ) -> Result<(), BrokerError> {
        self.check_admin()?;
        let name = name.to_owned();
        self.administer(move |broker| broker.change_user(name, update))
            .await
    }

    /// Deletes a user, and closes their connections. Returns whether there was one.
    pub async fn delete_user(&self, name: &str) -> Result<bool, BrokerError> {
        self.check_admin()?;
        let name = name.to_owned();
        self.administer(move |broker| {
            let mut plan = broker.plan();
            let existed = plan.users().remove(&name)?;
            plan.apply()?;
            broker.instance.host.clients.dismiss_user(&name);
            Ok(existed)
        })
        .await
    }

    /// After a good login, gives a stored user who has one of RabbitMQ's hashes an Argon2id one.
    pub(super) async fn replace_weak_hash(&self, name: &str, password: &[u8]) {
        let (authenticator, name) = (&self.instance.host.authenticator, name.to_owned());
        let users = authenticator.users();
        let Some(user) = users
            .get(&name)
            .filter(|user| user.has_weak_hash() && !users.is_listed(&name))
        else {
            return;
        };
        // When a pool of connections logs in at once, only the first does this.
        if !user.begin_rehash() {
            return;
        }
        let Ok(strong) = authenticator.hash(password).await else {
            return;
        };
        let weak = user.spec.password_hash.clone();
        let update = move |spec: &mut UserSpec| {
            if spec.password_hash == weak {
                spec.password_hash = strong;
            }
        };
        // The login does not wait for the disk, which may be full.
        let broker = Self::internal(Arc::clone(&self.instance));
        self.instance
            .host
            .spawn(async move { _ = broker.update_user(&name, update).await });
    }

    fn change_user(
        &self,
        name: String,
        update: impl FnOnce(&mut UserSpec),
    ) -> Result<(), BrokerError> {
        let current = self
            .instance
            .host
            .authenticator
            .users()
            .get(&name)
            .map(|user| UserSpec::clone(&user.spec));
        let mut spec = current.ok_or_else(|| BrokerError::NoSuchUser(name.clone()))?;
        update(&mut spec);
        spec.name = name;
        self.replace_user(&spec).map(drop)
    }

    fn replace_user(&self, spec: &UserSpec) -> Result<bool, BrokerError> {
        let mut plan = self.plan();
        let is_new = plan.put_user(spec)?;
        plan.apply().map(|()| is_new)
    }
}

impl Plan<'_> {
    /// Returns whether the user is new.
    pub(super) fn put_user(&mut self, spec: &UserSpec) -> Result<bool, BrokerError> {
        let before = self
            .users()
            .get(&spec.name)
            .map(|user| Arc::clone(&user.spec));
        let mut added = spec.vhosts.keys().filter(|name| {
            before
                .as_ref()
                .is_none_or(|it| !it.vhosts.contains_key(*name))
        });
        added.try_for_each(|name| self.check_vhost(name))?;
        let limit = self.broker.instance.host.limits.max_users;
        let is_new = self.users().put(spec)?;
        BrokerError::check_limit(
            "max_users",
            if is_new {
                self.users().stored_count()
            } else {
                0
            },
            limit,
        )?;
        Ok(is_new)
    }
}
