//! Applies a changed configuration to a running server, without dropping a client.

use anyhow::Context;
use broker_core::config::{Config, ListenerConfig};
use broker_core::protocol::Endpoint;

use super::{Mode, Server};

impl Server {
    /// Applies the configuration's definitions, and reads its
    /// certificates again. After an error nothing has changed. Any other difference is logged, and
    /// waits for a restart.
    pub async fn reload(&self, config: &Config) -> anyhow::Result<()> {
        let renewals = self
            .listeners
            .iter()
            .map(|running| renew(&running.settings, config));
        let renewals = renewals.collect::<anyhow::Result<Vec<_>>>()?;
        match &self.mode {
            Mode::Names(_) => {}
            Mode::Alone(running) => running.broker.reload(config).await?,
            Mode::Replicated(node) => node.reload(config).await?,
        }
        for (running, renewed) in self.listeners.iter().zip(renewals) {
            let options = running.endpoint.tcp().zip(renewed.tcp());
            if let Some((own, new)) = options {
                own.adopt_certificate(new);
            }
        }

        let fixed = |config: &Config| {
            config
                .listeners
                .iter()
                .map(without_certificate)
                .collect::<Vec<_>>()
        };
        let started = &self.started_with;
        let replication = started.replication.as_ref().or(config.replication.as_ref());
        let sections = [
            ("listeners", fixed(started) == fixed(config)),
            ("data_dir", started.data_dir == config.data_dir),
            ("limits", started.limits == config.limits),
            (
                "outbound_networks",
                started.outbound_networks == config.outbound_networks,
            ),
            ("dns", started.dns == config.dns),
            ("register", started.register == config.register),
            (
                replication.map_or("", |it| it.name()),
                started.replication == config.replication,
            ),
        ];
        if matches!(self.mode, Mode::Names(_)) && super::needs_broker(config) {
            tracing::warn!(
                "only a name server runs, so `queues`, `vhosts` and tasks take effect at the next start"
            );
        }
        for (section, _) in sections.into_iter().filter(|(_, is_same)| !is_same) {
            tracing::warn!("the change to `{section}` takes effect at the next start");
        }
        Ok(())
    }
}

/// Reads a running listener's options again, with the new file's certificate. The listener goes on
/// with its old options, so those must also be valid with the new users.
fn renew(running: &ListenerConfig, config: &Config) -> anyhow::Result<Box<dyn Endpoint>> {
    let is_same = |new: &&ListenerConfig| without_certificate(new) == without_certificate(running);
    let listener = config.listeners.iter().find(is_same).unwrap_or(running);
    let (_, endpoint) = listener.configure(config).with_context(|| {
        format!(
            "the running {} listener cannot take this change without a restart",
            running.protocol
        )
    })?;
    Ok(endpoint)
}

fn without_certificate(listener: &ListenerConfig) -> ListenerConfig {
    let mut listener = listener.clone();
    let has_tls = listener.options.remove("tls").is_some();
    listener.options.insert("tls", has_tls);
    listener
}
