//! One of a configuration's `listeners`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Config;
use crate::protocol::{self, Endpoint, ListenerContext, Protocol};
use crate::table::{OptionError, Table};

const ALLOW_ANONYMOUS: &str = "allow_anonymous";

/// One listener: its `protocol`, and options that only the protocol understands.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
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
