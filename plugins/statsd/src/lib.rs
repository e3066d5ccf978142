//! Sends the broker's metrics to a StatsD collector over UDP. Linking this crate adds the top-level
//! key `monitoring`.
//!
//! Each round, `encoder` turns the metrics into datagrams, and the task here sends them.

mod encoder;
mod options;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use async_trait::async_trait;
use broker_core::Broker;
use broker_core::net::Shutdown;
use broker_core::table::{OptionError, Table};
use broker_core::task::{Task, TaskContext, TaskState, TaskStatus, TaskType};
use parking_lot::Mutex;
use tokio::net::{UdpSocket, lookup_host};
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval, sleep};

use self::encoder::Encoder;
use self::options::Options;

/// A broker with many queues pauses between bursts, or it would overflow the collector's buffer.
const BURST_DATAGRAMS: usize = 16;
const BURST_PAUSE: Duration = Duration::from_millis(1);

struct Monitoring;

broker_core::register_task_type!(Monitoring);

impl TaskType for Monitoring {
    fn name(&self) -> &'static str {
        "monitoring"
    }

    fn summary(&self) -> &'static str {
        "sends the broker's counters and gauges to a StatsD collector"
    }

    /// Otherwise a client could have the names of all queues sent to an address of its choice.
    fn is_file_only(&self) -> bool {
        true
    }

    fn configure(
        &self,
        options: &Table,
        _: &TaskContext<'_>,
    ) -> Result<Box<dyn Task>, OptionError> {
        Ok(Box::new(Reporter {
            options: Options::parse(options)?,
            written: options.clone(),
            status: Mutex::default(),
        }))
    }
}

struct Reporter {
    options: Options,
    written: Table,
    status: Mutex<TaskStatus>,
}

#[async_trait]
impl Task for Reporter {
    async fn run(&self, broker: Broker, shutdown: Shutdown) {
        let encoder = Arc::new(Mutex::new(Encoder::new(&self.options.prefix)));
        let mut rounds = interval(self.options.every);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_last = false;
        while !is_last {
            // A last round sends what was counted since the one before.
            is_last = tokio::select! {
                _ = rounds.tick() => false,
                () = shutdown.begun() => true,
            };
            self.note(self.send_round(&broker, &encoder).await);
        }
    }

    fn options(&self) -> Table {
        self.written.clone()
    }

    fn status(&self) -> TaskStatus {
        self.status.lock().clone()
    }
}

impl Reporter {
    async fn send_round(
        &self,
        broker: &Broker,
        encoder: &Arc<Mutex<Encoder>>,
    ) -> anyhow::Result<()> {
        // The name is resolved each round, because a collector may move. Most listen only on IPv4.
        let found = lookup_host(self.options.statsd.as_str()).await?;
        let collector = found.min_by_key(SocketAddr::is_ipv6);
        let collector = collector.context("the name has no address")?;
        // The socket is not connected, so a collector that is absent causes no error.
        let socket = match collector {
            SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?,
            SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await?,
        };
        // Encoding comes last, because it counts each increase as sent.
        let (broker, encoder) = (broker.clone(), Arc::clone(encoder));
        let encode = move || {
            let (whole, vhosts) = (broker.overview()?, broker.vhosts());
            let encoder = &mut *encoder.lock();
            postyard_metrics::report(encoder, &broker, &whole, &vhosts);
            anyhow::Ok(encoder.finish_round())
        };
        let datagrams = spawn_blocking(encode).await??;
        for (index, datagram) in datagrams.iter().enumerate() {
            if index > 0 && index.is_multiple_of(BURST_DATAGRAMS) {
                sleep(BURST_PAUSE).await;
            }
            socket.send_to(datagram.as_bytes(), collector).await?;
        }
        Ok(())
    }

    /// Keeps a round's outcome as the status, and logs the first of a series of failures.
    fn note(&self, outcome: anyhow::Result<()>) {
        let status = &mut *self.status.lock();
        if let (Err(error), None) = (&outcome, &status.error) {
            tracing::warn!("cannot send metrics to {}: {error}", self.options.statsd);
        }
        (status.state, status.error) = match outcome {
            Ok(()) => (TaskState::Running, None),
            Err(error) => (TaskState::Retrying, Some(error.to_string())),
        };
    }
}
