//! Settings in requests and responses, as the YAML file spells them.

use axum::response::Response;
use broker_core::spec::BindingSpec;
use broker_core::table::{OptionError, Table, Value as Setting};
use broker_core::{Broker, BrokerError, Receipt};
use hyper::StatusCode;
use postyard_httpd::{ApiError, reply};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::openapi::{Schema, object};

pub(super) const SOURCES: Schema = object! {
    /// Bindings to add. Others are kept
    bindings[optional]: List(&object! { exchange: Text, key[optional]: Text, arguments[optional]: AnyObject }),
};

/// The `bindings` of a declaration. They are made as any client's are, so that the next start does
/// not take them for ones that were removed from the file.
#[derive(Deserialize)]
pub(super) struct Sources {
    #[serde(default)]
    bindings: Vec<BindingSpec>,
}

/// Reads the body of a `PUT` to the path with this name.
pub(super) fn read<Spec: DeserializeOwned>(
    name: &str,
    mut body: Table,
) -> Result<(Spec, Sources), OptionError> {
    set_name(name, &mut body)?;
    let sources = body.parse()?;
    body.remove("bindings");
    Ok((body.parse()?, sources))
}

/// Gives a body the name from its path.
pub(super) fn set_name(name: &str, body: &mut Table) -> Result<(), OptionError> {
    let is_same = body
        .insert("name", name)
        .is_none_or(|given| given == Setting::from(name));
    OptionError::unless(is_same, "name", "it differs from the one in the path")
}

/// The response to a `PUT`.
pub(super) fn stored(is_new: bool, shown: &impl Serialize) -> Response {
    reply(
        if is_new {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        },
        shown,
    )
}

/// The response to a `DELETE`.
pub(super) fn deleted(existed: bool, what: &str, name: &str) -> Result<StatusCode, ApiError> {
    existed
        .then_some(StatusCode::NO_CONTENT)
        .ok_or_else(|| missing(what, name))
}

pub(super) fn missing(what: &str, name: &str) -> ApiError {
    ApiError::not_found(format_args!("no {what} `{}`", name.escape_debug()))
}

/// The settings, and then these figures about whatever has them.
pub(super) fn show(spec: &impl Serialize, figures: Value) -> Map<String, Value> {
    let parts = [
        serde_json::to_value(spec).expect("settings are plain data"),
        figures,
    ];
    let objects = parts.into_iter().filter_map(|part| match part {
        Value::Object(entries) => Some(entries),
        _ => None,
    });
    objects
        .flatten()
        .filter(|(key, _)| key != "bindings")
        .collect()
}

/// Fails, naming each one, if settings that are fixed differ.
pub(super) fn refuse_changes<Spec: Serialize>(
    subject: &str,
    (old, new): (&Spec, &Spec),
    is_fixed: impl Fn(&str) -> bool,
) -> Result<(), ApiError> {
    let (old, new) = (show(old, Value::Null), show(new, Value::Null));
    let changes: Vec<_> = old
        .iter()
        .map(|(key, old)| ((key, old), new.get(key).unwrap_or(&Value::Null)))
        .filter(|((key, old), new)| old != new && is_fixed(key))
        .map(|((key, old), new)| format!("{key} from {old} to {new}"))
        .collect();
    if changes.is_empty() {
        return Ok(());
    }
    let changes = changes.join(", or ");
    Err(ApiError::conflict(format!(
        "{subject} exists, and cannot change {changes}; delete it first"
    )))
}

/// As in the file, a setting cannot name an exchange that is not there.
pub(super) fn require_exchange(broker: &Broker, setting: &str, name: &str) -> Result<(), ApiError> {
    broker
        .exchange(name)
        .map(drop)
        .map_err(|error| match error {
            BrokerError::NoSuchExchange(_) => OptionError::new(setting, error).into(),
            _ => error.into(),
        })
}

impl Sources {
    /// Checks the bindings as far as is possible before anything is changed.
    pub(super) fn check(&self, broker: &Broker) -> Result<(), ApiError> {
        for (index, binding) in self.bindings.iter().enumerate() {
            broker.check_binding_source(binding)?;
            require_exchange(
                broker,
                &format!("bindings[{index}].exchange"),
                &binding.exchange,
            )?;
        }
        Ok(())
    }

    pub(super) fn bind(
        &self,
        bind: impl Fn(&BindingSpec) -> Result<Receipt, BrokerError>,
    ) -> Result<Vec<Receipt>, ApiError> {
        let bind = |(index, binding)| {
            bind(binding).map_err(|error| {
                ApiError::from(error).with_advice(format_args!(
                    "the settings and the bindings before bindings[{index}] were applied"
                ))
            })
        };
        self.bindings.iter().enumerate().map(bind).collect()
    }
}
