//! The configuration file.

mod check;
mod definitions;
mod environment;
mod error;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod listener;
mod names;
mod text;
mod yaml;

use std::path::{Path, PathBuf};

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

pub(crate) use definitions::write_definitions;
pub use error::ConfigError;
#[doc(hidden)]
pub use listener::ListenerConfig;
#[doc(hidden)]
pub use names::{DnsConfig, RegisterConfig};

use crate::access::UserConfig;
use crate::replication::{self, ReplicationConfig};
use crate::spec::{ExchangeSpec, Limits, QueueSpec};
use crate::table::OptionError;

/// Everything that one process runs. `docs/configuration.md` describes each key. Listeners, users,
/// the name server and replication can be set only [in YAML](Self::from_yaml).
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Where durable data and spilled backlog are kept.
    pub data_dir: PathBuf,
    /// Where clients connect.
    #[doc(hidden)]
    pub listeners: Vec<ListenerConfig>,
    /// A name server to run inside this process.
    #[serde(deserialize_with = "section")]
    #[doc(hidden)]
    pub dns: Option<DnsConfig>,
    /// A name server to announce this broker to.
    #[serde(deserialize_with = "section")]
    #[doc(hidden)]
    pub register: Option<RegisterConfig>,
    /// Exchanges that exist from the start.
    pub exchanges: Vec<ExchangeSpec>,
    /// Queues that exist from the start, with their bindings.
    pub queues: Vec<QueueSpec>,
    /// The broker's limits.
    pub limits: Limits,
    /// Who may log in. With none, every client may do everything.
    #[doc(hidden)]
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
            limits: Limits::default(),
            users: Vec::new(),
            replication: None,
            folder: PathBuf::new(),
            accept_loss: false,
        }
    }
}

/// A section that starts something by being there. With nothing under it, it could mean either.
fn section<'de, T: Deserialize<'de>, D: Deserializer<'de>>(node: D) -> Result<Option<T>, D::Error> {
    let empty = || D::Error::custom("it is empty; write `{}` for the defaults, or remove the key");
    Option::deserialize(node)?.map(Some).ok_or_else(empty)
}

impl Config {
    /// Reads and [checks](Self::check) a YAML file.
    pub fn load(file: &Path) -> Result<Self, ConfigError> {
        let folder = file.parent().unwrap_or(Path::new(""));
        std::fs::read(file)
            .map_err(|error| ConfigError::new(None, format!("cannot read the file: {error}")))
            .and_then(|bytes| text::decode(&bytes))
            .and_then(|text| Self::from_yaml(&text, folder))
            .map_err(|error| ConfigError { file: Some(file.to_owned()), ..error })
    }

    /// Reads and [checks](Self::check) YAML text whose relative paths start at `folder`.
    pub fn from_yaml(text: &str, folder: &Path) -> Result<Self, ConfigError> {
        check::registries()?;
        let locate = |error: OptionError| ConfigError::new(yaml::locate(text, &error.path), error);
        let mut keys = yaml::read(text)?;
        let plugins = replication::registered()?;
        let replication = ReplicationConfig::take(&mut keys, &plugins).map_err(locate)?;
        let names: Vec<_> = plugins.iter().map(|plugin| plugin.name()).collect();
        let read = keys.parse().map_err(|error| UserConfig::conceal(error).also_expecting(&names));
        let config = Self { replication, folder: folder.to_owned(), ..read.map_err(locate)? };
        config.check().map_err(locate)?;
        Ok(config)
    }

    /// The data directory, from wherever the process runs.
    pub fn data_path(&self) -> PathBuf {
        self.folder.join(&self.data_dir)
    }

    /// Finds every mistake that can be found without a port or the data directory.
    pub fn check(&self) -> Result<(), OptionError> {
        check::config(self)
    }
}
