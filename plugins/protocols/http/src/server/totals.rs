//! The counters that are shown for the broker, an exchange and a queue.

use broker_core::inspect::{Event, Rates, Totals};
use postyard_metrics::{is_exchange_event, is_queue_event};
use serde_json::Value;

#[derive(Clone, Copy)]
pub(super) enum Scope {
    Broker,
    Exchange,
    Queue,
}

impl Scope {
    /// Each with its name.
    pub(super) fn events(self) -> impl Iterator<Item = (Event, &'static str)> {
        Event::ALL
            .iter()
            .copied()
            .filter(move |(event, _)| match self {
                Self::Broker => true,
                Self::Exchange => is_exchange_event(*event),
                Self::Queue => is_queue_event(*event),
            })
    }

    pub(super) fn show_rates(self, rates: &Rates) -> Value {
        self.events()
            .map(|(event, name)| (name, rates.get(event)))
            .collect()
    }

    pub(super) fn show(self, totals: &Totals) -> Value {
        self.events()
            .map(|(event, name)| (name, totals.get(event)))
            .collect()
    }
}
