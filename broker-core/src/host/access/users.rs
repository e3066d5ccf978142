//! All users: those that the file lists, and those that were made at run time.
//!
//! What the file says of a user is the file's. Such a user can still be given permissions, at run time,
//! in virtual hosts that their entry does not name. Those are stored as a user with no `password_hash`.

use std::collections::BTreeMap;
use std::sync::Arc;

use postyard_store::Namespace;
use postyard_types::spec::UserSpec;
use postyard_types::table::OptionError;

use super::UserConfig;
use super::user::User;
use crate::error::BrokerError;
use crate::host::committer::CommitGuard;
use crate::host::scope::{Scope, records};
use crate::settings::each_unique;

const USER_KEY: &str = "user/";
/// The record that changes whenever a user does, and that never goes away.
const VERSION_KEY: &str = "users";

/// A user.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct UserInfo {
    /// Their settings, with the hash of their password.
    pub spec: Arc<UserSpec>,
    /// Whether the configuration file lists them.
    pub is_listed: bool,
}

/// A change is made to a copy, which then replaces the original.
#[derive(Default, Clone)]
pub(crate) struct Users {
    listed: BTreeMap<String, Arc<UserSpec>>,
    stored: BTreeMap<String, Arc<UserSpec>>,
    current: BTreeMap<String, Arc<User>>,
    /// `None` until a user has been stored.
    pub(super) version: Option<u64>,
    /// The names whose stored records [`record`](Self::record) must write.
    changed: Vec<String>,
    /// Whether [`record`](Self::record) must write a version even if no user has changed.
    is_closing: bool,
}

impl Users {
    pub(crate) fn new(configs: &[UserConfig]) -> Result<Self, OptionError> {
        let mut users = Self::default();
        each_unique("users", configs, UserConfig::name, |_, config| {
            let user = User::new(config.to_spec()?)?;
            users
                .listed
                .insert(user.spec.name.clone(), Arc::clone(&user.spec));
            users.current.insert(user.spec.name.clone(), Arc::new(user));
            Ok(())
        })?;
        Ok(users)
    }

    pub(crate) fn stored_version(root: &Namespace) -> Option<u64> {
        records(root, VERSION_KEY).pop()
    }

    /// What is stored of users, to be [added](Self::with_stored) once the store is unlocked.
    pub(crate) fn read_stored(root: &Namespace) -> Self {
        let specs = records::<UserSpec>(root, USER_KEY).into_iter();
        Self {
            stored: specs
                .map(|spec| (spec.name.clone(), Arc::new(spec)))
                .collect(),
            version: Self::stored_version(root),
            ..Self::default()
        }
    }

    /// These users of the file, with the stored users of `other`.
    pub(crate) fn with_stored(mut self, other: &Self) -> Self {
        let before = std::mem::replace(&mut self.stored, other.stored.clone());
        self.version = other.version;
        for name in before.keys().chain(other.stored.keys()) {
            if let Err(error) = self.refresh(name) {
                tracing::error!(user = name, "a stored user cannot be used: {error}");
            }
        }
        self
    }

    /// Whether every client may do everything.
    pub(crate) fn is_open(&self) -> bool {
        self.listed.is_empty() && self.version.is_none()
    }

    pub(crate) fn is_listed(&self, name: &str) -> bool {
        self.listed.contains_key(name)
    }

