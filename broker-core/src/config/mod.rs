//! The configuration file.

mod definitions;
mod environment;
mod error;
mod listener;
mod names;
pub(crate) mod replication;
pub(crate) mod tasks;
pub(crate) mod text;
pub(crate) mod yaml;

use std::path::PathBuf;

use postyard_net::Networks;
use postyard_types::spec::{
    DEFAULT_VHOST, ExchangeSpec, Limits, PolicySpec, QueueSpec, TaskSpec, VhostSpec,
};
use postyard_types::table::{OptionError, OptionErrorExt};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use crate::host::access::UserConfig;

pub(crate) use self::replication::ReplicationConfig;
pub use definitions::Definitions;
pub use error::ConfigError;
pub use listener::ListenerConfig;
pub use names::{DnsConfig, RegisterConfig};
pub use text::decode as decode_text;

/// Everything that one process runs. `docs/reference/configuration.md` describes each key. Users and
/// replication can be set only [in YAML](Self::from_yaml).
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Where durable data and spilled backlog are kept.
    pub data_dir: PathBuf,
    /// Where clients connect.
    pub listeners: Vec<ListenerConfig>,
    /// A name server to run inside this process.
    #[serde(deserialize_with = "section")]
    pub dns: Option<DnsConfig>,
    /// A name server to announce this broker to.
    #[serde(deserialize_with = "section")]
    pub register: Option<RegisterConfig>,
    /// Exchanges that exist in `/` from the start.
    pub exchanges: Vec<ExchangeSpec>,
    /// Queues that exist in `/` from the start, with their bindings.
    pub queues: Vec<QueueSpec>,
    /// The policies of `/`.
    pub policies: Vec<PolicySpec>,
    /// Further virtual hosts. An entry for `/` can give it limits.
    pub vhosts: Vec<VhostSpec>,
    /// Background tasks, from the keys that have their types' names.
    #[serde(skip)]
    pub tasks: Vec<TaskSpec>,
    /// The networks that tasks which are made at run time may dial.
    pub outbound_networks: Networks,
    /// The broker's limits.
    pub limits: Limits,
    /// Who may log in. With none, every client may do everything.
    pub users: Vec<UserConfig>,
    /// How durable state is shared with other nodes, from the key that has the plugin's name.
    #[serde(skip)]
    #[doc(hidden)]
    pub replication: Option<ReplicationConfig>,
    /// What relative paths are relative to: the file's folder.
    #[serde(skip)]
    pub folder: PathBuf,
    /// Lets `queues` change stored settings in ways that discard stored messages.
    #[serde(skip)]
    pub accept_loss: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "postyard-data".into(),
            listeners: Vec::new(),
            dns: None,
            register: None,
            exchanges: Vec::new(),
            queues: Vec::new(),
            policies: Vec::new(),
            vhosts: Vec::new(),
            tasks: Vec::new(),
            outbound_networks: Networks::default(),
            limits: Limits::default(),
            users: Vec::new(),
            replication: None,
            folder: PathBuf::new(),
            accept_loss: false,
        }
    }
}

/// Reads a section whose presence turns something on. An empty value is refused as ambiguous.
fn section<'de, T: Deserialize<'de>, D: Deserializer<'de>>(node: D) -> Result<Option<T>, D::Error> {
    let empty = || D::Error::custom("it is empty; write `{}` for the defaults, or remove the key");
    Option::deserialize(node)?.map(Some).ok_or_else(empty)
}

impl Config {
    /// The data directory, from wherever the process runs.
    pub fn data_path(&self) -> PathBuf {
        self.folder.join(&self.data_dir)
    }

    /// Whether `vhosts` has an entry of this name.
    pub(crate) fn lists_vhost(&self, name: &str) -> bool {
        self.vhosts.iter().any(|spec| spec.name == name)
    }

    /// Fails unless `setting` names one of the file's virtual hosts.
    pub(crate) fn check_vhost(&self, setting: &str, name: &str) -> Result<(), OptionError> {
        if name == DEFAULT_VHOST || self.lists_vhost(name) {
            return Ok(());
        }
        let others = self
            .vhosts
            .iter()
            .map(|it| it.name.as_str())
            .filter(|it| *it != DEFAULT_VHOST);
        Err(OptionError::unknown(
            setting,
            "virtual host",
            name,
            others.chain([DEFAULT_VHOST]),
        ))
    }

    /// Every virtual host with its contents, `/` first.
    pub(crate) fn all_vhosts(&self) -> Vec<VhostSpec> {
        let (root, others): (Vec<_>, Vec<_>) = self
            .vhosts
            .iter()
            .cloned()
            .partition(|spec| spec.name == DEFAULT_VHOST);
        let mut root = root
            .into_iter()
            .next()
            .unwrap_or_else(|| VhostSpec::new(DEFAULT_VHOST));
        (root.exchanges, root.queues) = (self.exchanges.clone(), self.queues.clone());
        root.policies.clone_from(&self.policies);
        [vec![root], others].concat()
    }
}
