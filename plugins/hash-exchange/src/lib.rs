//! The `x-consistent-hash` exchange type.

mod lottery;

use broker_core::exchange::{BindError, Binding, ExchangeType, Router, Targets};
use broker_core::message::{HeaderValue, Message};
use broker_core::table::{OptionError, Table};
use serde::Deserialize;

use crate::lottery::{Entrant, Lottery, Weight};

/// Every message draws a number for every binding, under a lock that other clients wait for.
const MAX_BINDINGS: usize = 4096;

/// Shares routing keys among its bindings, in proportion to the weights that are their keys.
#[derive(Debug, Clone, Copy)]
pub struct HashExchange;

broker_core::register_exchange_type!(HashExchange);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Options {
    hash_header: Option<String>,
}

impl ExchangeType for HashExchange {
    fn name(&self) -> &'static str {
        "x-consistent-hash"
    }

    fn summary(&self) -> &'static str {
        "a hash of the routing key picks one binding; the binding key is a weight"
    }

    fn create(&self, options: &Table) -> Result<Box<dyn Router>, OptionError> {
        let Options { hash_header } = options.parse()?;
        Ok(Box::new(HashRouter { hash_header, lottery: Lottery::default() }))
    }
}

struct HashRouter {
    hash_header: Option<String>,
    lottery: Lottery,
}

impl Router for HashRouter {
    fn bind(&mut self, binding: &Binding) -> Result<(), BindError> {
        let entrant = entrant(binding)?;
        if self.lottery.len() >= MAX_BINDINGS {
            let reason = format!("a hash exchange holds at most {MAX_BINDINGS} bindings");
            return Err(BindError::new(reason));
        }
        if self.lottery.would_tie(&entrant) {
            let reason = "a hash exchange cannot lead to a queue and an exchange of the same name";
            return Err(BindError::new(reason));
        }
        self.lottery.enter(entrant);
        Ok(())
    }

    fn unbind(&mut self, binding: &Binding) {
        if let Ok(entrant) = entrant(binding) {
            self.lottery.withdraw(&entrant);
        }
    }

    fn route(&self, message: &Message<'_>, targets: &mut Targets) {
        if !targets.spend(self.lottery.len())
            || self.hash_header.is_some() && !targets.spend(header_steps(message))
        {
            return;
        }
        let winner = match self.hash_header.as_deref().map(|name| message.header(name)) {
            None => self.lottery.draw(message.key()),
            Some(Some(HeaderValue::Bytes(bytes))) => self.lottery.draw(bytes),
            Some(Some(HeaderValue::Int(int))) => {
                self.lottery.draw(itoa::Buffer::new().format(int).as_bytes())
            }
            Some(Some(HeaderValue::Float(float))) => self.lottery.draw(&float.to_le_bytes()),
            Some(Some(HeaderValue::Bool(flag))) => self.lottery.draw(&[flag.into()]),
            Some(_) => self.lottery.draw(b""),
        };
        winner.into_iter().for_each(|winner| targets.add(winner));
    }
}

/// To find any one of them, and hash it.
fn header_steps(message: &Message<'_>) -> usize {
    let steps = message.headers().map(|(_, value)| match value {
        HeaderValue::Bytes(bytes) => 4 + bytes.len() / 32,
        _ => 4,
    });
    steps.sum()
}

fn entrant(binding: &Binding) -> Result<Entrant, BindError> {
    let weight = str::from_utf8(binding.key()).ok().and_then(|key| key.parse().ok());
    let weight = weight.ok_or_else(|| {
        BindError::new(format_args!("the binding key must be a weight from 1 to {}", Weight::MAX))
    })?;
    Ok(Entrant::new(weight, binding.destination_name(), binding.destination()))
}
