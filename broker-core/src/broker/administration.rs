//! Changes to virtual hosts, users, policies and tasks.
//!
//! They are made one at a time. Each is first put in a [`Plan`], which checks it and changes nothing.
//! [`Plan::apply`] then makes all of it take effect, and stores it in one commit.

use std::sync::Arc;

use postyard_store::VhostCatalog;
use postyard_types::spec::VhostSpec;

use super::Broker;
use super::tasks::TaskChange;
use crate::error::BrokerError;
use crate::host::access::Users;
use crate::host::quotas::Usage;
use crate::vhost::Vhost;
use crate::vhost::topology::Topology;
use crate::vhost::topology::additions::Additions;
use crate::vhost::topology::conflicts::{StartOptions, build_vhost};
use crate::vhost::topology::policies::Policies;

pub(crate) const SETTINGS_KEY: &str = "vhost";

impl Vhost {
    /// Stores its settings, unless they are the file's. Those replace any stored ones for good.
    pub(crate) fn store_settings(&self, spec: &VhostSpec, is_listed: bool) {
        if !is_listed || self.scope.has_record(&self.host.store, SETTINGS_KEY) {
            let value = (!is_listed).then_some(spec);
            self.scope
                .put_record(&mut self.host.committer.lock(), SETTINGS_KEY, value);
        }
    }
}

/// What is to change.
pub(crate) struct Plan<'a> {
    pub(super) broker: &'a Broker,
    pub(super) users: Option<Users>,
    pub(crate) vhosts: Vec<VhostChange>,
    pub(crate) tasks: Vec<TaskChange>,
    /// What trials have added, which is held so that later ones meet the broker's limits.
    tried: Usage,
}

/// What is to change in one virtual host.
pub(crate) struct VhostChange {
    pub(crate) vhost: Arc<Vhost>,
    pub(crate) is_new: bool,
    /// Its settings, and whether they are the file's. Those are not stored.
    pub(crate) settings: Option<(VhostSpec, bool)>,
    pub(crate) policies: Policies,
}

impl Broker {
    /// Runs `change` on a thread that may block, while no other runs. It is completed even if the caller
    /// stops waiting. Returns once the result is durable.
    pub(crate) async fn administer<T, E>(
        &self,
        change: impl FnOnce(&Self) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<postyard_types::StorageFailure> + Send + 'static,
    {
        let (turn, broker) = (
            Arc::clone(&self.instance.administration).lock_owned().await,
            self.clone(),
        );
        let changed = self.instance.host.blocking(move || {
            let _turn = turn;
            change(&broker)
        });
        let outcome = changed.await?;
        self.barrier().await?;
        Ok(outcome)
    }

    /// Call it only within [`administer`](Self::administer).
    pub(crate) fn plan(&self) -> Plan<'_> {
        Plan {
            broker: self,
            users: None,
            vhosts: Vec::new(),
            tasks: Vec::new(),
            tried: self.instance.host.quotas.share(),
        }
    }
}

