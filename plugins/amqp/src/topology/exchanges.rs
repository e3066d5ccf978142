//! The methods of class `exchange`, and the exchanges that every AMQP broker has.

use broker_core::spec::ExchangeSpec;
use broker_core::table::Value;
use broker_core::{Broker, BrokerError, Receipt};

use super::{Setting, arguments, binding, check_equivalent, names, setting, unless_gone};
use crate::channel::Reply;
use crate::fault::{Code, Fault};
use crate::wire::{Bind, DeclareExchange, Writer, id};

const STANDARD: [(&str, &str); 5] = [
    ("amq.direct", "direct"),
    ("amq.fanout", "fanout"),
    ("amq.topic", "topic"),
    ("amq.headers", "headers"),
    ("amq.match", "headers"),
];

/// Leaves out those whose type is not linked.
pub(crate) async fn declare_standard(broker: &Broker) -> anyhow::Result<()> {
    let mut last = Receipt::default();
    for (name, kind) in STANDARD {
        let mut spec = ExchangeSpec::new(name, kind);
        spec.durable = true;
        match broker.declare_exchange(&spec) {
            Ok(declared) if declared.spec.durable => last = declared.receipt,
            Ok(_) | Err(BrokerError::UnknownExchangeType { .. }) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(last.await?)
}

pub(crate) fn declare(broker: &Broker, declare: &DeclareExchange<'_>) -> Result<Reply, Fault> {
    let reply = Writer::method(id::EXCHANGE_DECLARE_OK);
    let name = names::named_exchange(declare.name)?;
    match broker.exchange(name) {
        Ok(_) if declare.passive => return Ok(Reply::now(reply)),
        Ok(_) => {}
        Err(missing) if declare.passive => return Err(missing.into()),
        Err(_) => names::check_unreserved("exchange", name)?,
    }
    let wanted = to_spec(name, declare)?;
    let (current, receipt) = match broker.declare_exchange(&wanted) {
        Ok(declared) => (declared.spec, declared.receipt),
        Err(BrokerError::ExchangeTypeConflict { .. }) => {
            (broker.exchange(name)?, Receipt::default())
        }
        Err(error) => return Err(error.into()),
    };
    let subject = names::describe("exchange", declare.name);
    check_equivalent(&subject, settings(&wanted), settings(&current))?;
    Ok(Reply(reply, receipt))
}

fn to_spec(name: &str, declare: &DeclareExchange<'_>) -> Result<ExchangeSpec, Fault> {
    let mut spec = ExchangeSpec::new(name, declare.kind);
    spec.durable = declare.durable;
    spec.auto_delete = declare.auto_delete;
    spec.internal = declare.internal;
    spec.options = arguments::to_table(declare.arguments)?;
    let invalid =
        |name| Code::PreconditionFailed.because(format!("invalid arg '{name}': expected text"));
    let mut take = |name| match spec.options.remove(name) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::Text(text)) => Ok(Some(text)),
        Some(_) => Err(invalid(name)),
    };
    if let Some(alternate) = take("alternate-exchange")? {
        spec.alternate = Some(names::exchange_to_core(&alternate)?.to_owned());
    }
    // RabbitMQ needs this wrapper for `x-delay`, which works on every exchange here.
    if declare.kind == "x-delayed-message" {
        spec.kind = take("x-delayed-type")?.ok_or_else(|| invalid("x-delayed-type"))?;
    }
    Ok(spec)
}

fn settings(spec: &ExchangeSpec) -> [Setting; 6] {
    let options: Vec<_> =
        spec.options.iter().map(|(name, value)| format!("{name}={value:?}")).collect();
    [
        setting("type", Some(spec.kind.to_ascii_lowercase())),
        setting("durable", Some(spec.durable)),
        setting("auto_delete", Some(spec.auto_delete)),
        setting("internal", Some(spec.internal)),
        setting("alternate-exchange", spec.alternate.as_deref().map(names::exchange_from_core)),
        setting("arguments", Some(options.join(", ")).filter(|all| !all.is_empty())),
    ]
}

pub(crate) fn delete(broker: &Broker, name: &str, if_unused: bool) -> Result<Reply, Fault> {
    names::check_unreserved("exchange", name)?;
    let delete =
        if if_unused { Broker::delete_exchange_if_unused } else { Broker::delete_exchange };
    let receipt = unless_gone(delete(broker, names::named_exchange(name)?))?;
    Ok(Reply(Writer::method(id::EXCHANGE_DELETE_OK), receipt))
}

pub(crate) fn bind(broker: &Broker, bind: &Bind<'_>) -> Result<Reply, Fault> {
    let receipt =
        broker.bind_exchange(names::named_exchange(bind.destination)?, &binding(bind)?)?;
    Ok(Reply(Writer::method(id::EXCHANGE_BIND_OK), receipt))
}

pub(crate) fn unbind(broker: &Broker, bind: &Bind<'_>) -> Result<Reply, Fault> {
    let removal = broker.unbind_exchange(names::named_exchange(bind.destination)?, &binding(bind)?);
    Ok(Reply(Writer::method(id::EXCHANGE_UNBIND_OK), unless_gone(removal)?))
}
