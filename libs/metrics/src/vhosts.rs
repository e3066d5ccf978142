//! The figures of each virtual host, and of its tasks, exchanges and queues.

use broker_core::Broker;
use broker_core::inspect::QueueInfo;
use broker_core::spec::DEFAULT_VHOST;
use broker_core::task::{self, TaskInfo, TaskState};

use crate::{Kind, Label, Sink, is_exchange_event, is_queue_event, totals};

const STATES: [TaskState; 4] = [
    TaskState::Starting,
    TaskState::Running,
    TaskState::Retrying,
    TaskState::Finished,
];

/// A name, what it means, and how to read it.
type QueueGauge = (&'static str, &'static str, fn(&QueueInfo) -> u64);

const QUEUE_GAUGES: [QueueGauge; 7] = [
    (
        "messages_ready",
        "Messages that wait for a consumer.",
        |queue| queue.stats.ready,
    ),
    (
        "messages_delayed",
        "Messages that wait out a delay.",
        |queue| queue.stats.delayed,
    ),
    (
        "messages_storing",
        "Messages that wait for the journal.",
        |queue| queue.stats.storing,
    ),
    (
        "messages_unacked",
        "Messages that consumers hold.",
        |queue| queue.stats.unacked,
    ),
    ("size_bytes", "The size of the bodies that wait.", |queue| {
        queue.stats.bytes
    }),
    ("consumers", "Consumers, or a stream's readers.", |queue| {
        queue.stats.consumers as u64
    }),
    (
        "blocked_publishers",
        "Publishers that wait for room.",
        |queue| queue.blocked_publishers,
    ),
];

/// The names of the task types that have metrics and routes: those that can be managed at run time,
/// and can stand in a path and in a metric's name.
pub fn task_types() -> impl Iterator<Item = &'static str> {
    let is_plain = |name: &&str| {
        name.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let all = task::registered().unwrap_or_default().into_iter();
    let managed = all.filter(|kind| !kind.is_file_only());
    managed.map(|kind| kind.name()).filter(is_plain)
}

pub(crate) fn report(sink: &mut impl Sink, vhosts: &[Broker]) {
    let all = Vec::from_iter(vhosts.iter().filter_map(|vhost| vhost.inspect_vhost().ok()));
    let help = "Clients that count against max_connections.";
    sink.metric("vhost_connections", Kind::Gauge, help);
    for vhost in &all {
        sink.sample(&[("vhost", &vhost.spec.name)], vhost.clients as u64);
    }
    sink.metric("vhost_queues", Kind::Gauge, "Queues and streams.");
    for vhost in &all {
        sink.sample(&[("vhost", &vhost.spec.name)], vhost.queues as u64);
    }
    for kind in task_types() {
        // A user without the role for them sees no tasks.
        let tasks = vhosts
            .iter()
            .flat_map(|vhost| vhost.tasks(kind).unwrap_or_default());
        report_tasks(sink, kind, &Vec::from_iter(tasks));
    }
    report_exchanges(sink, vhosts);
    report_queues(sink, vhosts);
}

fn report_tasks(sink: &mut impl Sink, kind: &str, tasks: &[TaskInfo]) {
    let help = "1 for the state that each is in.";
    sink.metric(&format!("{kind}_state"), Kind::Gauge, help);
    for TaskInfo { spec, status, .. } in tasks {
        for state in STATES {
            let labels = [
                ("name", &*spec.name),
                ("vhost", &*spec.vhost),
                ("state", state.name()),
            ];
            sink.sample(&labels, (status.state == state).into());
        }
    }
    let help = "Messages that each has handled.";
    sink.metric(&format!("{kind}_messages_total"), Kind::Counter, help);
    for TaskInfo { spec, status, .. } in tasks {
        sink.sample(
            &[("name", &spec.name), ("vhost", &spec.vhost)],
            status.messages,
        );
    }
}

fn report_exchanges(sink: &mut impl Sink, vhosts: &[Broker]) {
    let exchanges = in_each(vhosts, Broker::inspect_exchanges);
    let labelled = exchanges
        .iter()
        .map(|(vhost, one)| (labels(("exchange", &one.spec.name), vhost), one.totals));
    totals::report(
        sink,
        "exchange_",
        is_exchange_event,
        &Vec::from_iter(labelled),
    );
    let help = "Messages that reached an exchange from another one, or as dead letters.";
    sink.metric("exchange_arrivals_total", Kind::Counter, help);
    for (vhost, one) in &exchanges {
        for (from, count) in [
            ("exchange", one.arrivals.from_exchanges),
            ("dead_letter", one.arrivals.dead_letters),
        ] {
            let mut labels = labels(("exchange", &one.spec.name), vhost);
            labels.push(("from", from));
            sink.sample(&labels, count);
        }
    }
}

fn report_queues(sink: &mut impl Sink, vhosts: &[Broker]) {
    let queues = in_each(vhosts, Broker::inspect_queues);
    let labelled = Vec::from_iter(
        queues
            .iter()
            .map(|(vhost, one)| (labels(("queue", &one.spec.name), vhost), one.totals)),
    );
    totals::report(sink, "queue_", is_queue_event, &labelled);
    for (name, help, read) in QUEUE_GAUGES {
        sink.metric(&format!("queue_{name}"), Kind::Gauge, help);
        for ((labels, _), (_, queue)) in labelled.iter().zip(&queues) {
            sink.sample(labels, read(queue));
        }
    }
}

/// What `list` finds in each virtual host, with that one's name.
fn in_each<T>(vhosts: &[Broker], list: fn(&Broker) -> Vec<T>) -> Vec<(&str, T)> {
    let found = vhosts
        .iter()
        .flat_map(|vhost| list(vhost).into_iter().map(|one| (vhost.vhost(), one)));
    found.collect()
}

/// The series of `/` have no `vhost`, so that queries need none on a broker that has only `/`.
fn labels<'a>(own: Label<'a>, vhost: &'a str) -> Vec<Label<'a>> {
    let place = (vhost != DEFAULT_VHOST).then_some(("vhost", vhost));
    [own].into_iter().chain(place).collect()
}
