//! The settings of queues and exchanges that format 1 has. Only these are written in a change or a
//! checkpoint, and the lists never change: a newer setting belongs in [`extensions`](crate::extensions).

use std::collections::BTreeMap;
use std::time::Duration;

use postyard_types::spec::{
    BindingSpec, DeadLetter, ExchangeSpec, Overflow, QueueKind, QueueSpec, units,
};
use postyard_types::table::Table;
use serde::{Serialize, Serializer};

#[derive(Serialize)]
#[serde(remote = "QueueSpec")]
pub(crate) struct StoredQueueSpec {
    name: String,
    durable: bool,
    kind: QueueKind,
    max_length: Option<u64>,
    #[serde(with = "units")]
    max_bytes: Option<u64>,
    #[serde(with = "units")]
    max_age: Option<Duration>,
    overflow: Overflow,
    #[serde(with = "units")]
    ttl: Option<Duration>,
    #[serde(with = "units")]
    expires: Option<Duration>,
    max_priority: u8,
    delivery_limit: Option<u32>,
    #[serde(with = "units")]
    retry_backoff: Vec<Duration>,
    dead_letter: Option<DeadLetter>,
    single_active_consumer: bool,
    auto_delete: bool,
    bindings: Vec<BindingSpec>,
}

#[derive(Serialize)]
#[serde(remote = "ExchangeSpec")]
pub(crate) struct StoredExchangeSpec {
    name: String,
    #[serde(rename = "type")]
    kind: String,
    durable: bool,
    options: Table,
    alternate: Option<String>,
    internal: bool,
    auto_delete: bool,
    bindings: Vec<BindingSpec>,
}

pub(crate) fn serialize_exchanges<S: Serializer>(
    exchanges: &BTreeMap<String, ExchangeSpec>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(transparent)]
    struct Stored<'a>(#[serde(with = "StoredExchangeSpec")] &'a ExchangeSpec);

    serializer.collect_map(exchanges.iter().map(|(name, spec)| (name, Stored(spec))))
}

#[cfg(test)]
mod tests {
    use ciborium::Value;

    use super::*;

    #[derive(Serialize)]
    struct Both(
        #[serde(with = "StoredQueueSpec")] QueueSpec,
        #[serde(with = "StoredExchangeSpec")] ExchangeSpec,
    );

    #[test]
    fn only_the_keys_of_format_1_are_stored_and_as_the_settings_write_them() {
        let (mut queue, time) = (QueueSpec::new("q"), Duration::from_secs(90));
        (queue.ttl, queue.max_age, queue.expires) = (Some(time), Some(time), Some(time));
        (queue.max_bytes, queue.retry_backoff) = (Some(2048), vec![time]);
        let exchange = ExchangeSpec::new("x", "any");
        let maps = |value: Result<Value, _>| {
            let parts = value.unwrap().into_array().unwrap();
            Vec::from_iter(parts.into_iter().map(|part| part.into_map().unwrap()))
        };
        let whole = maps(Value::serialized(&(&queue, &exchange)));
        let stored = maps(Value::serialized(&Both(queue, exchange)));
        let keys = [
            "name durable kind max_length max_bytes max_age overflow ttl expires max_priority \
             delivery_limit retry_backoff dead_letter single_active_consumer auto_delete bindings",
            "name type durable options alternate internal auto_delete bindings",
        ];
        for ((stored, whole), keys) in stored.iter().zip(whole).zip(keys) {
            let stored_keys = stored.iter().map(|(key, _)| key.as_text().unwrap());
            assert_eq!(Vec::from_iter(stored_keys).join(" "), keys);
            assert!(stored.iter().all(|entry| whole.contains(entry)));
        }
    }
}
