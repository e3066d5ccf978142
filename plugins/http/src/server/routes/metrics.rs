//! The broker's figures, in Prometheus's text format.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use axum::routing::get;
use broker_core::inspect::{Event, ExchangeInfo, Histogram, Overview, QueueInfo, Totals};
use broker_core::replication::{NodeRole, NodeStatus, Status};

use super::Routes;
use super::totals::Scope;
use crate::server::App;
use crate::server::document::Document;
use crate::server::error::ApiError;
use crate::server::extract::Caller;

pub(in crate::server) const METRICS_PATH: &str = "/metrics";
const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A name, what it means, and how to read it.
type QueueGauge = (&'static str, &'static str, fn(&QueueInfo) -> u64);

const QUEUE_GAUGES: [QueueGauge; 7] = [
    ("messages_ready", "Messages that wait for a consumer.", |queue| queue.stats.ready),
    ("messages_delayed", "Messages that wait out a delay.", |queue| queue.stats.delayed),
    ("messages_storing", "Messages that wait for the journal.", |queue| queue.stats.storing),
    ("messages_unacked", "Messages that consumers hold.", |queue| queue.stats.unacked),
    ("size_bytes", "The size of the bodies that wait.", |queue| queue.stats.bytes),
    ("consumers", "Consumers, or a stream's readers.", |queue| queue.stats.consumers as u64),
    ("blocked_publishers", "Publishers that wait for room.", |queue| queue.blocked_publishers),
];

pub(super) fn routes() -> Routes {
    Routes::new().route(METRICS_PATH, get(metrics))
}

async fn metrics(
    State(app): State<Arc<App>>,
    Caller(broker): Caller,
) -> Result<Response, ApiError> {
    let write = move || {
        let metrics = Metrics {
            whole: broker.overview()?,
            memory_limit: broker.limits().memory,
            exchanges: broker.inspect_exchanges(),
            queues: broker.inspect_queues(),
            nodes: broker.replication(),
        };
        Ok(Document::new(MEDIA_TYPE, metrics.to_string()))
    };
    app.workers.render(write).await
}

/// All that a node which does not lead has to report.
pub(in crate::server) fn node_metrics(status: &Status) -> Document {
    Document::new(MEDIA_TYPE, fmt::from_fn(|f| cluster_gauges(f, status)).to_string())
}

struct Metrics {
    whole: Overview,
    memory_limit: u64,
    exchanges: Vec<ExchangeInfo>,
    queues: Vec<QueueInfo>,
    nodes: Option<Status>,
}

impl Display for Metrics {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_gauges(f)?;
        self.nodes.iter().try_for_each(|status| cluster_gauges(f, status))?;
        let help = "How long each commit to the journal took, its sync included.";
        histogram(f, "sync_duration_seconds", help, &self.whole.commit_times)?;
        counters(f, Scope::Broker, "", &[(String::new(), self.whole.totals)])?;

        let exchanges =
            self.exchanges.iter().map(|one| (label("exchange", &one.spec.name), one.totals));
        counters(f, Scope::Exchange, "exchange_", &Vec::from_iter(exchanges))?;

        let queues = self.queues.iter().map(|one| (label("queue", &one.spec.name), one.totals));
        let labelled = Vec::from_iter(queues);
        counters(f, Scope::Queue, "queue_", &labelled)?;
        QUEUE_GAUGES.iter().try_for_each(|(name, help, read)| {
            let samples =
                labelled.iter().zip(&self.queues).map(|((label, _), queue)| (label, read(queue)));
            family(f, &format!("queue_{name}"), "gauge", help, samples)
        })
    }
}

impl Metrics {
    fn write_gauges(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let version = label("version", env!("CARGO_PKG_VERSION"));
        family(f, "build_info", "gauge", "The broker's version.", [(version, 1)])?;
        let whole = &self.whole;
        let gauges = [
            ("uptime_seconds", "How long the broker has run.", whole.uptime.as_secs()),
            ("connections", "Connected clients.", whole.clients as u64),
            ("exchanges", "Exchanges.", whole.exchanges as u64),
            ("queues", "Queues and streams.", whole.queues as u64),
            ("bindings", "Bindings.", whole.bindings as u64),
            (
                "blocked_publishers",
                "Publishers that wait for room or disk.",
                whole.blocked_publishers,
            ),
            ("memory_bytes", "What counts against limits.memory.", whole.memory_bytes),
            ("memory_limit_bytes", "The value of limits.memory.", self.memory_limit),
        ];
        let disk = whole
            .free_disk_bytes
            .map(|free| ("free_disk_bytes", "Space on the data directory's disk.", free));
        (gauges.into_iter().chain(disk))
            .try_for_each(|(name, help, value)| family(f, name, "gauge", help, [("", value)]))
    }
}

