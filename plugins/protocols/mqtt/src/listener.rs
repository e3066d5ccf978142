//! The protocol's registration, and what a listener's connections share.

use std::net::SocketAddr;
use std::sync::Arc;

use async_trait::async_trait;
use broker_core::net::{Output, Service, Shutdown, TcpOptions};
use broker_core::protocol::{Endpoint, Listener, ListenerContext, Protocol, Role};
use broker_core::table::{OptionError, Table};
use broker_core::{Broker, register_protocol};

use crate::connection::Connection;
use crate::options::{DEFAULT_EXCHANGE, Options};
use crate::retained::Retained;
use crate::session::Registry;
use crate::wire::{Peer, Reason};
use crate::{DEFAULT_PORT, NAME};

struct Mqtt;

register_protocol!(Mqtt);

impl Protocol for Mqtt {
    fn name(&self) -> &'static str {
        NAME
    }

    fn summary(&self) -> &'static str {
        "MQTT 3.1.1 and 5, for devices and browsers"
    }

    fn role(&self) -> Role {
        Role::Secondary
    }

    fn has_login(&self) -> bool {
        true
    }

    fn standard_exchanges(&self) -> &'static [(&'static str, &'static str)] {
        &[(DEFAULT_EXCHANGE, "topic")]
    }

    fn configure(
        &self,
        options: &Table,
        context: &ListenerContext<'_>,
    ) -> Result<Box<dyn Endpoint>, OptionError> {
        let (mut tcp, options): (_, Options) = TcpOptions::parse(options, context, DEFAULT_PORT)?;
        options.check()?;
        tcp.refuse_websocket_text();
        Ok(Box::new(MqttEndpoint { tcp, options }))
    }
}

struct MqttEndpoint {
    tcp: TcpOptions,
    options: Options,
}

#[async_trait]
impl Endpoint for MqttEndpoint {
    async fn bind(&self, broker: Broker, shutdown: Shutdown) -> anyhow::Result<Listener> {
        broker.prepare_exchange(&self.options.exchange, "topic")?;
        for vhost in broker.vhosts() {
            Registry::of(&vhost, &shutdown).restore();
        }
        let service = MqttService::new(broker.clone(), self.options.clone(), shutdown.clone());
        Ok(self.tcp.listen(service, &broker, shutdown).await?)
    }

    fn tcp(&self) -> Option<&TcpOptions> {
        Some(&self.tcp)
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        refuse(cause, output);
    }
}

/// What a listener's connections share.
pub(crate) struct Shared {
    /// The listener's own handle, which may do everything.
    pub(crate) broker: Broker,
    pub(crate) options: Options,
    pub(crate) retained: Retained,
    pub(crate) shutdown: Shutdown,
}

pub(crate) struct MqttService(Arc<Shared>);

impl MqttService {
    pub(crate) fn new(broker: Broker, options: Options, shutdown: Shutdown) -> Self {
        let retained = Retained::new(&options.exchange, options.max_retained);
        Self(Arc::new(Shared {
            broker,
            options,
            retained,
            shutdown,
        }))
    }
}

impl Service for MqttService {
    type Session = Connection;

    fn open(&self, peer: SocketAddr, _: &mut Output) -> Connection {
        Connection::new(
            Arc::clone(&self.0),
            self.0.broker.for_client(NAME, Some(peer)),
        )
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        refuse(cause, output);
    }
}

/// The client's version is not known here, so it is answered in 3.1.1. One that has had its
/// CONNACK must not get another, and is only disconnected.
fn refuse(cause: &str, output: &mut Output) {
    if output.mark() == Output::default().mark() {
        Peer::default().refuse_connection(&Reason::ServerUnavailable.because(cause), output);
    }
}
