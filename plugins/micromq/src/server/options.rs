//! A listener's own options.

use std::time::Duration;

use broker_core::spec::units;
use broker_core::table::OptionError;
use broker_core::{Broker, BrokerError};
use serde::Deserialize;

use crate::codec::name;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Options {
    pub(super) exchange: String,
    pub(super) max_topics: usize,
    #[serde(with = "units")]
    pub(super) max_pending: u64,
    #[serde(with = "units")]
    pub(super) persist_for: Duration,
    #[serde(with = "units")]
    pub(super) system_topic_period: Duration,
    pub(super) zeroconf: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            exchange: "topics".into(),
            max_topics: 10_000,
            max_pending: 64 << 20,
            persist_for: Duration::from_hours(7 * 24),
            system_topic_period: Duration::from_secs(20),
            zeroconf: false,
        }
    }
}

impl Options {
    pub(super) fn declare_exchange(&self, broker: &Broker) -> Result<(), BrokerError> {
        broker.ensure_exchange(&self.exchange, "topic")
    }

    pub(super) fn check(&self) -> Result<(), OptionError> {
        name("name", self.exchange.as_bytes()).map_err(|why| OptionError::new("exchange", why))?;
        let too_small = [
            ("max_topics", self.max_topics == 0, "1"),
            ("max_pending", self.max_pending == 0, "1 byte"),
            ("persist_for", self.persist_for.as_millis() == 0, "1ms"),
            ("system_topic_period", self.system_topic_period.as_millis() == 0, "1ms"),
        ];
        match too_small.into_iter().find(|(_, is_too_small, _)| *is_too_small) {
            Some((key, _, least)) => {
                Err(OptionError::new(key, format!("must be at least {least}")))
            }
            None => Ok(()),
        }
    }
}
