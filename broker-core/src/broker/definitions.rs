//! Exports and imports all of a broker's definitions. Only an administrator may.

use postyard_types::spec::{ExchangeSpec, QueueSpec, UserSpec, VhostSpec};
use postyard_types::table::OptionError;

use super::{Broker, task};
use crate::config::Definitions;
use crate::error::BrokerError;
use crate::settings::{each, each_unique};
use crate::vhost::topology::Topology;
use crate::vhost::topology::additions::{Additions, Source};

impl Broker {
    /// The exchanges, queues, bindings and policies of this handle's virtual host, as YAML that a broker
    /// can start from. It leaves out exclusive queues, and queues for whose names `omits` returns true.
    /// `omits` must not call the broker.
    pub fn definitions(&self, omits: impl Fn(&str) -> bool) -> Result<String, BrokerError> {
        self.check_admin()?;
        let mut vhost = export(&self.vhost.topology.read());
        vhost.queues.retain(|spec| !omits(&spec.name));
        Ok(Definitions {
            vhosts: vec![vhost],
            ..Definitions::default()
        }
        .to_yaml())
    }

    /// Every user, virtual host and task, in order of name. Exclusive queues are left out, and so are
    /// the secrets in tasks' options.
    pub fn export_definitions(&self) -> Result<Definitions, BrokerError> {
        Ok(Definitions {
            users: self
                .users()?
                .iter()
                .map(|user| UserSpec::clone(&user.spec))
                .collect(),
            vhosts: self
                .instance
                .all_vhosts()
                .iter()
                .map(|vhost| export(&vhost.topology.read()))
                .collect(),
            tasks: self
                .instance
                .tasks
                .list(|spec| !task::is_file_only(spec))
                .into_iter()
                .map(|task| task.spec)
                .collect(),
        })
    }

    /// Adds these definitions: all of them or, with an error that has their place, none. Exchanges and
    /// queues that exist keep their settings. Users, policies, tasks and the settings of virtual hosts
    /// replace any of the same name.
    pub async fn import_definitions(&self, definitions: &Definitions) -> Result<(), BrokerError> {
        self.check_admin()?;
        let definitions = definitions.clone();
        self.administer(move |broker| broker.import(&definitions))
            .await
    }

    fn import(
        &self,
        Definitions {
            users,
            vhosts,
            tasks,
        }: &Definitions,
    ) -> Result<(), BrokerError> {
        let mut plan = self.plan();
        let add = |topology: &mut Topology, spec| {
            Additions::make(topology, spec, Source::Import).map_err(|it| OptionError::from(*it))
        };
        each_unique(
            "vhosts",
            vhosts,
            |spec| &spec.name,
            |_, spec| {
                plan.put_vhost(spec)
                    .map_err(BrokerError::into_entry_error)?;
                let policies = &mut plan.vhosts.last_mut().expect("it was just added").policies;
                each_unique(
                    "policies",
                    &spec.policies,
                    |it| &it.name,
                    |_, it| {
                        policies
                            .put(it)
                            .map(drop)
                            .map_err(BrokerError::into_entry_error)
                    },
                )?;
                plan.try_out(|topology| add(topology, spec))
            },
        )?;
        each_unique(
            "users",
            users,
            |spec| &spec.name,
            |_, spec| {
                plan.put_user(spec)
                    .map(drop)
                    .map_err(BrokerError::into_entry_error)
            },
        )?;
        let exported = self.instance.tasks.list(|_| true);
        each("tasks", tasks, |_, spec| {
            // An export has no secrets, so importing it again must not take them away.
            if exported.iter().any(|it| it.spec == *spec) {
                return Ok(());
            }
            plan.put_task(spec)
                .map(drop)
                .map_err(BrokerError::into_entry_error)
        })?;
        if let Some(users) = &plan.users {
            users.warn_of_weak_hashes();
        }
        plan.apply_with(|index, topology| {
            Additions::force(topology, &vhosts[index], Source::Import)
        })
    }
}

fn export(topology: &Topology) -> VhostSpec {
    let (graph, mut vhost) = (&topology.graph, VhostSpec::clone(&topology.settings));
    for at in graph.destinations() {
        let bindings = Vec::from_iter(graph.bindings_to(at).iter().cloned());
        if let Some(exchange) = graph.exchange(at) {
            if !exchange.is_predeclared || !bindings.is_empty() {
                vhost
                    .exchanges
                    .push_mut(ExchangeSpec::clone(&exchange.spec))
                    .bindings = bindings;
            }
        } else if let Some(spec) = Some(topology.queue(at).spec()).filter(|spec| !spec.exclusive) {
            vhost.queues.push_mut(QueueSpec::clone(&spec)).bindings = bindings;
        }
    }
    vhost.exchanges.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    vhost.queues.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    vhost.policies = topology
        .policies
        .list()
        .iter()
        .map(|it| (*it.spec).clone())
        .collect();
    vhost
}
