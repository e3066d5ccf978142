//! Builds the topology at a start, from what is stored and what the configuration says.
//!
//! Where they differ the configuration wins, unless that could discard stored messages.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::topology::Topology;
use super::{BrokerError, OpenError};
use crate::config::Config;
use crate::spec::{BindingSpec, ExchangeSpec, Overflow, QueueSpec};
use crate::store::{Change, Ledger, QueueId, StoredQueue};

/// Leaves what the journal has to be told in `topology.changes`.
pub(super) fn deploy(
    topology: &mut Topology,
    ledger: &Ledger,
    config: &Config,
) -> Result<(), OpenError> {
    let mut changes = exchanges(topology, ledger, &config.exchanges)?;
    let configured: BTreeMap<_, _> = config.queues.iter().map(|spec| (&spec.name, spec)).collect();
    for (id, stored) in &ledger.queues {
        let spec = configured.get(&stored.spec.name).copied().unwrap_or(&stored.spec);
        if !config.accept_loss
            && let Some(difference) = costly_difference(stored, spec)
        {
            let (queue, messages) = (spec.name.clone(), stored.live.len());
            return Err(OpenError::WouldDiscard { queue, messages, difference });
        }
        stored_queue(topology, *id, stored, spec, &mut changes)
            .map_err(about("queue", &spec.name))?;
    }
    for spec in &config.queues {
        let declared =
            topology.declare_queue(spec).and_then(|_| bind_all(topology, spec, &spec.bindings));
        declared.map_err(about("queue", &spec.name))?;
    }
    topology.changes.splice(..0, changes);
    Ok(())
}

fn exchanges(
    topology: &mut Topology,
    ledger: &Ledger,
    configured: &[ExchangeSpec],
) -> Result<Vec<Change>, OpenError> {
    let mut stored: BTreeMap<_, _> = ledger.exchanges().map(|spec| (&spec.name, spec)).collect();
    let mut changes = Vec::new();
    for spec in configured {
        let (spec, _) = topology.exchanges.declare(spec).map_err(about("exchange", &spec.name))?;
        if stored.remove(&spec.name).map_or(spec.durable, |before| *before != *spec) {
            changes.push(Change::PutExchange(ExchangeSpec::clone(&spec)));
        }
    }
    for spec in stored.into_values() {
        topology.exchanges.declare(spec).map_err(about("stored exchange", &spec.name))?;
    }
    Ok(changes)
}

fn stored_queue(
    topology: &mut Topology,
    id: QueueId,
    stored: &StoredQueue,
    spec: &QueueSpec,
    changes: &mut Vec<Change>,
) -> Result<(), BrokerError> {
    let listed: BTreeSet<_> = spec.bindings.iter().collect();
    let unlisted: BTreeSet<_> =
        stored.spec.bindings.iter().filter(|old| !listed.contains(old)).collect();
    let kept = stored.bindings.iter().filter(|binding| !unlisted.contains(binding));
    if !spec.is_durable() || spec.kind != stored.spec.kind {
        changes.push(Change::DeleteQueue { id });
        topology.declare_queue(spec)?;
        return bind_all(topology, spec, kept);
    }

    let queue = topology.add_queue(id, spec, stored.next_seq);
    let already_stored = topology.changes.len();
    bind_all(topology, spec, kept)?;
    topology.changes.truncate(already_stored);
    if *queue.spec != stored.spec {
        tracing::info!(queue = spec.name, "its stored settings now follow the configuration");
        changes.push(Change::PutQueue { id, spec: QueueSpec::clone(&queue.spec) });
        changes.extend(
            unlisted.into_iter().map(|old| Change::Unbind { queue: id, binding: old.clone() }),
        );
    }
    Ok(())
}

fn bind_all<'a>(
    topology: &mut Topology,
    queue: &QueueSpec,
    bindings: impl IntoIterator<Item = &'a BindingSpec>,
) -> Result<(), BrokerError> {
    bindings.into_iter().try_for_each(|binding| topology.bind(&queue.name, binding).map(drop))
}

fn about(kind: &str, name: &str) -> impl FnOnce(BrokerError) -> OpenError {
    move |cause| OpenError::Topology { subject: format!("{kind} `{name}`"), cause }
}

/// The first change of a setting that could discard messages that the queue holds.
fn costly_difference(stored: &StoredQueue, new: &QueueSpec) -> Option<String> {
    fn tighter<T: Ord>(
        setting: &str,
        old: Option<T>,
        new: Option<T>,
        show: fn(T) -> String,
    ) -> Option<String> {
        let new = new.filter(|new| old.as_ref().is_none_or(|old| new < old))?;
        Some(format!("{setting} from {} to {}", old.map_or_else(|| "none".into(), show), show(new)))
    }
    let (time, number) =
        (|t: Duration| humantime::format_duration(t).to_string(), |n: u64| n.to_string());
    let trims = |spec: &QueueSpec| spec.is_stream() || spec.overflow == Overflow::DropOldest;
    let kind = |spec: &QueueSpec| if spec.is_stream() { "stream" } else { "queue" };
    let old = &stored.spec;
    let length = new.max_length.filter(|length| trims(new) && *length < stored.live.len());
    let differences = [
        (old.kind != new.kind).then(|| format!("kind from {} to {}", kind(old), kind(new))),
        (!new.is_durable()).then(|| "durable from true to false".into()),
        tighter("ttl", old.ttl, new.ttl, time),
        tighter("expires", old.expires, new.expires, time),
        tighter("max_age", old.max_age, new.max_age, time),
        tighter("delivery_limit", old.delivery_limit, new.delivery_limit, |n| n.to_string()),
        (!trims(old) && trims(new) && length.or(new.max_bytes).is_some())
            .then(|| "overflow to drop-oldest".into()),
        tighter("max_length", old.max_length, length, number),
        tighter("max_bytes", old.max_bytes, new.max_bytes.filter(|_| trims(new)), number),
        (old.dead_letter.as_ref().filter(|_| new.dead_letter.is_none()))
            .map(|route| format!("dead_letter from `{}` to none", route.exchange)),
    ];
    differences.into_iter().flatten().next().filter(|_| !stored.live.is_empty())
}
