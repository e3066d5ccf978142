//! The list of the broker's metrics, in no particular format.
//!
//! A format implements [`Sink`], and [`report`] gives it every metric with its samples.

mod cluster;
mod totals;
mod vhosts;

use broker_core::Broker;
use broker_core::inspect::{Histogram, Overview};

pub use self::cluster::report_node;
pub use self::totals::{is_exchange_event, is_queue_event};
pub use self::vhosts::task_types;

/// How a metric's value moves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It only rises, until what it counts is deleted or the broker restarts.
    Counter,
    /// It rises and falls.
    Gauge,
}

/// A label's name and value. The value may be any text that a user has chosen.
pub type Label<'a> = (&'static str, &'a str);

/// Takes the metrics, one after another.
pub trait Sink {
    /// Begins a metric, which has the samples that follow. Its name is letters, digits and `_`.
    fn metric(&mut self, name: &str, kind: Kind, help: &str);

    /// One value of the metric that was begun last.
    fn sample(&mut self, labels: &[Label<'_>], value: u64);

    /// A whole metric of durations. Its name has no unit.
    fn durations(&mut self, name: &str, help: &str, times: &Histogram);
}

/// Reports the figures in `whole`, those of `broker`'s process, and what is in these virtual hosts.
/// It takes time in proportion to their queues and exchanges.
pub fn report(sink: &mut impl Sink, broker: &Broker, whole: &Overview, vhosts: &[Broker]) {
    sink.metric("build_info", Kind::Gauge, "The broker's version.");
    sink.sample(&[("version", env!("CARGO_PKG_VERSION"))], 1);
    report_gauges(sink, broker, whole);
    if let Some(status) = broker.replication() {
        report_node(sink, &status);
    }
    let help = "How often an exchange type has panicked.";
    sink.metric("plugin_panics_total", Kind::Counter, help);
    sink.sample(&[], whole.plugin_panics);
    let help = "How long each commit to the journal took, its sync included.";
    sink.durations("sync_duration", help, &whole.commit_times);
    totals::report(sink, "", |_| true, &[(Vec::new(), whole.totals)]);
    vhosts::report(sink, vhosts);
}

fn report_gauges(sink: &mut impl Sink, broker: &Broker, whole: &Overview) {
    let figures = [
        (
            "uptime_seconds",
            "How long the broker has run.",
            whole.uptime.as_secs(),
        ),
        ("connections", "Connected clients.", whole.clients as u64),
        ("exchanges", "Exchanges.", whole.exchanges as u64),
        ("queues", "Queues and streams.", whole.queues as u64),
        ("bindings", "Bindings.", whole.bindings as u64),
        (
            "blocked_publishers",
            "Publishers that wait for room or disk.",
            whole.blocked_publishers,
        ),
        (
            "memory_bytes",
            "What counts against limits.memory.",
            whole.memory_bytes,
        ),
        (
            "memory_limit_bytes",
            "The value of limits.memory.",
            broker.limits().memory,
        ),
        (
            "state_bytes",
            "The memory that exchanges and protocols keep as state.",
            whole.state_bytes,
        ),
    ];
    let help = "Space on the data directory's disk.";
    let disk = whole
        .free_disk_bytes
        .map(|free| ("free_disk_bytes", help, free));
    gauges(sink, figures.into_iter().chain(disk));
}

/// Gauges with no labels: each is a name, what it means, and its value.
fn gauges<'a>(sink: &mut impl Sink, all: impl IntoIterator<Item = (&'a str, &'a str, u64)>) {
    for (name, help, value) in all {
        sink.metric(name, Kind::Gauge, help);
        sink.sample(&[], value);
    }
}
