//! The exchange and the queue that a connection declared last, and the commands that use them.

use std::sync::Arc;

use broker_core::spec::{self, BindingSpec, ExchangeSpec, QueueSpec};
use broker_core::{Broker, BrokerError, Receipt};

use super::command::{ProtocolError, QueueKind};

pub(super) const NO_EXCHANGE: &str = "no exchange declared";

#[derive(Default)]
pub(super) struct Selection {
    exchange: Option<Arc<ExchangeSpec>>,
    queue: Option<Arc<QueueSpec>>,
}

impl Selection {
    pub(super) fn exchange(&self) -> Result<&str, ProtocolError> {
        Ok(&self.exchange.as_ref().ok_or(NO_EXCHANGE)?.name)
    }

    pub(super) fn queue(&self) -> Result<&str, ProtocolError> {
        Ok(&self.queue.as_ref().ok_or("no queue declared")?.name)
    }

    pub(super) fn declare_exchange(
        &mut self,
        broker: &Broker,
        kind: &str,
        name: &str,
    ) -> Result<Receipt, ProtocolError> {
        let declared = broker
            .declare_exchange(&ExchangeSpec::new(name, kind))
            .map_err(describe)?;
        self.exchange = Some(declared.spec);
        Ok(declared.receipt)
    }

    pub(super) fn use_exchange(
        &mut self,
        broker: &Broker,
        name: &str,
    ) -> Result<Receipt, ProtocolError> {
        self.exchange = Some(broker.exchange(name).map_err(describe)?);
        Ok(Receipt::default())
    }

    pub(super) fn declare_queue(
        &mut self,
        broker: &Broker,
        name: &str,
        kind: QueueKind,
    ) -> Result<Receipt, ProtocolError> {
        let mut wanted = QueueSpec::new(name);
        wanted.durable = kind != QueueKind::Any;
        if kind == QueueKind::Stream {
            wanted.kind = spec::QueueKind::Stream;
        }
        let declared = broker.declare_queue(&wanted).map_err(describe)?;
        if wanted.is_stream() && !declared.spec.is_stream() {
            return Err("queue already exists and is not a stream".into());
        }
        if wanted.is_durable() && !declared.spec.is_durable() {
            return Err("queue already exists and is not durable".into());
        }
        self.queue = Some(declared.spec);
        Ok(declared.receipt)
    }

    pub(super) fn bind(&self, broker: &Broker, key: &[u8]) -> Result<Receipt, ProtocolError> {
        let binding = BindingSpec::new(self.exchange()?, key);
        broker.bind(self.queue()?, &binding).map_err(describe)
    }

    pub(super) fn unbind(&self, broker: &Broker, key: &[u8]) -> Result<Receipt, ProtocolError> {
        let binding = BindingSpec::new(self.exchange()?, key);
        broker.unbind(self.queue()?, &binding).map_err(describe)
    }
}

pub(super) fn describe(error: BrokerError) -> ProtocolError {
    match error {
        BrokerError::ExchangeTypeConflict { .. } => {
            "exchange already exists with different type".into()
        }
        other => other.to_string().into(),
    }
}
