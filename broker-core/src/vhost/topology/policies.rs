//! A virtual host's policies, and which of them applies to a queue or an exchange.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use postyard_store::Namespace;
use postyard_types::spec::{PolicySpec, QueueSpec};
use postyard_types::table::OptionError;

use super::Topology;
use crate::error::BrokerError;
use crate::exchange::Destination;
use crate::host::committer::CommitGuard;
use crate::host::scope::{Scope, records};
use crate::settings::{Policy, each_unique};

/// Each declaration is matched against all of them.
const MAX_POLICIES: usize = 1000;
const POLICY_KEY: &str = "policy/";

/// A policy.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PolicyInfo {
    /// Its settings.
    pub spec: Arc<PolicySpec>,
    /// Whether the configuration file lists it.
    pub is_listed: bool,
}

/// A change is made to a copy, which then replaces the original.
#[derive(Default, Clone)]
pub(crate) struct Policies {
    listed: BTreeMap<String, Arc<Policy>>,
    stored: BTreeMap<String, Arc<Policy>>,
    /// Those that are in force, highest priority first.
    ranked: Vec<Arc<Policy>>,
    /// The names whose stored records [`record`](Self::record) must write.
    changed: Vec<String>,
}

impl Policies {
    pub(crate) fn restore(namespace: &Namespace) -> Self {
        let mut policies = Self::default();
        for spec in records::<PolicySpec>(namespace, POLICY_KEY) {
            match Policy::new(&spec) {
                Ok(policy) => _ = policies.stored.insert(spec.name, Arc::new(policy)),
                Err(error) => tracing::error!(
                    policy = spec.name,
                    "a stored policy cannot be used: {error}"
                ),
            }
        }
        policies.rank();
        policies
    }

    /// Replaces the policies of the file. Each takes the place of a stored one of its name.
    pub(crate) fn set_listed(&mut self, specs: &[PolicySpec]) -> Result<(), OptionError> {
        OptionError::unless(
            specs.len() <= MAX_POLICIES,
            "policies",
            format_args!("there may be at most {MAX_POLICIES}"),
        )?;
        self.listed.clear();
        each_unique(
            "policies",
            specs,
            |spec| &spec.name,
            |_, spec| {
                self.listed
                    .insert(spec.name.clone(), Arc::new(Policy::new(spec)?));
                self.changed
                    .extend(self.stored.remove(&spec.name).map(|_| spec.name.clone()));
                Ok(())
            },
        )?;
        self.rank();
        Ok(())
    }

    /// Creates or replaces a stored policy, and returns whether it is new.
    pub(crate) fn put(&mut self, spec: &PolicySpec) -> Result<bool, BrokerError> {
        match self.listed.get(&spec.name) {
            Some(listed) if *listed.spec == *spec => return Ok(false),
            Some(_) => return Err(BrokerError::listed("policy", &spec.name)),
            None => {}
        }
        let is_new = self
            .stored
            .insert(spec.name.clone(), Arc::new(Policy::new(spec)?))
            .is_none();
        BrokerError::check_limit("the number of policies", self.stored.len(), MAX_POLICIES)?;
        self.changed.push(spec.name.clone());
        self.rank();
        Ok(is_new)
    }

    /// Removes a stored policy, and returns whether there was one.
    pub(crate) fn remove(&mut self, name: &str) -> Result<bool, BrokerError> {
        if self.listed.contains_key(name) {
            return Err(BrokerError::listed("policy", name));
        }
        let existed = self.stored.remove(name).is_some();
        self.changed.extend(existed.then(|| name.to_owned()));
        self.rank();
        Ok(existed)
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Submits the changes to the journal.
    pub(crate) fn record(&mut self, scope: &Scope, journal: &mut CommitGuard<'_>) {
        for name in self.changed.drain(..) {
            scope.put_record(
                journal,
                &format!("{POLICY_KEY}{name}"),
                self.stored.get(&name).map(|it| &*it.spec),
            );
        }
    }

    /// Those that are in force, in order of name.
    pub(crate) fn list(&self) -> Vec<PolicyInfo> {
        let info = |policy: &Arc<Policy>| PolicyInfo {
            spec: Arc::clone(&policy.spec),
            is_listed: self.listed.contains_key(&policy.spec.name),
        };
        let mut all = Vec::from_iter(self.ranked.iter().map(info));
        all.sort_unstable_by(|a, b| a.spec.name.cmp(&b.spec.name));
        all
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.ranked
            .iter()
            .map(|it| &it.spec)
            .eq(other.ranked.iter().map(|it| &it.spec))
    }

    pub(super) fn for_queue(&self, declared: &QueueSpec) -> Option<&Policy> {
        let mut ranked = self.ranked.iter().map(|policy| &**policy);
        ranked.find(|policy| policy.matches_queue(declared))
    }

    fn rank(&mut self) {
        let by_name = BTreeMap::from_iter(self.stored.iter().chain(&self.listed));
        self.ranked = by_name.into_values().cloned().collect();
        self.ranked
            .sort_by_key(|policy| Reverse(policy.spec.priority));
    }
}

impl Topology {
    pub(crate) fn record_policies(&mut self) {
        self.policies
            .record(&self.scope, &mut self.host.committer.lock());
    }

    /// Gives whatever is at this destination, if anything, the policy that matches it now.
    pub(crate) fn apply_policy(&mut self, at: Destination) {
        if let Some(node) = self.graph.queue_mut(at) {
            let spec = node.queue.spec();
            node.queue
                .reconfigure(self.templates.get(&spec, self.policies.for_queue(&spec)));
            node.capacity = node.queue.capacity();
        } else if self
            .graph
            .exchange(at)
            .is_some_and(|exchange| !exchange.is_predeclared)
        {
            let exchange = self.graph.exchange_mut(at);
            let policy = self
                .policies
                .ranked
                .iter()
                .find(|it| it.matches_exchange(&exchange.spec.name));
            exchange.set_policy(policy.map(|it| Arc::clone(&it.spec)));
        }
    }
}
