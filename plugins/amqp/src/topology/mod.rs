//! Declaring, binding and deleting, by RabbitMQ's rules.

pub(crate) mod arguments;
pub(crate) mod consumer_arguments;
pub(crate) mod exchanges;
pub(crate) mod names;
pub(crate) mod queue_arguments;
pub(crate) mod queues;

use broker_core::spec::BindingSpec;
use broker_core::{BrokerError, Receipt};

pub(crate) use self::exchanges::declare_standard;
use crate::fault::{Code, Fault};
use crate::wire::Bind;

/// A setting's name in AMQP, and its value if it has one.
type Setting = (&'static str, Option<String>);

fn setting(name: &'static str, value: Option<impl ToString>) -> Setting {
    (name, value.map(|value| value.to_string()))
}

/// Fails at the first setting in which a declaration differs from what exists.
fn check_equivalent<const N: usize>(
    subject: &str,
    received: [Setting; N],
    current: [Setting; N],
) -> Result<(), Fault> {
    let Some(((name, received), (_, current))) =
        received.into_iter().zip(current).find(|(received, current)| received != current)
    else {
        return Ok(());
    };
    let show = |value: Option<String>| value.map_or("none".into(), |value| format!("'{value}'"));
    Err(Code::PreconditionFailed.because(format_args!(
        "inequivalent arg '{name}' for {subject}: received {} but current is {}",
        show(received),
        show(current)
    )))
}

fn binding(bind: &Bind<'_>) -> Result<BindingSpec, Fault> {
    let mut binding = BindingSpec::new(names::named_exchange(bind.source)?, bind.key);
    binding.arguments = arguments::to_table(bind.arguments)?;
    Ok(binding)
}

/// Removing what is not there succeeds.
fn unless_gone(removal: Result<Receipt, BrokerError>) -> Result<Receipt, BrokerError> {
    match removal {
        Err(BrokerError::NoSuchExchange(_) | BrokerError::NoSuchQueue(_)) => Ok(Receipt::default()),
        other => other,
    }
}
