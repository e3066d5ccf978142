//! The test kit's node, with its file made from [`Settings`] at each start.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::process::Command;

use base64ct::{Base64, Encoding};
use postyard_testkit::Signal;
use serde_json::Value;

use super::http::client::Http;
use super::{NodeId, PASSWORD, Settings, wait_for, wait_until};
use crate::harness::{Broker, Client, Finished, Process, postyard};

pub(crate) struct Node {
    /// For its next start or reload.
    pub(crate) settings: Settings,
    /// Where it dials each node.
    pub(crate) peers: BTreeMap<NodeId, SocketAddr>,
    inner: postyard_testkit::Node,
}

impl Node {
    pub(super) fn new(id: NodeId, settings: Settings) -> Self {
        let inner = postyard_testkit::Node::new(id, postyard(&[]));
        Self {
            settings,
            peers: BTreeMap::new(),
            inner,
        }
    }

    /// The files in a folder of its data directory whose names begin so, in order.
    pub(crate) fn files(&self, folder: &str, prefix: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.data_dir().join(folder))
            .unwrap()
            .map(Result::unwrap);
        let named = entries.filter(|entry| entry.file_name().to_str().unwrap().starts_with(prefix));
        let mut files: Vec<_> = named.map(|entry| entry.path()).collect();
        files.sort();
        files
    }

    /// The size of those [files](Self::files).
    pub(crate) fn bytes_in(&self, folder: &str, prefix: &str) -> usize {
        let sizes = self
            .files(folder, prefix)
            .into_iter()
            .flat_map(fs::metadata);
        sizes.map(|metadata| metadata.len() as usize).sum()
    }

    /// Whether this text is in one of those [files](Self::files).
    pub(crate) fn has_text(&self, folder: &str, prefix: &str, text: &str) -> bool {
        let mut contents = self.files(folder, prefix).into_iter().flat_map(fs::read);
        contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
    }

    /// Waits until its store has this body, which may be a moment after the confirmation.
    #[track_caller]
    pub(crate) fn await_stored(&self, body: &str) {
        wait_until("its store has the message", || {
            self.has_text("store", "journal-", body)
        });
    }

    /// Makes a leader's store catch up with its log, so that it needs no sync until the next entry.
    #[track_caller]
    pub(crate) fn flush_store(&self) {
        // Unlike a publish, a declaration waits for the store.
        self.connect().ok("queue flushed durable");
    }

    /// The binary with these words and this node's file. `POSTYARD_BIN` names another binary.
    pub(crate) fn command(&self, words: &str) -> Command {
        self.write_file();
        self.inner.command(words)
    }

    pub(crate) fn run(&self, words: &str) -> Finished {
        Process::run(&mut self.command(words))
    }

    fn write_file(&self) {
        let peers: String = self
            .peers
            .iter()
            .map(|(id, at)| format!("{id}: '{at}', "))
            .collect();
        let places = format!(
            "node: {}, listen: '127.0.0.1:0', nodes: {{{peers}}}",
            self.id
        );
        self.configure(&self.settings.file(&places));
    }

    pub(crate) fn start(&mut self) {
        self.start_with("serve");
    }

    /// Starts it with these words, which begin with `serve`.
    pub(crate) fn start_with(&mut self, words: &str) {
        let mut command = self.command(words);
        self.preload_slow_sync(&mut command);
        self.start_command(&mut command);
    }

    /// Lets it go on after a pause, or starts it if it is down.
    pub(crate) fn start_or_resume(&mut self) {
        if self.is_started() {
            self.unpause()
        } else {
            self.start()
        }
    }

    /// Kills it, unless it has exited.
    pub(crate) fn end(&mut self) -> Finished {
        self.end_with(Signal::KILL)
    }

    /// Gives its data directory, as it is, to a single broker that has yet to be resumed.
    pub(crate) fn move_to_single_broker(&self) -> Broker {
        let mut single = Broker::start("");
        single.stop();
        fs::remove_dir_all(single.data_dir()).unwrap();
        fs::rename(self.data_dir(), single.data_dir()).unwrap();
        single
    }

    /// Sends SIGHUP, and returns the log line that gives the outcome.
    pub(crate) fn reload(&self) -> String {
        self.write_file();
        self.process().signal(Signal::HUP);
        self.process().expect_log("reloaded")
    }

    /// An SMQP client that publishes to queues by name, as `root` if there are users.
    #[track_caller]
    pub(crate) fn connect(&self) -> Client {
        let mut client = self.inner.connect();
        if !self.settings.users.is_empty() {
            client.ok(&format!("auth root {PASSWORD}"));
        }
        client.ok("exchange default default");
        client
    }

    /// As `root` if there are users.
    pub(crate) fn http(&self) -> Http {
        let mut http = Http::connect(&self.address("http"));
        if !self.settings.users.is_empty() {
            http.log_in(&format!("root:{PASSWORD}"));
        }
        http
    }

    /// The cluster as this node sees it.
    #[track_caller]
    pub(crate) fn view(&self) -> Value {
        serde_json::from_str(&self.own_page("/api/cluster")).unwrap()
    }

    #[track_caller]
    pub(crate) fn own_page(&self, path: &str) -> String {
        let (status, body) = self.own_response(path);
        assert_eq!(status, 200, "{body}");
        body
    }

    /// The status and the body. It asks again if the connection is closed first, as it is when the
    /// node's role changes.
    #[track_caller]
    pub(crate) fn own_response(&self, path: &str) -> (u16, String) {
        let login = Base64::encode_string(format!("root:{PASSWORD}").as_bytes());
        let headers =
            format!("Host: localhost\r\nAuthorization: Basic {login}\r\nConnection: close");
        wait_for(&format!("node {} answers", self.id), || {
            let (client, mut response) = (Client::connect(&self.address("http")), String::new());
            let request = format!("GET {path} HTTP/1.1\r\n{headers}\r\n\r\n");
            client.socket().write_all(request.as_bytes()).ok()?;
            client.socket().read_to_string(&mut response).ok()?;
            let (head, body) = response.split_once("\r\n\r\n")?;
            Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))
        })
    }

    /// What its view says of one node, or null.
    pub(crate) fn view_of(&self, id: NodeId) -> Value {
        let view = self.view();
        let mut nodes = view["nodes"].as_array().unwrap().iter();
        nodes
            .find(|node| node["id"] == id)
            .cloned()
            .unwrap_or_default()
    }
}

impl Deref for Node {
    type Target = postyard_testkit::Node;

    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl DerefMut for Node {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.inner
    }
}
