//! The configuration file.

mod check;
mod definitions;
mod environment;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod text;
mod yaml;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

pub(crate) use definitions::write_definitions;

use crate::DuplicatePlugin;
use crate::access::UserConfig;
use crate::net::{Address, Networks};
use crate::protocol::{self, Endpoint, ListenerContext, Protocol};
use crate::replication::{self, ReplicationConfig};
use crate::spec::{ExchangeSpec, Limits, QueueSpec};
use crate::table::{OptionError, Table};

const ALLOW_ANONYMOUS: &str = "allow_anonymous";

/// Everything that one process runs. `docs/configuration.md` describes each key. Listeners, users,
/// the name server and replication can be set only [in YAML](Self::from_yaml).
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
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

/// One listener: its `protocol`, and options that only the protocol understands.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
#[doc(hidden)]
pub struct ListenerConfig {
    /// The [`Protocol`]'s name.
    pub protocol: String,
    /// Every other key.
    #[serde(flatten)]
    pub options: Table,
}

impl ListenerConfig {
    /// A listener with its protocol's default options.
    pub fn new(protocol: impl Into<String>) -> Self {
        Self { protocol: protocol.into(), options: Table::new() }
    }

    /// Finds the protocol, and has it read the options.
    pub fn configure(
        &self,
        config: &Config,
    ) -> Result<(&'static dyn Protocol, Box<dyn Endpoint>), OptionError> {
        let known = protocol::registered().map_err(OptionError::here)?;
        let Some(found) = known.iter().find(|p| p.name().eq_ignore_ascii_case(&self.protocol))
        else {
            let names = known.iter().map(|protocol| protocol.name());
            return Err(OptionError::unknown("protocol", "protocol", &self.protocol, names));
        };
        let mut options = self.options.clone();
        let anonymous: Table = options
            .remove(ALLOW_ANONYMOUS)
            .map(|value| (ALLOW_ANONYMOUS, value))
            .into_iter()
            .collect();
        let allows_anonymous =
            anonymous.parse::<BTreeMap<String, bool>>()?.into_values().any(|allows| allows);
        let unguarded = match (allows_anonymous, found.has_login(), config.users.is_empty()) {
            (true, ..) | (_, true, false) => None,
            (_, true, true) => Some("add `users`, or set `allow_anonymous: true`"),
            (_, false, true) => Some(
                "this protocol has no login, so set `allow_anonymous: true` if that is intended",
            ),
            (_, false, false) => {
                let reason = "it has no login, so with `users` it needs `allow_anonymous: true`";
                return Err(OptionError::new("protocol", reason));
            }
        };
        let endpoint =
            found.configure(&options, &ListenerContext { folder: &config.folder, unguarded });
        Ok((*found, endpoint.map_err(|error| error.also_expecting(&[ALLOW_ANONYMOUS]))?))
    }
}

/// A name server inside this process.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[doc(hidden)]
pub struct DnsConfig {
    /// Its address.
    pub listen: Address,
    /// Where `register` and `unregister` may come from.
    pub register_from: Networks,
}

impl Default for DnsConfig {
    fn default() -> Self {
        Self { listen: Address::loopback(18000), register_from: Networks::default() }
    }
}

/// How the broker announces itself.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[doc(hidden)]
pub struct RegisterConfig {
    /// The name server. By default this process's own, or else the default address of one.
    pub server: Option<Address>,
    /// The name to register.
    pub domain: String,
    /// The address to register. By default that of the first listener of the primary protocol.
    pub address: Option<Address>,
}

impl Default for RegisterConfig {
    fn default() -> Self {
        Self { server: None, domain: "postyard.local".into(), address: None }
    }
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

/// A line and a column, both from 1.
type Place = (usize, usize);

/// A configuration file cannot be used. It displays as `file:line:column: key: reason`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConfigError {
    file: Option<PathBuf>,
    place: Option<Place>,
    reason: String,
}

impl ConfigError {
    fn new(place: Option<Place>, reason: impl ToString) -> Self {
        Self { file: None, place, reason: reason.to_string() }
    }
}

impl From<DuplicatePlugin> for ConfigError {
    fn from(error: DuplicatePlugin) -> Self {
        Self::new(None, error)
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reason = &self.reason;
        match (self.file.as_deref().map(Path::display), self.place) {
            (Some(file), Some((line, column))) => write!(f, "{file}:{line}:{column}: {reason}"),
            (Some(file), None) => write!(f, "{file}: {reason}"),
            (None, Some((line, column))) => write!(f, "line {line}, column {column}: {reason}"),
            (None, None) => f.write_str(reason),
        }
    }
}

impl std::error::Error for ConfigError {}
