//! Who is compared, and under which loads.

use std::fmt;

use clap::ValueEnum;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum Broker {
    /// Postyard, over SMQP
    Smqp,
    /// Postyard, over AMQP
    Amqp,
    Nats,
    Rabbitmq,
}

impl Broker {
    pub(crate) fn protocol(self) -> &'static str {
        match self {
            Self::Smqp => "smqp",
            Self::Amqp | Self::Rabbitmq => "amqp",
            Self::Nats => "nats",
        }
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Smqp => "SMQP",
            Self::Amqp => "AMQP",
            Self::Nats => "NATS",
            Self::Rabbitmq => "RabbitMQ",
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Figure {
    Rate,
    Latency,
    /// What the broker grows by, for each of [`IDLE_CONNECTIONS`].
    Memory,
}

/// What a confirm must mean. Postyard syncs a durable queue in any case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Storage {
    /// Whatever the broker does unless it is told otherwise.
    Default,
    /// A quorum queue in RabbitMQ, and `sync_interval: always` in NATS.
    Synced,
    /// A quorum queue on three nodes.
    Replicated,
}

pub(crate) struct Scenario {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    /// For `postyard bench`.
    pub(crate) options: &'static str,
    pub(crate) figure: Figure,
    pub(crate) storage: Storage,
    includes_nats: bool,
}

pub(crate) const IDLE_CONNECTIONS: f64 = 2000.0;

const DURABLE: &str = "--durable --consume-later --no-ack";
const DURABLE_LIVE: &str = "--durable --backlog 16384";
const ONE_CONFIRM: &str = "--durable --in-flight 1";

/// `idle` is first, while no broker has freed memory to use again. A backlog is about 2 MiB where
/// it can be, which keeps the fastest busy and lets the slowest finish soon.
pub(crate) static SCENARIOS: [Scenario; 22] = [
    Scenario::new(
        "idle",
        "Memory for an idle connection",
        "--publishers 1999 --count 1 --in-flight 0",
    )
    .showing(Figure::Memory),
    Scenario::new(
        "latency",
        "Latency, one message in flight",
        "--size 16 --no-ack --in-flight 0 --backlog 1",
    )
    .showing(Figure::Latency),
    Scenario::new(
        "small",
        "16 bytes",
        "--size 16 --no-ack --in-flight 0 --backlog 32768",
    ),
    Scenario::new(
        "large",
        "1 KiB",
        "--size 1KiB --no-ack --in-flight 0 --backlog 2048",
    ),
    Scenario::new(
        "fanout",
        "Deliveries, one to ten",
        "--fanout --queues 10 --no-ack --in-flight 0 --backlog 8192",
    ),
    Scenario::new(
        "topic",
        "10,000 wildcard bindings",
        "--bindings 10000 --no-ack --in-flight 0 --backlog 16384",
    ),
    Scenario::new("durable", "Confirmed after a sync", DURABLE).on(Storage::Synced),
    Scenario::new(
        "durable-default",
        "Confirmed, peers' default storage",
        DURABLE,
    ),
    Scenario::new(
        "acks",
        "Acknowledged, prefetch 100",
        "--prefetch 100 --in-flight 0 --backlog 16384",
    )
    .without_nats(),
    Scenario::new("durable-live", "Synced, with a live consumer", DURABLE_LIVE)
        .on(Storage::Synced)
        .without_nats(),
    Scenario::new(
        "publishers",
        "Synced, 100 waiting publishers",
        "--durable --publishers 100 --in-flight 1",
    )
    .on(Storage::Synced)
    .without_nats(),
    Scenario::new("one-confirm", "Synced, one confirm at a time", ONE_CONFIRM)
        .on(Storage::Synced)
        .without_nats(),
    Scenario::new(
        "one-job",
        "Synced, 20 workers take one job at a time",
        "--durable --prefetch 1 --consumers 20 --backlog 2000",
    )
    .on(Storage::Synced)
    .without_nats(),
    Scenario::new(
        "waiting-queues",
        "1,000 queues, each publisher waiting",
        "--durable --queues 1000 --in-flight 1 --prefetch 10",
    )
    .without_nats(),
    Scenario::new(
        "steady",
        "5,000 a second over 200 queues",
        "--durable --queues 200 --rate 5000",
    )
    .without_nats(),
    Scenario::new(
        "64k",
        "Synced, 64 KiB",
        "--durable --size 65536 --in-flight 100 --backlog 500 --prefetch 100",
    )
    .on(Storage::Synced)
    .without_nats(),
    Scenario::new(
        "queues",
        "100 queues at once",
        "--queues 100 --no-ack --in-flight 0 --backlog 256",
    )
    .without_nats(),
    Scenario::new(
        "huge",
        "1 MiB",
        "--size 1MiB --no-ack --in-flight 0 --backlog 16",
    )
    .without_nats(),
    Scenario::new(
        "rebinding",
        "While bindings change",
        "--bindings 1000 --rebind 500 --no-ack --in-flight 0 --backlog 16384",
    )
    .without_nats(),
    Scenario::new(
        "history",
        "Through x-recent-history",
        "--fanout --exchange-type x-recent-history --no-ack --in-flight 0 --backlog 2048",
    )
    .without_nats(),
    Scenario::new("replicated", "Synced on three nodes", DURABLE_LIVE)
        .on(Storage::Replicated)
        .without_nats(),
    Scenario::new(
        "replicated-one",
        "Three nodes, one confirm at a time",
        ONE_CONFIRM,
    )
    .on(Storage::Replicated)
    .without_nats(),
];

impl Scenario {
    const fn new(name: &'static str, title: &'static str, options: &'static str) -> Self {
        let (figure, storage) = (Figure::Rate, Storage::Default);
        Self {
            name,
            title,
            options,
            figure,
            storage,
            includes_nats: true,
        }
    }

    const fn showing(self, figure: Figure) -> Self {
        Self { figure, ..self }
    }

    const fn on(self, storage: Storage) -> Self {
        Self { storage, ..self }
    }

    const fn without_nats(self) -> Self {
        Self {
            includes_nats: false,
            ..self
        }
    }

    pub(crate) fn suits(&self, broker: Broker) -> bool {
        self.includes_nats || broker != Broker::Nats
    }

    /// A broker grows only the first time.
    pub(crate) fn rounds(&self, wanted: u16) -> u16 {
        if self.figure == Figure::Memory {
            1
        } else {
            wanted
        }
    }
}
