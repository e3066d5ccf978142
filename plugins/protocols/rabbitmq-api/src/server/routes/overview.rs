//! The broker as a whole, as far as the user may see it.

use broker_core::access::Role::Management;
use broker_core::inspect::Event;
use broker_core::{Broker, exchange};
use serde_json::{Value, json};

use super::figures::{OF_QUEUE, depths, message_stats};
use super::{Route, connections, nodes, show};
use crate::API_VERSION;
use crate::server::DIALECT;
use crate::server::call::{Call, Shown, list};
use crate::server::error::Result;

pub(super) const ROUTES: &[Route] = &[
    show("overview", Management, overview),
    show("whoami", Management, whoami),
    show("feature-flags", Management, feature_flags),
    show("cluster-name", Management, |_| {
        Ok(Shown::One(json!({ "name": CLUSTER_NAME })))
    }),
];

const CLUSTER_NAME: &str = "postyard";
/// RabbitMQ's flags for the features that Postyard has.
const FEATURES: [(&str, &str); 4] = [
    (
        "implicit_default_bindings",
        "Queues are bound to the default exchange",
    ),
    ("quorum_queue", "Queues of type quorum"),
    ("stream_queue", "Queues of type stream"),
    (
        "virtual_host_metadata",
        "Descriptions and tags of virtual hosts",
    ),
];
/// These are not counted. Typed clients need the fields, so each is 0.
const CHURN: [&str; 7] = [
    "channel_closed",
    "channel_created",
    "connection_closed",
    "connection_created",
    "queue_created",
    "queue_declared",
    "queue_deleted",
];

fn overview(call: &Call) -> Result<Shown> {
    let broker = &call.broker;
    let (whole, node) = (broker.overview()?, nodes::own_name(broker));
    let clients = connections::clients(call)?;
    let queues = Vec::from_iter(broker.vhosts().iter().flat_map(Broker::inspect_queues));
    let events = [OF_QUEUE, &[("drop_unroutable", Event::Unroutable)]].concat();
    let types = exchange::registered().unwrap_or_default().into_iter();
    let (mut listeners, mut contexts) = (Vec::new(), Vec::new());
    for (protocol, address) in broker.listeners() {
        let (ip, port) = (address.ip(), address.port());
        listeners
            .push(json!({ "node": node, "protocol": protocol, "ip_address": ip, "port": port }));
        if protocol == DIALECT.protocol {
            contexts.push(json!({ "node": node, "path": "/", "port": port.to_string() }));
        }
    }
    Ok(Shown::One(json!({
        "product_name": "Postyard",
        "product_version": env!("CARGO_PKG_VERSION"),
        "rabbitmq_version": API_VERSION,
        "management_version": API_VERSION,
        "erlang_version": "",
        "erlang_full_version": "",
        "cluster_name": CLUSTER_NAME,
        "node": node,
        "rates_mode": "basic",
        "exchange_types": Value::from_iter(types.map(|kind| {
            json!({ "name": kind.name(), "description": kind.summary(), "enabled": true })
        })),
        "message_stats": message_stats(&events, &whole.totals, &whole.rates),
        "queue_totals": depths(&queues),
        "object_totals": {
            "connections": clients.len(),
            "channels": clients.iter().map(|client| client.channels.len()).sum::<usize>(),
            "consumers": queues.iter().map(|queue| queue.stats.consumers).sum::<usize>(),
            "exchanges": whole.exchanges,
            "queues": queues.len(),
        },
        "churn_rates": Value::from_iter(CHURN.map(|name| (name, 0))),
        "statistics_db_event_queue": 0,
        "listeners": listeners,
        "contexts": contexts,
    })))
}

/// A broker without users takes everyone for RabbitMQ's first user.
fn whoami(call: &Call) -> Result<Shown> {
    let (name, tags) = (call.broker.user().unwrap_or("guest"), call.broker.tags());
    Ok(Shown::One(json!({ "name": name, "tags": tags })))
}

fn feature_flags(_: &Call) -> Result<Shown> {
    list(FEATURES.map(|(name, description)| {
        json!({
            "name": name,
            "desc": description,
            "doc_url": "",
            "state": "enabled",
            "stability": "required",
            "provided_by": "postyard",
        })
    }))
}
