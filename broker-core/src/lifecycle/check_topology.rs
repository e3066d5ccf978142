//! Checks the exchanges, queues, bindings and policies of a file, by building them with no broker.

use postyard_types::spec::{BindingSpec, ExchangeSpec, Limits, QueueSpec, VhostSpec};
use postyard_types::table::{OptionError, OptionErrorExt};

use crate::exchange::Destination;
use crate::host::quotas::{Quota, Quotas, Usage};
use crate::settings::{Validate, each, each_unique};
use crate::vhost::topology::graph::Graph;
use crate::vhost::topology::policies::Policies;

pub(super) struct TopologyCheck {
    quotas: Quotas,
    standard: Vec<ExchangeSpec>,
    /// What the virtual hosts so far take of the limits.
    checked: Vec<Usage>,
}

impl TopologyCheck {
    pub(super) fn new(limits: &Limits, standard: Vec<ExchangeSpec>) -> Self {
        Self {
            quotas: Quotas::new(limits),
            standard,
            checked: Vec::new(),
        }
    }

    pub(super) fn vhost(&mut self, vhost: &VhostSpec) -> Result<(), OptionError> {
        let mut graph = Graph::new(&self.quotas).map_err(OptionError::here)?;
        graph.is_limited = true;
        let mut exchanges = Vec::new();
        each_unique(
            "exchanges",
            &vhost.exchanges,
            |spec| &spec.name,
            |_, spec| {
                let (at, is_new) = graph
                    .declare_exchange(spec)
                    .map_err(|error| error.into_option_error("type"))?;
                exchanges.push(at);
                if is_new { Ok(()) } else { built_in(spec) }
            },
        )?;
        graph.is_limited = false;
        for spec in &self.standard {
            graph.declare_exchange(spec).map_err(|error| {
                let index = vhost.exchanges.iter().position(|it| it.name == spec.name);
                let reason = format!("{error}; a listener needs the type `{}`", spec.kind);
                OptionError::new("type", reason)
                    .at(index.unwrap_or(0))
                    .under("exchanges")
            })?;
        }
        graph.is_limited = true;
        each("exchanges", &vhost.exchanges, |index, spec| {
            spec.alternate
                .iter()
                .try_for_each(|name| declared(&graph, "alternate", name))?;
            bindings(&mut graph, exchanges[index], &spec.bindings)
        })?;
        each_unique(
            "queues",
            &vhost.queues,
            |spec| &spec.name,
            |index, spec| {
                let is_over = vhost.limits.max_queues.is_some_and(|limit| index >= limit);
                if is_over || graph.check_quota(Quota::Queues, 1).is_err() {
                    return Err(OptionError::here(
                        "there are more queues than limits.max_queues",
                    ));
                }
                queue(spec, &mut graph)
            },
        )?;
        self.checked.push(graph.usage);
        Policies::default().set_listed(&vhost.policies)
    }
}

/// A built-in exchange may be listed, for its bindings, but would ignore settings.
fn built_in(spec: &ExchangeSpec) -> Result<(), OptionError> {
    let settings = [
        ("options", !spec.options.is_empty()),
        ("arguments", !spec.arguments.is_empty()),
        ("alternate", spec.alternate.is_some()),
        ("internal", spec.internal),
        ("auto_delete", spec.auto_delete),
    ];
    settings
        .into_iter()
        .find(|(_, is_set)| *is_set)
        .map_or(Ok(()), |(setting, _)| {
            Err(OptionError::new(
                setting,
                format!("cannot be set, because `{}` is built in", spec.name),
            ))
        })
}

fn queue(spec: &QueueSpec, graph: &mut Graph<()>) -> Result<(), OptionError> {
    spec.check()?;
    if let Some(dead_letter) = &spec.dead_letter {
        declared(graph, "exchange", &dead_letter.exchange)
            .map_err(|error| error.under("dead_letter"))?;
    }
    let at = graph.add_queue(&spec.name, ());
    bindings(graph, at, &spec.bindings)
}

fn bindings(
    graph: &mut Graph<()>,
    to: Destination,
    bindings: &[BindingSpec],
) -> Result<(), OptionError> {
    each("bindings", bindings, |_, binding| {
        declared(graph, "exchange", &binding.exchange)?;
        let suspect = if binding.arguments.is_empty() {
            "key"
        } else {
            "arguments"
        };
        graph
            .bind(to, binding)
            .map(drop)
            .map_err(|error| error.into_option_error(suspect))
    })
}

fn declared(graph: &Graph<()>, setting: &str, name: &str) -> Result<(), OptionError> {
    let known = graph.exchanges().map(|it| it.spec.name.as_str());
    graph
        .find_exchange(name.as_bytes())
        .map(drop)
        .map_err(|_| OptionError::unknown(setting, "exchange", name, known))
}
