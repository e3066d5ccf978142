//! Every exchange, with its router and its bindings.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use slab::Slab;

use super::BrokerError;
use crate::DuplicatePlugin;
use crate::exchange::{self, Binding, Destination, ExchangeType, Router};
use crate::spec::{BindingSpec, ExchangeSpec, Limits, check_length, check_name};

pub(crate) struct Exchange {
    pub(super) spec: Arc<ExchangeSpec>,
    pub(super) router: Box<dyn Router>,
    pub(super) routes_by_queue_name: bool,
}

pub(crate) struct Exchanges {
    types: Vec<&'static dyn ExchangeType>,
    by_name: HashMap<Box<[u8]>, usize>,
    pub(super) all: Slab<Exchange>,
    bindings: HashMap<Destination, BTreeSet<BindingSpec>>,
    binding_count: usize,
    max_exchanges: usize,
    max_bindings: usize,
}

impl Exchanges {
    /// With the exchanges that their types predeclare.
    pub(crate) fn new(limits: &Limits) -> Result<Self, DuplicatePlugin> {
        let mut exchanges = Self {
            types: exchange::registered()?,
            by_name: HashMap::default(),
            all: Slab::new(),
            bindings: HashMap::default(),
            binding_count: 0,
            max_exchanges: usize::MAX,
            max_bindings: limits.max_bindings,
        };
        for kind in exchanges.types.clone() {
            for name in kind.predeclared() {
                if let Err(error) = exchanges.declare(&ExchangeSpec::new(*name, kind.name())) {
                    tracing::error!(
                        "exchange type `{}` cannot predeclare `{name}`: {error}",
                        kind.name()
                    );
                }
            }
        }
        exchanges.max_exchanges = limits.max_exchanges.saturating_add(exchanges.all.len());
        Ok(exchanges)
    }

    pub(crate) fn find(&self, name: &[u8]) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|(_, exchange)| exchange.spec.name.as_str())
    }

    /// Returns the exchange's settings, and whether it is new.
    pub(crate) fn declare(
        &mut self,
        spec: &ExchangeSpec,
    ) -> Result<(Arc<ExchangeSpec>, bool), BrokerError> {
        check_name("name", &spec.name)?;
        let kind = self.types.iter().find(|kind| kind.name().eq_ignore_ascii_case(&spec.kind));
        let kind = kind.ok_or_else(|| BrokerError::UnknownExchangeType {
            name: spec.kind.chars().take(64).collect(),
            known: self.types.iter().map(|kind| kind.name()).collect(),
        })?;
        if let Some(index) = self.find(spec.name.as_bytes()) {
            return match &self.all[index].spec {
                existing if existing.kind == kind.name() => Ok((Arc::clone(existing), false)),
                existing => Err(BrokerError::ExchangeTypeConflict {
                    name: spec.name.clone(),
                    existing: existing.kind.clone(),
                }),
            };
        }
        BrokerError::check_limit("max_exchanges", self.max_exchanges, self.all.len())?;
        let exchange = Exchange {
            router: kind.create(&spec.options).map_err(|error| error.under("options"))?,
            spec: Arc::new(ExchangeSpec { kind: kind.name().to_owned(), ..spec.clone() }),
            routes_by_queue_name: kind.routes_by_queue_name(),
        };
        let spec = Arc::clone(&exchange.spec);
        self.by_name.insert(spec.name.as_bytes().into(), self.all.insert(exchange));
        Ok((spec, true))
    }

    /// Returns the exchange's settings if the binding is new.
    pub(crate) fn bind(
        &mut self,
        spec: &BindingSpec,
        destination: Destination,
        name: &str,
    ) -> Result<Option<Arc<ExchangeSpec>>, BrokerError> {
        check_length("key", &spec.key)?;
        let index = self.index(&spec.exchange)?;
        if self.bindings.get(&destination).is_some_and(|bindings| bindings.contains(spec)) {
            return Ok(None);
        }
        BrokerError::check_limit("max_bindings", self.max_bindings, self.binding_count)?;
        let exchange = &mut self.all[index];
        exchange.router.bind(&binding(spec, destination, name))?;
        self.bindings.entry(destination).or_default().insert(spec.clone());
        self.binding_count += 1;
        Ok(Some(Arc::clone(&exchange.spec)))
    }

    /// Returns whether there was such a binding.
    pub(super) fn unbind(
        &mut self,
        spec: &BindingSpec,
        destination: Destination,
        name: &str,
    ) -> Result<bool, BrokerError> {
        check_length("key", &spec.key)?;
        let index = self.index(&spec.exchange)?;
        let existed =
            self.bindings.get_mut(&destination).is_some_and(|bindings| bindings.remove(spec));
        if existed {
            self.all[index].router.unbind(&binding(spec, destination, name));
            self.binding_count -= 1;
        }
        Ok(existed)
    }

    pub(super) fn unbind_all(&mut self, destination: Destination, name: &str) {
        for spec in self.bindings.remove(&destination).unwrap_or_default() {
            if let Some(index) = self.find(spec.exchange.as_bytes()) {
                self.all[index].router.unbind(&binding(&spec, destination, name));
            }
            self.binding_count -= 1;
        }
    }

    fn index(&self, name: &str) -> Result<usize, BrokerError> {
        self.find(name.as_bytes()).ok_or_else(|| BrokerError::NoSuchExchange(name.to_owned()))
    }
}

fn binding(spec: &BindingSpec, destination: Destination, name: &str) -> Binding {
    Binding::new(spec.key.clone(), destination, name).with_arguments(spec.arguments.clone())
}