fn cluster_gauges(f: &mut Formatter<'_>, status: &Status) -> fmt::Result {
    let gauges = [
        ("cluster_node", "This node's number.", status.node),
        ("cluster_term", "It rises with each election.", status.term),
        (
            "cluster_has_leader",
            "Whether this node is in touch with a leader.",
            status.leader.is_some().into(),
        ),
        (
            "cluster_is_leader",
            "Whether this node leads.",
            (status.leader == Some(status.node)).into(),
        ),
    ];
    gauges
        .into_iter()
        .try_for_each(|(name, help, value)| family(f, name, "gauge", help, [("", value)]))?;
    let roles = status.nodes.iter().flat_map(|node| {
        [NodeRole::Leader, NodeRole::Follower, NodeRole::Learner].map(|role| {
            (
                format!(r#"{{node="{}",role="{}"}}"#, node.id, role.name()),
                (node.role == role).into(),
            )
        })
    });
    family(f, "cluster_role", "gauge", "Each member's role.", roles)?;
    let each = |read: fn(&NodeStatus) -> Option<u64>| {
        status
            .nodes
            .iter()
            .filter_map(move |node| Some((label("node", &node.id.to_string()), read(node)?)))
    };
    let help = "Whether the leader is in touch with the member.";
    family(f, "cluster_reachable", "gauge", help, each(|node| node.reachable.map(u64::from)))?;
    let help = "The leader's commits that the member is not known to have.";
    family(f, "cluster_lag_entries", "gauge", help, each(|node| node.lag))
}

fn counters(
    f: &mut Formatter<'_>,
    scope: Scope,
    prefix: &str,
    labelled: &[(String, Totals)],
) -> fmt::Result {
    scope.events().try_for_each(|(event, name)| {
        let samples = labelled.iter().map(|(label, totals)| (label, totals.get(event)));
        family(f, &format!("{prefix}messages_{name}_total"), "counter", meaning(event), samples)
    })
}

fn meaning(event: Event) -> &'static str {
    match event {
        Event::Published => "Messages that arrived.",
        Event::Unroutable => "Messages that were published and reached no queue.",
        Event::Rejected => "Messages that a full queue refused.",
        Event::Delivered => "Messages handed to a consumer, for the first time or again.",
        Event::Redelivered => "Messages handed to a consumer again.",
        Event::Acknowledged => "Messages that a consumer acknowledged.",
        Event::DeadLettered => "Messages that died in a queue, and that another took.",
        Event::Dropped => "Messages that died and were not forwarded, or were purged or deleted.",
        _ => "Messages.",
    }
}

fn histogram(f: &mut Formatter<'_>, name: &str, help: &str, times: &Histogram) -> fmt::Result {
    let bounded = times.buckets().map(|(bound, count)| (bound.as_secs_f64().to_string(), count));
    let buckets = (bounded.chain([("+Inf".into(), times.count())]))
        .map(|(bound, count)| (format!("_bucket{}", label("le", &bound)), count));
    family(f, name, "histogram", help, buckets.chain([("_count".into(), times.count())]))?;
    writeln!(f, "postyard_{name}_sum {}", times.sum().as_secs_f64())
}

/// Each sample is what follows the name, such as its label, and its value.
fn family(
    f: &mut Formatter<'_>,
    name: &str,
    kind: &str,
    help: &str,
    samples: impl IntoIterator<Item = (impl Display, u64)>,
) -> fmt::Result {
    writeln!(f, "# HELP postyard_{name} {help}\n# TYPE postyard_{name} {kind}")?;
    samples.into_iter().try_for_each(|(label, value)| writeln!(f, "postyard_{name}{label} {value}"))
}

fn label(name: &str, value: &str) -> String {
    let value = value.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
    format!(r#"{{{name}="{value}"}}"#)
}
