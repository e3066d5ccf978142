//! The broker's side. The [`Desk`] takes requests from the [`Register`], and starts sessions.

mod catalogue;
mod desk;
mod publisher;
mod register;
mod rendezvous;
mod subscriber;

use std::path::{Path, PathBuf};
use std::time::Duration;

use async_trait::async_trait;
use broker_core::net::{ListenError, Shutdown};
use broker_core::protocol::{Endpoint, Listener, Protocol};
use broker_core::spec::units;
use broker_core::table::{OptionError, Table};
use broker_core::{Broker, register_protocol};
use serde::Deserialize;

use self::desk::Desk;
use self::register::Register;

pub(crate) const NAME: &str = "boxes";

struct Boxes;

register_protocol!(Boxes);

impl Protocol for Boxes {
    fn name(&self) -> &'static str {
        NAME
    }

    fn summary(&self) -> &'static str {
        "named logs for local programs, over FIFOs"
    }

    fn configure(&self, options: &Table, folder: &Path) -> Result<Box<dyn Endpoint>, OptionError> {
        let options: Options = options.parse()?;
        if options.pipe.as_os_str().is_empty() {
            return Err(OptionError::new("pipe", "must name the register FIFO"));
        }
        if options.max_sessions == 0 {
            return Err(OptionError::new("max_sessions", "must be at least 1"));
        }
        if options.open_timeout.is_zero() {
            return Err(OptionError::new("open_timeout", "must be longer than 0s"));
        }
        Ok(Box::new(Options { pipe: folder.join(&options.pipe), ..options }))
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    pub(crate) pipe: PathBuf,
    pub(crate) max_sessions: usize,
    #[serde(with = "units")]
    pub(crate) open_timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { pipe: PathBuf::new(), max_sessions: 64, open_timeout: Duration::from_secs(10) }
    }
}

#[async_trait]
impl Endpoint for Options {
    async fn bind(&self, broker: Broker, shutdown: Shutdown) -> anyhow::Result<Listener> {
        let place = self.pipe.display();
        let register =
            Register::create(&self.pipe).map_err(|cause| ListenError::new(&place, cause))?;
        Ok(Listener::new(place, Desk::new(self.clone(), register, broker, shutdown).serve()))
    }
}
