//! A running broker of one or more nodes, and how Postyard and NATS are started.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::process::{Process, Usage, free_ports};
use crate::scenarios::{Broker, Storage};

const TIMEOUT: Duration = Duration::from_secs(180);
const POLL: Duration = Duration::from_millis(100);
const MAX_POLLS_FOR_REST: usize = 30;
const QUOTED_LOG_LINES: usize = 10;

/// The processes end in the order of the list, and then the folder goes.
pub(crate) struct Server {
    processes: Vec<Process>,
    folder: TempDir,
    /// Where the load goes.
    pub(crate) port: u16,

    /// Where Postyard's HTTP API is.
    pub(crate) http_port: u16,
    pub(crate) version: Option<String>,
}

impl Server {
    pub(crate) fn new(scratch: &Path) -> Result<Self> {
        let folder = TempDir::with_prefix_in("compare-", scratch)
            .with_context(|| format!("cannot make a folder in {}", scratch.display()))?;
        Ok(Self {
            processes: Vec::new(),
            folder,
            port: 0,

            http_port: 0,
            version: None,
        })
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        fs::write(self.path(name), text)?;
        Ok(self.path(name))
    }

    /// Runs a command in the folder, with its output in the log.
    pub(crate) fn spawn(&self, command: &mut Command) -> Result<Process> {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path("log"))?;
        Process::spawn(
            command
                .current_dir(&self.folder)
                .stdout(log.try_clone()?)
                .stderr(log),
        )
    }

    /// Starts a process that lasts until after those that are started later.
    pub(crate) fn keep(&mut self, command: &mut Command) -> Result<()> {
        self.processes.insert(0, self.spawn(command)?);
        Ok(())
    }

    pub(crate) fn wait_for<T>(
        &mut self,
        what: &str,
        mut look: impl FnMut() -> Option<T>,
    ) -> Result<T> {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(found) = look() {
                return Ok(found);
            }
            let ended = self
                .processes
                .iter_mut()
                .find_map(|it| it.child.try_wait().ok()?);
            match ended {
                Some(status) => bail!("it ended with {status}{}", self.last_words()),
                None if Instant::now() > deadline => {
                    bail!("it had no {what} after {TIMEOUT:?}{}", self.last_words())
                }
                None => thread::sleep(POLL),
            }
        }
    }

    pub(crate) fn wait_for_port(&mut self, port: u16) -> Result<()> {
        self.wait_for("listener", || connect(port).map(drop))
    }

    /// Waits a while for it to finish what it has put off, such as deleting files.
    pub(crate) fn wait_for_rest(&self) {
        for _ in 0..MAX_POLLS_FOR_REST {
            let before = self.usage().cpu;
            thread::sleep(POLL);
            if self.usage().cpu.saturating_sub(before) <= POLL / 10 {
                break;
            }
        }
    }

    pub(crate) fn usage(&self) -> Usage {
        Usage::of(&self.processes)
    }

    /// The version is the first number that follows this word in the log.
    pub(crate) fn read_version(&mut self, marker: &str) {
        let log = self.log();
        let words: Vec<_> = log.split_whitespace().collect();
        let is_it = |pair: &&[&str]| pair[0] == marker && pair[1].starts_with(char::is_numeric);
        self.version = words.windows(2).find(is_it).map(|pair| pair[1].to_owned());
    }

    pub(crate) fn last_words(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().filter(|line| !line.is_empty()).collect();
        let last = &lines[lines.len().saturating_sub(QUOTED_LOG_LINES)..];
        last.iter().flat_map(|line| ["\n    ", line]).collect()
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap_or_default()).into_owned()
    }
}

pub(crate) fn postyard(
    server: &mut Server,
    program: &Path,
    broker: Broker,
    nodes: usize,
) -> Result<()> {
    let ports = free_ports(nodes * 4)?;
    let ports: &[[u16; 4]] = ports.as_chunks().0;
    let members = (1..)
        .zip(ports)
        .map(|(node, [.., peer])| format!("{node}: '127.0.0.1:{peer}'"));
    let members = members.collect::<Vec<_>>().join(", ");
    let secret = format!("{:032x}", fastrand::u128(..));
    for (node, &[smqp, amqp, http, _]) in (1..).zip(ports) {
        let listeners = [("smqp", smqp), ("amqp", amqp), ("http", http)]
            .map(|(name, port)| json!({ "protocol": name, "listen": format!("127.0.0.1:{port}") }));
        let mut yaml = format!("data_dir: data-{node}\nlisteners: {}\n", json!(listeners));
        if nodes > 1 {
            yaml += &format!(
                "cluster: {{ node: {node}, secret: '{secret}', nodes: {{ {members} }} }}\n"
            );
        }
        let file = server.write(&format!("{node}.yaml"), &yaml)?;
        server.keep(Command::new(program).args(["serve", "--config"]).arg(file))?;
    }
    let leads =
        |(node, [_, _, http, _]): &(u64, &[u16; 4])| nodes == 1 || leader(*http) == Some(*node);
    let (_, &[smqp, amqp, http, _]) = server.wait_for("leader", || (1..).zip(ports).find(leads))?;
    server.http_port = http;
    server.port = if broker == Broker::Smqp { smqp } else { amqp };
    [smqp, amqp, http]
        .into_iter()
        .try_for_each(|port| server.wait_for_port(port))
}

/// Whom the node with this HTTP port takes for the leader.
fn leader(port: u16) -> Option<u64> {
    ask(port, "GET /api/cluster", "")?["leader"].as_u64()
}

/// Makes an HTTP request, and returns the JSON of a successful response.
pub(crate) fn ask(port: u16, request: &str, body: &str) -> Option<Value> {
    let (mut socket, mut response) = (connect(port)?, String::new());
    socket.set_read_timeout(Some(POLL * 10)).ok()?;
    let headers = format!("Host: 127.0.0.1:{port}\r\nContent-Length: {}", body.len());
    write!(socket, "{request} HTTP/1.0\r\n{headers}\r\n\r\n{body}").ok()?;
    socket.read_to_string(&mut response).ok()?;
    let (head, json) = response.split_once("\r\n\r\n")?;
    let is_success = head.split(' ').nth(1)?.starts_with('2');
    serde_json::from_str(json).ok().filter(|_| is_success)
}

pub(crate) fn nats(server: &mut Server, program: &Path, storage: Storage) -> Result<()> {
    server.port = free_ports(1)?[0];
    let mut config = json!({
        "listen": format!("127.0.0.1:{}", server.port),
        "jetstream": { "store_dir": "data" },
        // Reading a whole stream back must not count as being a slow consumer.
        "max_pending": 1 << 30,
    });
    if storage == Storage::Synced {
        config["jetstream"]["sync_interval"] = json!("always");
    }
    let file = server.write("nats.conf", &format!("{config:#}"))?;
    server.keep(Command::new(program).arg("--config").arg(file))?;
    server.wait_for_port(server.port)?;
    server.read_version("Version:");
    Ok(())
}

fn connect(port: u16) -> Option<TcpStream> {
    TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok()
}
