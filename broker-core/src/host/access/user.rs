//! One user, checked and ready for use.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use postyard_types::spec::{Permissions, UserSpec};
use postyard_types::table::OptionError;

use super::password::Hash;
use super::rights::Rights;
use crate::settings::{check_labels, check_name};

static EVERYTHING: LazyLock<Arc<Rights>> = LazyLock::new(|| Arc::new(Rights::everything()));

/// What a user's tag lets them do, beside what their patterns permit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// To use a management API that asks for a role. Every other role includes it.
    Management,
    /// To change the policies of their virtual hosts.
    Policymaker,
    /// To see every virtual host and connection.
    Monitoring,
    /// All of those, and to change virtual hosts, users and tasks. An `admin` has it too.
    Administrator,
}

impl Role {
    /// The tag that gives it.
    pub const fn tag(self) -> &'static str {
        match self {
            Self::Management => "management",
            Self::Policymaker => "policymaker",
            Self::Monitoring => "monitoring",
            Self::Administrator => "administrator",
        }
    }
}

pub(crate) struct User {
    pub(crate) spec: Arc<UserSpec>,
    pub(super) password_hash: Hash,
    /// A quick, keyed digest of the password, once it has been seen to be right.
    pub(super) known_password: Mutex<Option<[u64; 2]>>,
    is_rehashed: AtomicBool,
    rights: HashMap<String, Arc<Rights>>,
}

impl User {
    pub(crate) fn new(spec: UserSpec) -> Result<Self, OptionError> {
        check_name("name", &spec.name)?;
        // HTTP's Basic authentication cannot carry a colon in a name.
        OptionError::unless(!spec.name.contains(':'), "name", "must not hold a colon")?;
        check_labels("tags", &spec.tags)?;
        // The value is not shown, in case it is the password itself.
        let password_hash = Hash::parse(&spec.password_hash).ok_or_else(|| {
            OptionError::new(
                "password_hash",
                "expected an Argon2 hash; make one with `postyard hash-password`",
            )
        })?;
        let mut rights = HashMap::new();
        for (vhost, permissions) in &spec.vhosts {
            let compiled = Rights::new(permissions, &spec.name, vhost, None)
                .map_err(|error| error.under(vhost).under("vhosts"))?;
            let Permissions {
                configure,
                write,
                read,
                topics,
                ..
            } = permissions;
            let has_only_topics =
                !topics.is_empty() && [configure, write, read].iter().all(|it| it.is_empty());
            // As in RabbitMQ, topic permissions alone give no access. An admin with no entry has all.
            if spec.admin || !has_only_topics {
                rights.insert(vhost.clone(), Arc::new(compiled));
            }
        }
        Ok(Self {
            spec: Arc::new(spec),
            password_hash,
            known_password: Mutex::new(None),
            is_rehashed: AtomicBool::new(false),
            rights,
        })
    }

    pub(crate) fn has_weak_hash(&self) -> bool {
        self.password_hash.is_weak()
    }

    /// Returns true for the first caller only.
    pub(crate) fn begin_rehash(&self) -> bool {
        !self.is_rehashed.swap(true, Ordering::Relaxed)
    }

    pub(super) fn has_role(&self, role: Role) -> bool {
        let has_tag = |role: Role| self.spec.tags.iter().any(|tag| tag == role.tag());
        self.spec.admin
            || has_tag(role)
            || has_tag(Role::Administrator)
            || role == Role::Management && (has_tag(Role::Policymaker) || has_tag(Role::Monitoring))
    }

    /// Their permissions in a virtual host, if they may use it at all.
    pub(super) fn rights_in(&self, vhost: &str) -> Option<Arc<Rights>> {
        self.rights
            .get(vhost)
            .or(self.spec.admin.then(|| &*EVERYTHING))
            .cloned()
    }
}
