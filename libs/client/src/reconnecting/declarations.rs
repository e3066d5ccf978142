//! What a client has declared, so that it can tell a new connection the same.

use crate::{Client, ClientError, QueueKind, RefusalKind};

/// A command that must be repeated on a new connection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Declaration {
    /// With no type, it must exist.
    Exchange {
        type_name: Option<String>,
        name: String,
    },
    Queue {
        name: String,
        kind: QueueKind,
    },
    Bind(Vec<u8>),
    Unbind(Vec<u8>),
    Mandatory(bool),
    MandatoryIfSupported,
}

impl Declaration {
    pub(super) async fn send(&self, client: &mut Client) -> Result<(), ClientError> {
        match self {
            Self::Exchange { type_name, name } => select(client, name, type_name.as_deref()).await,
            Self::Queue { name, kind } => client.declare_queue(name, *kind).await,
            Self::Bind(key) => client.bind(key).await,
            Self::Unbind(key) => client.unbind(key).await,
            Self::Mandatory(is_on) => client.set_mandatory(*is_on).await,
            Self::MandatoryIfSupported => match client.set_mandatory(true).await {
                Err(error) if error.refusal() == Some(RefusalKind::Other) => Ok(()),
                outcome => outcome,
            },
        }
    }
}

/// Each exchange, queue and binding once, however often it was declared.
#[derive(Debug, Clone, Default)]
pub(super) struct Declarations {
    /// Names and types. The last is the current one.
    exchanges: Vec<(String, Option<String>)>,
    /// The last is the current one.
    queues: Vec<(String, QueueKind)>,
    /// Exchange, queue and key.
    bindings: Vec<(String, String, Vec<u8>)>,
    mandatory: Option<Declaration>,
}

impl Declarations {
    /// Records a declaration that the broker has accepted.
    pub(super) fn remember(&mut self, declaration: Declaration) {
        match declaration {
            Declaration::Exchange { type_name, name } => {
                let known = take(&mut self.exchanges, &name).flatten();
                self.exchanges.push((name, type_name.or(known)));
            }
            Declaration::Queue { name, kind } => {
                // Selecting a queue again must not make it come back as less durable, or not as a stream.
                let kind = match (take(&mut self.queues, &name), kind) {
                    (Some(known), QueueKind::Plain) | (Some(known @ QueueKind::Stream), _) => known,
                    _ => kind,
                };
                self.queues.push((name, kind));
            }
            Declaration::Bind(key) => self.set_binding(key, true),
            Declaration::Unbind(key) => self.set_binding(key, false),
            Declaration::Mandatory(false) => self.mandatory = None,
            Declaration::Mandatory(true) | Declaration::MandatoryIfSupported => {
                self.mandatory = Some(declaration)
            }
        }
    }

    fn set_binding(&mut self, key: Vec<u8>, is_bound: bool) {
        if let (Some((exchange, _)), Some((queue, _))) = (self.exchanges.last(), self.queues.last())
        {
            let binding = (exchange.clone(), queue.clone(), key);
            self.bindings.retain(|known| *known != binding);
            self.bindings.extend(is_bound.then_some(binding));
        }
    }

    /// Makes them all again, and leaves the same exchange and queue current.
    pub(super) async fn repeat(&self, client: &mut Client) -> Result<(), ClientError> {
        for (queue, kind) in &self.queues {
            client.declare_queue(queue, *kind).await?;
            for (exchange, type_name) in &self.exchanges {
                let mut keys = self.keys(exchange, queue).peekable();
                if keys.peek().is_some() {
                    select(client, exchange, type_name.as_deref()).await?;
                }
                for key in keys {
                    client.bind(key).await?;
                }
            }
        }
        for (exchange, type_name) in &self.exchanges {
            select(client, exchange, type_name.as_deref()).await?;
        }
        if let Some(mandatory) = &self.mandatory {
            mandatory.send(client).await?;
        }
        Ok(())
    }

    fn keys(&self, exchange: &str, queue: &str) -> impl Iterator<Item = &Vec<u8>> {
        let between = self
            .bindings
            .iter()
            .filter(move |(from, to, _)| from == exchange && to == queue);
        between.map(|(_, _, key)| key)
    }
}

async fn select(
    client: &mut Client,
    name: &str,
    type_name: Option<&str>,
) -> Result<(), ClientError> {
    match type_name {
        Some(type_name) => client.declare_exchange(name, type_name).await,
        None => client.use_exchange(name).await,
    }
}

fn take<T>(named: &mut Vec<(String, T)>, name: &str) -> Option<T> {
    named
        .iter()
        .position(|(known, _)| known == name)
        .map(|place| named.remove(place).1)
}
