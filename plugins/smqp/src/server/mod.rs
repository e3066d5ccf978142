//! The broker's side of SMQP.

mod command;
mod reader;
mod selection;
mod session;
mod subscription;

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::Path;

use async_trait::async_trait;
use broker_core::net::{Address, Output, Service, Shutdown, TcpServer};
use broker_core::protocol::{Endpoint, Listener, Protocol, Role};
use broker_core::table::{OptionError, Table};
use broker_core::{Broker, register_protocol};
use serde::Deserialize;

use self::session::SmqpSession;

const NAME: &str = "smqp";

struct Smqp;

register_protocol!(Smqp);

impl Protocol for Smqp {
    fn name(&self) -> &'static str {
        NAME
    }

    fn summary(&self) -> &'static str {
        "Postyard's own line protocol, over TCP"
    }

    fn role(&self) -> Role {
        Role::Primary
    }

    fn configure(&self, options: &Table, _: &Path) -> Result<Box<dyn Endpoint>, OptionError> {
        match options.parse::<Options>()? {
            Options { max_clients: 0, .. } => {
                Err(OptionError::new("max_clients", "must be at least 1"))
            }
            options => Ok(Box::new(options)),
        }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    listen: Address,
    max_clients: usize,
}

impl Default for Options {
    fn default() -> Self {
        let listen = crate::DEFAULT_ADDRESS.parse().expect("the default address is one");
        Self { listen, max_clients: 10_000 }
    }
}

#[async_trait]
impl Endpoint for Options {
    async fn bind(&self, broker: Broker, shutdown: Shutdown) -> anyhow::Result<Listener> {
        let (server, budget) =
            (TcpServer::bind(&self.listen, self.max_clients).await?, broker.input_budget());
        Ok(Listener::new(server.address(), server.serve(SmqpService(broker), budget, shutdown)))
    }
}

struct SmqpService(Broker);

impl Service for SmqpService {
    type Session = SmqpSession;

    fn open(&self, peer: SocketAddr, output: &mut Output) -> SmqpSession {
        output.put(b"ok SMQP\n");
        SmqpSession::new(self.0.for_client(NAME, Some(peer)))
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        put_error(cause, output);
    }
}

const OK: &[u8] = b"ok\n";

fn put_error(cause: impl Display, output: &mut Output) {
    output.put_line(format_args!("error {cause}"));
}
