//! The settings under `monitoring`.

use std::ops::RangeInclusive;
use std::time::Duration;

use broker_core::net::Address;
use broker_core::spec::units;
use broker_core::table::{OptionError, Table};
use serde::Deserialize;

use crate::encoder::is_plain;

const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_hours(24);
const MAX_PREFIX_BYTES: usize = 100;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Options {
    pub(crate) statsd: Address,
    #[serde(default = "default_interval", with = "units")]
    pub(crate) every: Duration,
    #[serde(default = "default_prefix")]
    pub(crate) prefix: String,
}

fn default_interval() -> Duration {
    Duration::from_secs(10)
}

fn default_prefix() -> String {
    "postyard".into()
}

impl Options {
    pub(crate) fn parse(table: &Table) -> Result<Self, OptionError> {
        let options: Self = table.parse()?;
        let has_port = options.statsd.port() != 0;
        OptionError::unless(has_port, "statsd", "the port cannot be 0")?;
        let is_in_range = INTERVALS.contains(&options.every);
        OptionError::unless(is_in_range, "every", "must be from 10ms to 24h")?;
        let is_word = |word: &str| !word.is_empty() && word.bytes().all(is_plain);
        OptionError::unless(
            options.prefix.len() <= MAX_PREFIX_BYTES && options.prefix.split('.').all(is_word),
            "prefix",
            format_args!(
                "expected at most {MAX_PREFIX_BYTES} letters, digits, `_` and `-`, with dots between words"
            ),
        )?;
        Ok(options)
    }
}
