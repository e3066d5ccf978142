//! The `direct` exchange type.

use broker_core::exchange::{BindError, Binding, Destinations, ExchangeType, Router, Targets};
use broker_core::message::Message;
use broker_core::table::{OptionError, Table};
use foldhash::HashMap;

/// Routes a message to the bindings whose key equals its routing key, byte for byte.
#[derive(Debug, Clone, Copy)]
#[doc(hidden)]
pub struct Direct;

broker_core::register_exchange_type!(Direct);

impl ExchangeType for Direct {
    fn name(&self) -> &'static str {
        "direct"
    }

    fn summary(&self) -> &'static str {
        "the routing key equals the binding key"
    }

    fn create(&self, options: &Table) -> Result<Box<dyn Router>, OptionError> {
        options.expect_empty()?;
        Ok(Box::<DirectRouter>::default())
    }
}

#[derive(Default)]
struct DirectRouter {
    by_key: HashMap<Box<[u8]>, Destinations>,
}

impl Router for DirectRouter {
    fn bind(&mut self, binding: &Binding) -> Result<(), BindError> {
        self.by_key.entry(binding.key().into()).or_default().insert(binding.destination());
        Ok(())
    }

    fn unbind(&mut self, binding: &Binding) {
        let Some(destinations) = self.by_key.get_mut(binding.key()) else { return };
        destinations.remove(binding.destination());
        if destinations.is_empty() {
            self.by_key.remove(binding.key());
        }
    }

    fn route(&self, message: &Message<'_>, targets: &mut Targets) {
        if let Some(destinations) = self.by_key.get(message.key()) {
            targets.add_all(destinations);
        }
    }

    fn reads_only_key(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use broker_core::exchange::conformance::{Check, Example};

    use super::Direct;

    #[test]
    fn conforms() {
        Check::new(&Direct)
            .example(Example::new("a.b").matching(["a.b"]).not_matching(["a", "A.B", "a.b.", ""]))
            .example(Example::new("a.*").matching(["a.*"]).not_matching(["a.b"]))
            .example(Example::new(&b"\xff"[..]).matching([b"\xff"]).not_matching([b"\xfe"]))
            .run();
    }
}
