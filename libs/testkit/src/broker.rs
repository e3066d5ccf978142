//! One broker, with a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::program::serve;
use crate::{Client, Finished, InProcess, Process, Program, Signal, config};

/// A broker that was started from YAML: a child [`Process`], or [`InProcess`].
///
/// Its listeners and its name server are moved to free ports of 127.0.0.1, which change at each
/// start, and its data to a temporary folder. YAML without `listeners` gets one for SMQP.
/// `register`, `bridges` and `monitoring` still reach the servers that they name, so take those out of
/// a production file.
#[derive(Debug)]
pub struct Broker<P = Process> {
    /// What runs it. A child process can be signalled, and its log read.
    pub process: P,
    /// Each listener's protocol and address, in the order of the file.
    pub addresses: Vec<(String, String)>,
    program: Option<Program>,
    // It is last, so that the folder outlives the process.
    setup: Builder,
}

/// The less usual ways to start a [`Broker`].
#[derive(Debug)]
#[must_use]
pub struct Builder {
    folder: TempDir,
    is_verbatim: bool,
}

impl Builder {
    /// Uses this folder, which may already hold certificates or data. The broker's file goes there.
    pub fn folder(self, folder: TempDir) -> Self {
        Self { folder, ..self }
    }

    /// Leaves the ports and the data directory as the YAML has them.
    pub fn verbatim(self) -> Self {
        Self {
            is_verbatim: true,
            ..self
        }
    }

    /// Goes on as [`Broker::spawn`] does.
    #[track_caller]
    pub fn spawn(self, program: impl Into<Program>, yaml: &str) -> Broker {
        let (program, file) = (program.into(), self.write(yaml));
        let (process, addresses) = serve(&mut program.command(&["serve"], &file), &file);
        Broker {
            process,
            addresses,
            program: Some(program),
            setup: self,
        }
    }

    /// Goes on as [`Broker::in_process`] does.
    #[track_caller]
    pub fn in_process(self, yaml: &str) -> Broker<InProcess> {
        let (process, addresses) = InProcess::start(&self.write(yaml));
        Broker {
            process,
            addresses,
            program: None,
            setup: self,
        }
    }

    fn write(&self, yaml: &str) -> PathBuf {
        let (file, yaml) = (
            self.folder.path().join(config::FILE),
            config::with_default_listener(yaml),
        );
        fs::write(
            &file,
            if self.is_verbatim {
                yaml
            } else {
                config::isolated(&yaml)
            },
        )
        .unwrap();
        file
    }
}

impl Broker {
    /// Runs `serve` of this binary, such as `env!("CARGO_BIN_EXE_my-broker")`, and returns once it
    /// listens.
    #[track_caller]
    pub fn spawn(program: impl Into<Program>, yaml: &str) -> Self {
        Self::builder().spawn(program, yaml)
    }

    /// For a broker that needs files beside its configuration, or particular ports.
    pub fn builder() -> Builder {
        Builder {
            folder: TempDir::new().unwrap(),
            is_verbatim: false,
        }
    }

    /// Sends SIGTERM, after which it must exit with 0.
    #[track_caller]
    pub fn stop(&mut self) -> Finished {
        self.process.signal(Signal::TERM);
        let finished = self.process.wait();
        assert!(finished.status.success(), "{finished:#?}");
        finished
    }

    /// Sends SIGKILL, and waits for it to end.
    pub fn kill(&mut self) {
        self.process.signal(Signal::KILL);
        self.process.wait();
    }

    /// Starts it again after [`stop`](Self::stop) or [`kill`](Self::kill), with more arguments for
    /// `serve`.
    #[track_caller]
    pub fn resume(&mut self, arguments: &[&str]) {
        (self.process, self.addresses) = serve(self.command().args(arguments), &self.config_file());
    }

    /// Stops it cleanly, and starts it again with this configuration.
    #[track_caller]
    pub fn restart_with(&mut self, yaml: &str) {
        self.stop();
        self.configure(yaml);
        self.resume(&[]);
    }

    /// Kills it, and starts it again.
    #[track_caller]
    pub fn crash_and_restart(&mut self) {
        self.kill();
        self.resume(&[]);
    }

    /// Makes later starts use another binary, as an upgrade does.
    pub fn set_program(&mut self, program: impl Into<Program>) {
        self.program = Some(program.into());
    }

    /// The command that would start it again. Run it yourself to see a start fail.
    pub fn command(&self) -> Command {
        let program = self
            .program
            .as_ref()
            .expect("a child process has a program");
        program.command(&["serve"], &self.config_file())
    }
}

impl Broker<InProcess> {
    /// Starts a broker in this process, with every plugin that the test links. It cannot be killed.
    #[track_caller]
    pub fn in_process(yaml: &str) -> Self {
        Broker::builder().in_process(yaml)
    }

    /// Stops it cleanly, and starts it again on the same data.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process.stop();
        (self.process, self.addresses) = InProcess::start(&self.config_file());
    }
}

impl<P> Broker<P> {
    /// The folder that holds its file and its data. Relative paths in the YAML start there.
    pub fn folder(&self) -> &Path {
        self.setup.folder.path()
    }

    /// Its YAML file.
    pub fn config_file(&self) -> PathBuf {
        self.folder().join(config::FILE)
    }

    /// Its data directory.
    pub fn data_dir(&self) -> PathBuf {
        self.folder().join(config::DATA_DIR)
    }

    /// Replaces the file that the next start or reload reads.
    pub fn configure(&self, yaml: &str) {
        self.setup.write(yaml);
    }

    /// The address of the first listener for this protocol. The name server's protocol is `sdp`.
    #[track_caller]
    pub fn address(&self, protocol: &str) -> &str {
        match self.addresses.iter().find(|(name, _)| name == protocol) {
            Some((_, address)) => address,
            None => panic!("no listener for {protocol} is among {:?}", self.addresses),
        }
    }

    /// An SMQP client that has been greeted.
    #[track_caller]
    pub fn connect(&self) -> Client {
        Client::smqp(self.address("smqp"))
    }

    /// An SMQP client that publishes to queues by name.
    #[track_caller]
    pub fn publisher(&self) -> Client {
        let mut client = self.connect();
        client.ok("exchange default default");
        client
    }

    /// An SMQP client that has sent a bare `subscribe`, so that each line is a message.
    #[track_caller]
    pub fn subscribe(&self, queue: &str) -> Client {
        self.subscribe_with(queue, "")
    }

    /// An SMQP client that has sent `subscribe` and then `how`, such as `ack 10`.
    #[track_caller]
    pub fn subscribe_with(&self, queue: &str, how: &str) -> Client {
        let mut client = self.connect();
        client
            .ok(&format!("queue {queue}"))
            .ok(&format!("subscribe {how}"));
        client
    }

    /// Takes all that a queue holds. It finds the end by publishing a last message to the queue.
    #[track_caller]
    pub fn drain(&self, queue: &str) -> Vec<String> {
        crate::client::drain(self.address("smqp"), queue)
    }
}
