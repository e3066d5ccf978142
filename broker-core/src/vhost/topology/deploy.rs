//! Builds the topology at a start, from what is stored and what the configuration says.
//!
//! Where they differ the configuration wins, unless that could discard stored messages.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use postyard_store::{Change, QueueId, StoredQueue, VhostCatalog};
use postyard_types::spec::{BindingSpec, ExchangeSpec, QueueSpec, VhostSpec};

use super::Topology;
use super::loss::lossy_change;

use crate::error::{BrokerError, OpenError};
use crate::exchange::Destination;
use crate::settings;
use crate::vhost::states::is_state_queue;

/// Builds the topology, and leaves the changes for the journal in `topology.changes`.
pub(super) fn deploy(
    topology: &mut Topology,
    catalog: &VhostCatalog,
    listed: &VhostSpec,
    accept_loss: bool,
) -> Result<(), OpenError> {
    exchanges(topology, catalog, &listed.exchanges)?;
    let configured: BTreeMap<_, _> = listed
        .queues
        .iter()
        .map(|spec| (&spec.name, spec))
        .collect();
    for (id, stored) in catalog
        .queues
        .iter()
        .filter(|(_, it)| !is_state_queue(&it.spec.name))
    {
        let spec = configured
            .get(&stored.spec.name)
            .copied()
            .unwrap_or(&stored.spec);
        if !accept_loss
            && let Some(difference) = lossy_change(&stored.spec, spec, stored.live.len())
        {
            let (queue, messages) = (spec.name.clone(), stored.live.len());
            return Err(OpenError::WouldDiscard {
                queue,
                messages,
                difference,
            });
        }
        stored_queue(topology, *id, stored, spec).map_err(setup_error("queue", &spec.name))?;
    }
    for spec in &listed.queues {
        let declared = topology
            .declare_queue(spec, None)
            .and_then(|at| bind_all(topology, at, &spec.bindings));
        declared.map_err(setup_error("queue", &spec.name))?;
    }
    Ok(())
}

fn exchanges(
    topology: &mut Topology,
    catalog: &VhostCatalog,
    configured: &[ExchangeSpec],
) -> Result<(), OpenError> {
    let stored: BTreeMap<_, _> = catalog
        .namespace
        .exchanges()
        .map(|spec| (&spec.name, spec))
        .collect();
    let configured: BTreeMap<_, _> = configured.iter().map(|spec| (&spec.name, spec)).collect();
    let standard = topology.host.standard_exchanges.clone();
    let mut wanted = BTreeMap::from_iter(standard.iter().map(|spec| (&spec.name, spec)));
    wanted.extend(stored.iter().chain(&configured));
    let mut declared = Vec::new();
    for (name, spec) in wanted {
        if stored
            .get(name)
            .is_none_or(|before| before.options != spec.options)
        {
            topology
                .check_feature_level(spec)
                .map_err(setup_error("exchange", name))?;
        }
        let (at, is_new) = topology
            .graph
            .declare_exchange(spec)
            .map_err(setup_error("exchange", name))?;
        if !is_new {
            // A built-in exchange takes no settings from the file, but a reload must know which
            // bindings the file listed.
            let built_in = Arc::make_mut(&mut topology.graph.exchange_mut(at).spec);
            built_in.bindings.clone_from(&spec.bindings);
        }
        topology.apply_policy(at);
        let actual = topology.exchange_spec(at);
        if stored
            .get(name)
            .map_or(actual.durable, |before| **before != *actual)
        {
            topology
                .changes
                .push(Change::PutExchange(ExchangeSpec::clone(&actual)));
        }
        declared.push((at, spec));
    }
    for (at, spec) in declared {
        let was_listed = stored
            .get(&spec.name)
            .map_or(&[][..], |before| &before.bindings);
        let bindings = catalog
            .namespace
            .exchange_bindings
            .get(&spec.name)
            .into_iter()
            .flatten();
        let (kept, unlisted) = kept_and_unlisted(bindings, was_listed, &spec.bindings);
        let unstored = unlisted.iter().chain(kept.iter().filter(|_| !spec.durable));
        let unbind = |old: &&BindingSpec| Change::UnbindExchange {
            to: spec.name.clone(),
            binding: (*old).clone(),
        };
        topology.changes.extend(unstored.map(unbind));
        // What an earlier file listed may since have been unbound, or its source deleted.
        let listed = configured
            .get(&spec.name)
            .into_iter()
            .flat_map(|spec| &spec.bindings);
        rebind(topology, at, &kept)
            .and_then(|()| bind_all(topology, at, listed))
            .map_err(setup_error("exchange", &spec.name))?;
        // Bindings to a transient exchange are made again at each start. They get no kept messages,
        // because the durable queues behind that exchange already have those.
        topology
            .new_bindings
            .retain(|(to, _)| *to != at || spec.durable);
    }
    Ok(())
}

fn stored_queue(
    topology: &mut Topology,
    id: QueueId,
    stored: &StoredQueue,
    spec: &QueueSpec,
) -> Result<(), BrokerError> {
    let (kept, unlisted) =
        kept_and_unlisted(&stored.bindings, &stored.spec.bindings, &spec.bindings);
    if !spec.is_durable() || spec.kind != stored.spec.kind {
        topology.changes.push(Change::DeleteQueue { id });
        let at = topology.declare_queue(spec, None)?;
        return bind_all(topology, at, kept);
    }
    let spec = &settings::from_file(spec, &stored.spec);
    if *spec != stored.spec {
        tracing::info!(
            queue = spec.name,
            "its stored settings now follow the configuration"
        );
        topology.changes.push(Change::PutQueue {
            id,
            spec: spec.clone(),
        });
        topology
            .changes
            .extend(unlisted.into_iter().map(|old| Change::Unbind {
                queue: id,
                binding: old.clone(),
            }));
    }
    let at = topology.add_queue(id, spec, stored.next_seq, None);
    rebind(topology, at, &kept)
}

/// Splits bindings into those to keep, and those that were removed from the file.
fn kept_and_unlisted<'a>(
    bindings: impl IntoIterator<Item = &'a BindingSpec>,
    was_listed: &[BindingSpec],
    is_listed: &[BindingSpec],
) -> (Vec<&'a BindingSpec>, Vec<&'a BindingSpec>) {
    let (was_listed, is_listed) = (
        BTreeSet::from_iter(was_listed),
        BTreeSet::from_iter(is_listed),
    );
    bindings
        .into_iter()
        .partition(|binding| is_listed.contains(binding) || !was_listed.contains(binding))
}

/// Restores bindings that the journal already has, without recording them again.
fn rebind(
    topology: &mut Topology,
    to: Destination,
    bindings: &[&BindingSpec],
) -> Result<(), BrokerError> {
    bindings
        .iter()
        .try_for_each(|binding| topology.graph.bind(to, binding).map(drop))
}

fn bind_all<'a>(
    topology: &mut Topology,
    to: Destination,
    bindings: impl IntoIterator<Item = &'a BindingSpec>,
) -> Result<(), BrokerError> {
    bindings
        .into_iter()
        .try_for_each(|binding| topology.bind(to, binding))
}

/// For `map_err`: says which exchange or queue could not be set up.
pub(crate) fn setup_error(kind: &str, name: &str) -> impl FnOnce(BrokerError) -> OpenError {
    move |cause| OpenError::Topology {
        subject: subject(kind, name),
        cause,
    }
}

pub(super) fn subject(kind: &str, name: &str) -> String {
    format!("{kind} `{name}`")
}
