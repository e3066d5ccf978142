//! What the catalog keeps for each virtual host. Queues are not here, because all virtual hosts share
//! their numbers.

use std::collections::{BTreeMap, BTreeSet};

use postyard_types::Key;
use postyard_types::spec::{BindingSpec, ExchangeSpec};
use serde::{Deserialize, Serialize};

use crate::format_1::serialize_exchanges;

/// One virtual host's exchanges and plugin records.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Namespace {
    #[serde(serialize_with = "serialize_exchanges")]
    pub(crate) exchanges: BTreeMap<String, ExchangeSpec>,
    /// The bindings between exchanges, keyed by the exchange that they lead to.
    #[serde(default)]
    pub exchange_bindings: BTreeMap<String, BTreeSet<BindingSpec>>,
    /// Plugins' records, by the plugin's name and then by key.
    pub plugins: BTreeMap<String, BTreeMap<Key, Key>>,
}

impl Namespace {
    /// Its exchanges. In a [`VhostCatalog`](crate::VhostCatalog) these are only the ones that are
    /// durable, or that a stored binding names.
    pub fn exchanges(&self) -> impl Iterator<Item = &ExchangeSpec> {
        self.exchanges.values()
    }

    /// Drops each transient exchange that no binding names: neither one of its own, nor one of those
    /// that lead to its queues.
    pub(crate) fn prune<'a>(&mut self, to_queues: impl Iterator<Item = &'a BindingSpec>) {
        let mut named = BTreeSet::from_iter(to_queues.map(|binding| &binding.exchange));
        named.extend(
            self.exchange_bindings
                .values()
                .flatten()
                .map(|binding| &binding.exchange),
        );
        self.exchanges
            .retain(|name, spec| spec.durable || named.contains(name));
        self.prune_extensions();
    }
}
