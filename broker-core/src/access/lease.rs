//! A permission that is used for longer than the call that checked it.

use std::sync::Arc;

use super::{Action, Gatekeeper, Grant, Resource, Role};

/// A consumer's permission to read, which a reload can take away.
pub(crate) struct Lease {
    gatekeeper: Arc<Gatekeeper>,
    role: Role,
    /// `None` for a reply queue, which needs only a login.
    queue: Option<String>,
    /// The edition of the users under which it was last found to hold.
    checked: Option<u64>,
}

impl Lease {
    /// `None` for a role that does not depend on the users.
    pub(crate) fn new(
        gatekeeper: &Arc<Gatekeeper>,
        role: &Role,
        queue: Option<&str>,
    ) -> Option<Box<Self>> {
        matches!(role, Role::Anonymous | Role::User(_)).then(|| {
            let (gatekeeper, role) = (Arc::clone(gatekeeper), role.clone());
            Box::new(Self { gatekeeper, role, queue: queue.map(str::to_owned), checked: None })
        })
    }

    #[inline]
    pub(crate) fn holds(&mut self) -> bool {
        let edition = Some(self.gatekeeper.edition());
        if self.checked != edition && self.is_granted() {
            self.checked = edition;
        }
        self.checked == edition
    }

    #[cold]
    fn is_granted(&self) -> bool {
        match (self.gatekeeper.grant(&self.role), &self.queue) {
            (grant, Some(queue)) => {
                grant.check(Action::Read, Resource::queue(queue.as_bytes())).is_ok()
            }
            (grant, None) => !matches!(grant, Grant::Nothing),
        }
    }
}
