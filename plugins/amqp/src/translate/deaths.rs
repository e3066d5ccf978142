//! A dead letter's history, as RabbitMQ's headers.

use std::time::UNIX_EPOCH;

use broker_core::message::{Death, DeathReason};

use crate::topology::names;
use crate::wire::{Field, Writer};

const HISTORY: &str = "x-death";
const FIRST: &str = "x-first-death-";
const LAST: &str = "x-last-death-";

/// Whether [`write`] takes the place of a header with this name.
pub(super) fn writes(name: &[u8]) -> bool {
    name == HISTORY.as_bytes() || [FIRST, LAST].iter().any(|it| name.starts_with(it.as_bytes()))
}

/// `history` is latest first.
pub(super) fn write(headers: Writer, history: &[Death], expiration: Option<&[u8]>) -> Writer {
    let first = history.iter().rev().min_by_key(|death| death.time());
    let entries = history.iter().fold(Writer::default(), |entries, death| {
        let seconds = death.time().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let keys = Writer::default().field(Field::Bytes(&death.key));
        let mut entry = place(Writer::default(), "", death)
            .entry("count", death.count)
            .entry("time", Field::Time(seconds))
            .entry("routing-keys", Field::Array(keys.bytes()));
        if let Some(expiration) = expiration.filter(|_| Some(death) == first) {
            entry = entry.entry("original-expiration", Field::Bytes(expiration));
        }
        entries.field(Field::Table(entry.bytes()))
    });
    let headers = headers.entry(HISTORY, Field::Array(entries.bytes()));
    let ends = [(FIRST, first), (LAST, history.first())].into_iter();
    ends.filter_map(|(prefix, death)| Some((prefix, death?)))
        .fold(headers, |headers, (prefix, death)| place(headers, prefix, death))
}

fn place(table: Writer, prefix: &str, death: &Death) -> Writer {
    let reason = match death.reason {
        DeathReason::Expired => "expired",
        DeathReason::Overflow => "maxlen",
        DeathReason::DeliveryLimit => "delivery_limit",
        _ => "rejected",
    };
    table
        .entry(&format!("{prefix}queue"), death.queue.as_str())
        .entry(&format!("{prefix}reason"), reason)
        .entry(&format!("{prefix}exchange"), names::exchange_from_core(&death.exchange))
}