    pub(crate) fn has_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    pub(crate) fn stored_count(&self) -> usize {
        self.stored.len()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Arc<User>> {
        self.current.get(name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<User>> {
        self.current.values()
    }

    pub(crate) fn warn_of_weak_hashes(&self) {
        if let count @ 1.. = self.iter().filter(|user| user.has_weak_hash()).count() {
            tracing::warn!(
                users = count,
                "RabbitMQ's password hashes are weak; replace those in the file with `postyard hash-password`"
            );
        }
    }

    /// Creates or replaces a user, and returns whether they are new.
    pub(crate) fn put(&mut self, spec: &UserSpec) -> Result<bool, BrokerError> {
        let before = self.get(&spec.name);
        let is_new = before.is_none();
        if before.is_some_and(|before| *before.spec == *spec) {
            return Ok(false);
        }
        let stored = match self.listed.get(&spec.name) {
            Some(listed) => additions_to(listed, spec)?,
            None if spec.password_hash.is_empty() => {
                return Err(OptionError::new(
                    "password_hash",
                    "it is empty; `none` means no password",
                )
                .into());
            }
            None => spec.clone(),
        };
        self.stored.insert(spec.name.clone(), Arc::new(stored));
        self.changed.push(spec.name.clone());
        self.refresh(&spec.name)?;
        Ok(is_new)
    }

    /// Removes a user, and returns whether there was one.
    pub(crate) fn remove(&mut self, name: &str) -> Result<bool, BrokerError> {
        if self.is_listed(name) {
            return Err(BrokerError::listed("user", name));
        }
        self.changed
            .extend(self.stored.remove(name).map(|_| name.to_owned()));
        Ok(self.current.remove(name).is_some())
    }

    /// Removes the stored permissions in a virtual host, so that a later one of that name has none.
    pub(crate) fn forget_vhost(&mut self, vhost: &str) -> Result<(), OptionError> {
        let affected = self
            .stored
            .iter_mut()
            .filter(|(_, spec)| spec.vhosts.contains_key(vhost));
        for (name, spec) in affected {
            Arc::make_mut(spec).vhosts.remove(vhost);
            self.changed.push(name.clone());
        }
        self.changed
            .clone()
            .iter()
            .try_for_each(|name| self.refresh(name))
    }

    /// Deletes each stored user whose name the file has taken, so that an old password cannot come back.
    /// Also deletes the permissions of users that the file no longer lists.
    pub(crate) fn drop_superseded(&mut self) {
        let is_superseded = |name: &String, spec: &mut Arc<UserSpec>| {
            self.listed.contains_key(name) != spec.password_hash.is_empty()
        };
        for (name, _) in self.stored.extract_if(.., is_superseded) {
            tracing::warn!(
                user = name,
                "deleting what is stored of a user whom the file has added or removed"
            );
            self.changed.push(name);
        }
    }

    /// If the file has users, has the store say that the broker is not open. A cluster then stays
    /// closed when a node whose file has none takes over.
    pub(crate) fn close_for_good(&mut self) {
        self.is_closing = self.has_listed() && self.version.is_none();
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.is_closing || !self.changed.is_empty()
    }

    /// Submits the changes to the journal.
    pub(crate) fn record(&mut self, root: &Scope, journal: &mut CommitGuard<'_>) {
        if self.has_changes() {
            (self.version, self.is_closing) = (Some(fastrand::u64(..)), false);
            root.put_record(journal, VERSION_KEY, self.version.as_ref());
        }
        for name in self.changed.drain(..) {
            root.put_record(
                journal,
                &format!("{USER_KEY}{name}"),
                self.stored.get(&name).map(|spec| &**spec),
            );
        }
    }

    /// Combines what the file and the store say of one user.
    fn refresh(&mut self, name: &str) -> Result<(), OptionError> {
        let spec = match (self.listed.get(name), self.stored.get(name)) {
            (Some(listed), stored) => {
                let mut spec = UserSpec::clone(listed);
                let added = stored.filter(|it| it.password_hash.is_empty());
                for (vhost, permissions) in added.into_iter().flat_map(|it| &it.vhosts) {
                    spec.vhosts
                        .entry(vhost.clone())
                        .or_insert_with(|| permissions.clone());
                }
                Some(spec)
            }
            (None, stored) => stored
                .filter(|it| !it.password_hash.is_empty())
                .map(|it| UserSpec::clone(it)),
        };
        match (spec, self.current.remove(name)) {
            (Some(spec), Some(user)) if *user.spec == spec => {
                self.current.insert(name.into(), user)
            }
            (Some(spec), _) => self.current.insert(name.into(), Arc::new(User::new(spec)?)),
            (None, _) => None,
        };
        Ok(())
    }
}

/// What to store for a user of the file, so that they become `wanted`.
fn additions_to(listed: &UserSpec, wanted: &UserSpec) -> Result<UserSpec, BrokerError> {
    let (mut rest, mut added) = (wanted.clone(), UserSpec::new(&wanted.name, ""));
    added.vhosts = rest
        .vhosts
        .extract_if(.., |vhost, _| !listed.vhosts.contains_key(vhost))
        .collect();
    if rest == *listed {
        Ok(added)
    } else {
        Err(BrokerError::listed("user", &listed.name))
    }
}
