//! The counters of what happens to messages.

use broker_core::inspect::{Event, Totals};

use crate::{Kind, Label, Sink};

/// Whether each exchange counts this event.
pub fn is_exchange_event(event: Event) -> bool {
    matches!(event, Event::Published | Event::Unroutable | Event::Refused)
}

/// Whether each queue counts this event.
pub fn is_queue_event(event: Event) -> bool {
    !matches!(event, Event::Unroutable | Event::Refused)
}

pub(crate) fn report(
    sink: &mut impl Sink,
    prefix: &str,
    is_counted: fn(Event) -> bool,
    labelled: &[(Vec<Label<'_>>, Totals)],
) {
    for &(event, name) in Event::ALL.iter().filter(|(event, _)| is_counted(*event)) {
        let name = format!("{prefix}messages_{name}_total");
        sink.metric(&name, Kind::Counter, meaning(event));
        for (labels, totals) in labelled {
            sink.sample(labels, totals.get(event));
        }
    }
}

fn meaning(event: Event) -> &'static str {
    match event {
        Event::Published => "Messages that arrived.",
        Event::Unroutable => "Messages that were published and reached no queue.",
        Event::Rejected => "Messages that a full queue refused.",
        Event::Delivered => "Messages handed to a consumer, for the first time or again.",
        Event::Redelivered => "Messages handed to a consumer again.",
        Event::Acknowledged => "Messages that a consumer acknowledged.",
        Event::DeadLettered => "Messages that a queue dead-lettered, and another took.",
        Event::Dropped => {
            "Dead letters that no queue took, and messages that were purged or deleted."
        }
        Event::Refused => "Messages that an exchange type refused, or failed on.",
        _ => "Messages.",
    }
}
