//! Policies: settings for all the queues or exchanges whose names match a pattern.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Overflow, Rules, units};
use crate::Key;
use crate::table::Table;

/// A policy. Of those that match a queue or an exchange, only the one with the highest priority applies.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PolicySpec {
    /// Its name.
    pub name: String,
    /// A regular expression that is searched for in names.
    pub pattern: String,
    /// What it can match.
    #[serde(default)]
    pub apply_to: PolicyTarget,
    /// Its priority. Among equals, the first by name applies.
    #[serde(default)]
    pub priority: i64,
    /// The settings that it adds.
    #[serde(default)]
    pub set: PolicySettings,
    /// Whose rules it follows. By RabbitMQ's, a full queue drops its oldest message unless told
    /// otherwise, `delivery_limit` is only for queues with `store_transient`, and `max_length` is not
    /// for streams.
    #[serde(default, skip_serializing_if = "Rules::is_default")]
    pub rules: Rules,
    /// Values that are stored and shown, and have no effect.
    #[serde(default)]
    pub arguments: Table,
}

impl PolicySpec {
    /// A policy that sets nothing.
    pub fn new(name: impl Into<String>, pattern: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            pattern: pattern.into(),
            apply_to: PolicyTarget::All,
            priority: 0,
            set: PolicySettings::default(),
            rules: Rules::default(),
            arguments: Table::new(),
        }
    }
}

/// What a policy can match.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PolicyTarget {
    /// Queues, streams and exchanges.
    #[default]
    All,
    /// Queues and streams.
    Queues,
    /// Exchanges.
    Exchanges,
    /// Queues without `store_transient`.
    ClassicQueues,
    /// Queues with `store_transient`.
    QuorumQueues,
    /// Streams.
    Streams,
}

/// The settings that a policy adds. Where one is also declared, the lower of two limits applies, and
/// otherwise the declared one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[allow(
    missing_docs,
    reason = "each is the queue's or the exchange's setting of that name"
)]
pub struct PolicySettings {
    pub max_length: Option<u64>,
    #[serde(with = "units")]
    pub max_bytes: Option<u64>,
    #[serde(with = "units")]
    pub max_age: Option<Duration>,
    pub overflow: Option<Overflow>,
    #[serde(with = "units")]
    pub ttl: Option<Duration>,
    #[serde(with = "units")]
    pub expires: Option<Duration>,
    pub delivery_limit: Option<u32>,
    #[serde(with = "units", skip_serializing_if = "Vec::is_empty")]
    pub retry_backoff: Vec<Duration>,
    pub dead_letter: Option<PolicyDeadLetter>,
    #[serde(with = "units")]
    pub consumer_timeout: Option<Duration>,
    pub alternate: Option<String>,
}

/// A policy's part of a dead-letter route. The queue may declare the other part.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PolicyDeadLetter {
    /// The exchange that dead letters are published to.
    pub exchange: Option<String>,
    /// A routing key to use instead of their own.
    pub key: Option<Key>,
}
