//! The broker's side: one task reads the socket, and each address has a task of its own.

mod inbox;
mod options;
mod peer;
mod port;
mod subscription;
mod tally;

use std::path::Path;

use anyhow::Context;
use async_trait::async_trait;
use broker_core::net::{ListenError, Shutdown};
use broker_core::protocol::{Endpoint, Listener, Protocol, Role};
use broker_core::table::{OptionError, Table};
use broker_core::{Broker, register_protocol};
use tokio::net::UdpSocket;

use self::options::Options;
use self::port::Port;
use crate::udp;

const NAME: &str = "datagram";

struct Datagram;

register_protocol!(Datagram);

impl Protocol for Datagram {
    fn name(&self) -> &'static str {
        NAME
    }

    fn summary(&self) -> &'static str {
        "topics over UDP, with a three-byte header, for small devices"
    }

    fn role(&self) -> Role {
        Role::Secondary
    }

    fn configure(&self, options: &Table, _: &Path) -> Result<Box<dyn Endpoint>, OptionError> {
        Ok(Box::new(Options::parse(options)?))
    }
}

#[async_trait]
impl Endpoint for Options {
    async fn bind(&self, broker: Broker, shutdown: Shutdown) -> anyhow::Result<Listener> {
        let bound = async { UdpSocket::bind(udp::resolve(&self.listen).await?).await };
        let socket = bound.await.map_err(|cause| ListenError::new(&self.listen, cause))?;
        let address = socket.local_addr()?;
        self.declare_exchange(&broker).context("`exchange` must name a topic exchange")?;
        Ok(Listener::new(address, Port::new(socket, self.clone()).serve(broker, shutdown)))
    }
}
