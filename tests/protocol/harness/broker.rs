//! A broker process with a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tempfile::TempDir;

use super::{Client, Finished, PATIENCE, Process, postyard};

pub(crate) struct Broker {
    pub(crate) process: Process,
    /// Each listener's protocol and address.
    pub(crate) addresses: Vec<(String, String)>,
    folder: TempDir,
}

impl Broker {
    /// Unless the YAML has `listeners`, it gets one for SMQP on a free port.
    pub(crate) fn start(yaml: &str) -> Self {
        Self::start_in(TempDir::new().unwrap(), yaml, postyard(&[]))
    }

    /// `program` is the binary, or something that runs it, without `serve` and its arguments.
    pub(crate) fn start_in(folder: TempDir, yaml: &str, mut program: Command) -> Self {
        let file = write_config(folder.path(), yaml);
        let (process, addresses) = serve(program.args(["serve", "--config"]).arg(&file), &file);
        Self { process, addresses, folder }
    }

    pub(crate) fn config_file(&self) -> PathBuf {
        self.folder.path().join(CONFIG_FILE)
    }

    pub(crate) fn data_dir(&self) -> PathBuf {
        self.folder.path().join("postyard-data")
    }

    /// Where the first listener for this protocol is; the name server's is `sdp`.
    pub(crate) fn address(&self, protocol: &str) -> &str {
        &self.addresses.iter().find(|(name, _)| name == protocol).unwrap().1
    }

    /// An SMQP client that has been greeted.
    pub(crate) fn connect(&self) -> Client {
        let mut client = Client::connect(self.address("smqp"));
        client.expect("ok SMQP");
        client
    }

    /// A client that publishes to queues by name.
    pub(crate) fn publisher(&self) -> Client {
        let mut client = self.connect();
        client.ok("exchange default default");
        client
    }

    /// A client that publishes to the exchange that MicroMQ, datagram and HTTP use.
    pub(crate) fn topic_publisher(&self) -> Client {
        let mut client = self.connect();
        client.ok("exchange topic topics");
        client
    }

    /// A client that has sent a bare `subscribe`.
    pub(crate) fn subscribe(&self, queue: &str) -> Client {
        self.subscribe_with(queue, "")
    }

    /// A client that has sent `subscribe` and then `how`, such as `ack 10`.
    pub(crate) fn subscribe_with(&self, queue: &str, how: &str) -> Client {
        let mut client = self.connect();
        client.ok(&format!("queue {queue}")).ok(&format!("subscribe {how}"));
        client
    }

    /// Takes all that a queue holds, found by publishing a last message to it.
    pub(crate) fn drain(&self, queue: &str) -> Vec<String> {
        const LAST: &str = "(the end)";
        let mut subscriber = self.subscribe(queue);
        std::thread::scope(|scope| {
            scope.spawn(|| _ = self.publisher().ok(&format!("publish {queue} {LAST}")));
            let lines = std::iter::repeat_with(|| subscriber.line())
                .take_while(|line| line != LAST)
                .collect();
            subscriber.ok("stop");
            lines
        })
    }

    /// SIGTERM, after which it must exit with 0.
    #[track_caller]
    pub(crate) fn stop(&mut self) -> Finished {
        self.process.signal(Signal::TERM);
        let finished = self.process.wait();
        assert!(finished.status.success(), "{finished:#?}");
        finished
    }

    /// Waits for a spell of this length in which none of the broker's threads runs.
    #[track_caller]
    pub(crate) fn await_rest(&self, spell: Duration) {
        let activity = || {
            let threads = fs::read_dir(format!("/proc/{}/task", self.process.id())).unwrap();
            let statuses =
                threads.flat_map(|thread| fs::read_to_string(thread?.path().join("status")));
            let statuses: String = statuses.collect();
            let is_telling =
                |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
            statuses.lines().filter(is_telling).collect::<String>()
        };
        let deadline = Instant::now() + PATIENCE;
        loop {
            let before = activity();
            assert!(before.contains("ctxt_switches"));
            std::thread::sleep(spell);
            if activity() == before && !before.contains("running") {
                return;
            }
            assert!(Instant::now() < deadline, "it never rests");
        }
    }

    pub(crate) fn kill(&mut self) {
        self.process.signal(Signal::KILL);
        self.process.wait();
    }

    /// Replaces the file that the next start reads.
    pub(crate) fn configure(&self, yaml: &str) {
        write_config(self.folder.path(), yaml);
    }

    /// The command that starts it again.
    pub(crate) fn command(&self) -> Command {
        postyard(&["serve", "--config", self.config_file().to_str().unwrap()])
    }

    /// Starts it again after [`stop`](Self::stop) or [`kill`](Self::kill), with more arguments.
    pub(crate) fn resume(&mut self, arguments: &[&str]) {
        (self.process, self.addresses) = serve(self.command().args(arguments), &self.config_file());
    }

    /// Stops it cleanly, and starts it with this configuration.
    pub(crate) fn restart_with(&mut self, yaml: &str) {
        self.stop();
        self.configure(yaml);
        self.resume(&[]);
    }

    pub(crate) fn crash_and_restart(&mut self) {
        self.kill();
        self.resume(&[]);
    }
}

const CONFIG_FILE: &str = "postyard.yaml";

fn write_config(folder: &Path, yaml: &str) -> PathBuf {
    let listeners = if yaml.contains("listeners:") {
        ""
    } else {
        "listeners: [{protocol: smqp, listen: '127.0.0.1:0'}]"
    };
    let file = folder.join(CONFIG_FILE);
    fs::write(&file, format!("{yaml}\n{listeners}\n")).unwrap();
    file
}

fn serve(command: &mut Command, file: &Path) -> (Process, Vec<(String, String)>) {
    let config = postyard::Config::load(file).unwrap();
    let mut process = Process::spawn(command);
    let addresses = (0..config.listeners.len() + config.dns.iter().len()).map(|_| {
        let line = process.line().unwrap_or_else(|| panic!("{:#?}", process.wait()));
        let (protocol, address) = line.split_once(" listening on ").unwrap();
        (protocol.to_owned(), address.to_owned())
    });
    let addresses = addresses.collect();
    (process, addresses)
}
