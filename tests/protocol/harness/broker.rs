//! The test kit's broker, running the binary under test.

use std::fs;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use super::{Client, eventually};

/// The binary under test, with these arguments. `POSTYARD_BIN` names another than cargo's.
pub(crate) fn postyard(arguments: &[&str]) -> Command {
    let other = std::env::var("POSTYARD_BIN").ok();
    let mut command = Command::new(other.as_deref().unwrap_or(env!("CARGO_BIN_EXE_postyard")));
    command.args(arguments).env_remove("RUST_LOG");
    // On a small machine the default is one, which would hide races. Benchmarks keep the default.
    if cfg!(debug_assertions) && other.is_none() {
        command.env("TOKIO_WORKER_THREADS", "3");
        // glibc then gives large blocks back at once, so that a check on memory sees what the
        // broker holds, and not how many threads have happened to free such a block.
        command.env("GLIBC_TUNABLES", "glibc.malloc.mmap_threshold=131072");
    }
    command
}

pub(crate) struct Broker(postyard_testkit::Broker);

impl Broker {
    /// Unless the YAML has `listeners`, it gets one for SMQP on a free port.
    #[track_caller]
    pub(crate) fn start(yaml: &str) -> Self {
        Self::start_in(TempDir::new().unwrap(), yaml, postyard(&[]))
    }

    /// `program` is the binary, or something that runs it, without `serve` and its arguments. Later
    /// starts use the plain binary.
    #[track_caller]
    pub(crate) fn start_in(folder: TempDir, yaml: &str, program: Command) -> Self {
        let builder = postyard_testkit::Broker::builder()
            .folder(folder)
            .verbatim();
        let mut broker = builder.spawn(program, yaml);
        broker.set_program(postyard(&[]));
        Self(broker)
    }

    /// A client that publishes to the exchange that MicroMQ, datagram and HTTP use.
    pub(crate) fn topic_publisher(&self) -> Client {
        let mut client = self.connect();
        client.ok("exchange topic topics");
        client
    }

    /// The CPU time that it has used, to 10 ms. It is zero except on Linux.
    pub(crate) fn cpu_time(&self) -> Duration {
        let stat =
            fs::read_to_string(format!("/proc/{}/stat", self.process.id())).unwrap_or_default();
        let user_and_system = stat.split_whitespace().skip(13).take(2);
        Duration::from_millis(
            user_and_system
                .map(|ticks| 10 * ticks.parse::<u64>().unwrap())
                .sum(),
        )
    }

    /// Waits for a period of this length in which none of the broker's threads runs.
    #[track_caller]
    pub(crate) fn await_rest(&self, period: Duration) {
        let activity = || {
            let threads = fs::read_dir(format!("/proc/{}/task", self.process.id())).unwrap();
            let statuses =
                threads.flat_map(|thread| fs::read_to_string(thread?.path().join("status")));
            let statuses: String = statuses.collect();
            let shows_activity =
                |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
            statuses.lines().filter(shows_activity).collect::<String>()
        };
        eventually("the broker rests", || {
            let before = activity();
            assert!(before.contains("ctxt_switches"));
            std::thread::sleep(period);
            activity() == before && !before.contains("running")
        });
    }
}

impl Deref for Broker {
    type Target = postyard_testkit::Broker;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Broker {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// The length of a journal or log file without its padding.
pub(crate) fn unpadded_length(file: &Path) -> Option<usize> {
    Some(fs::read(file).ok()?.iter().rposition(|it| *it != 0xA5)? + 1)
}