impl Plan<'_> {
    pub(super) fn users(&mut self) -> &mut Users {
        let current = || Users::clone(&self.broker.instance.host.authenticator.users());
        self.users.get_or_insert_with(current)
    }

    /// Takes these users, with a newly read file's among them.
    pub(crate) fn set_listed_users(&mut self, mut users: Users) {
        let host = &self.broker.instance.host;
        users.warn_of_weak_hashes();
        users.drop_superseded();
        if host.journal.status().is_some() && host.check_upgraded().is_ok() {
            users.close_for_good();
        }
        self.users = Some(users);
    }

    /// Whether there is such a virtual host, now or after this plan.
    pub(super) fn check_vhost(&self, name: &str) -> Result<(), BrokerError> {
        let is_planned = || {
            self.vhosts
                .iter()
                .any(|change| *change.vhost.scope.name == *name)
        };
        if self.broker.instance.vhost(name).is_some() || is_planned() {
            return Ok(());
        }
        Err(BrokerError::NoSuchVhost(name.into()))
    }

    /// Adds a change to this virtual host, which is created if it is missing.
    pub(crate) fn add_vhost(&mut self, name: &str) -> Result<&mut VhostChange, BrokerError> {
        let (instance, host) = (&self.broker.instance, &self.broker.instance.host);
        let existing = instance.vhost(name);
        let is_new = existing.is_none();
        let vhost = match existing {
            Some(vhost) => vhost,
            None => {
                host.check_upgraded()?;
                let count = instance.vhosts.read().len()
                    + self.vhosts.iter().filter(|it| it.is_new).count();
                BrokerError::check_limit("max_vhosts", count + 1, host.limits.max_vhosts)?;
                let options = StartOptions {
                    accept_loss: false,
                    is_replicated: false,
                };
                let built = build_vhost(
                    host,
                    &VhostCatalog::default(),
                    &VhostSpec::new(name),
                    options,
                );
                built.map_err(|error| BrokerError::Unreadable(error.to_string()))?
            }
        };
        let policies = vhost.topology.read().policies.clone();
        Ok(self.vhosts.push_mut(VhostChange {
            vhost,
            is_new,
            settings: None,
            policies,
        }))
    }

    /// Makes additions to the last virtual host of the plan, and undoes them under the same lock. No lock
    /// spans two virtual hosts, so this is how a plan learns that all of them would succeed.
    pub(crate) fn try_out<E>(
        &mut self,
        add: impl FnOnce(&mut Topology) -> Result<Additions, E>,
    ) -> Result<(), E> {
        let change = self
            .vhosts
            .last()
            .expect("a virtual host was added to the plan");
        let topology = &mut *change.vhost.topology.write();
        let (pending, settings) = (
            std::mem::take(&mut topology.changes),
            Arc::clone(&topology.settings),
        );
        if let Some((spec, _)) = &change.settings {
            topology.settings = Arc::new(spec.clone());
        }
        let before = topology.graph.usage.all();
        let outcome = add(topology).map(|added| {
            self.tried.add_growth(before, topology.graph.usage.all());
            added.undo(topology);
        });
        (topology.changes, topology.settings) = (pending, settings);
        outcome
    }

    pub(crate) fn apply(self) -> Result<(), BrokerError> {
        self.apply_with(|_, _| {})
    }

    /// Makes the changes, and calls `add` for each virtual host, with its place in the plan.
    /// After an error nothing has changed.
    pub(crate) fn apply_with(
        self,
        mut add: impl FnMut(usize, &mut Topology),
    ) -> Result<(), BrokerError> {
        let Self {
            broker,
            users,
            vhosts,
            tasks,
            tried,
        } = self;
        let (instance, host) = (&broker.instance, &broker.instance.host);
        let stores_any = users.as_ref().is_some_and(Users::has_changes)
            || tasks.iter().any(TaskChange::is_stored)
            || vhosts
                .iter()
                .any(|it| it.policies.has_changes() || matches!(it.settings, Some((_, false))));
        if stores_any {
            host.check_upgraded()?;
        }
        drop(tried);
        let (mut one_commit, mut to_match_again) = (None, Vec::new());
        let mut hold_commit =
            || _ = one_commit.get_or_insert_with(|| host.committer.delay_commit());
        for (
            index,
            VhostChange {
                vhost,
                is_new,
                settings,
                policies,
            },
        ) in vhosts.into_iter().enumerate()
        {
            let mut topology = vhost.topology.write();
            let before = std::mem::replace(&mut topology.policies, policies);
            to_match_again
                .extend((!before.is_same(&topology.policies)).then(|| Arc::clone(&vhost)));
            add(index, &mut topology);
            // Every virtual host's confirmations wait from here on, so this is as late as it can be.
            hold_commit();
            topology.record_policies();
            if let Some((spec, is_listed)) = settings {
                vhost.store_settings(&spec, is_listed);
                (topology.settings, topology.is_listed) = (Arc::new(spec), is_listed);
            }
            drop(vhost.record_listed(topology));
            if is_new {
                vhost.start();
                instance
                    .vhosts
                    .write()
                    .insert(Arc::clone(&vhost.scope.name), vhost);
            }
        }
        hold_commit();
        if let Some(mut users) = users {
            users.record(&instance.root.scope, &mut host.committer.lock());
            host.authenticator.replace_users(users);
        }
        for change in tasks {
            broker.apply_task_change(change);
        }
        drop(one_commit);
        for vhost in to_match_again {
            vhost.apply_policies();
        }
        Ok(())
    }
}
