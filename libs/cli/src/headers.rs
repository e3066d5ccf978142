//! A message's headers, as commands read and print them.

use anyhow::Context;
use postyard_client::HeaderValue;
use postyard_client::wire::typed_value;
use serde_json::Value;

/// Parses the value of `--header NAME=VALUE`, for [`typed_header`].
pub fn parse_header(pair: &str) -> anyhow::Result<(String, String)> {
    let (name, text) = pair.split_once('=').context("expected NAME=VALUE")?;
    if let Some((_, kind @ ("int" | "float" | "bool" | "null"))) = name.rsplit_once(':') {
        typed_value(kind.as_bytes(), text.as_bytes())
            .with_context(|| format!("the value is not of type {kind}"))?;
    }
    Ok((name.into(), text.into()))
}

/// A header's bare name and its value. That is text, unless the name ends in a type such as `:int`.
pub fn typed_header<'a>(name: &'a str, text: &'a str) -> (&'a str, HeaderValue<'a>) {
    let typed = name
        .rsplit_once(':')
        .and_then(|(name, kind)| Some((name, typed_value(kind.as_bytes(), text.as_bytes())?)));
    typed.unwrap_or((name, text.into()))
}

/// A header's or a property's value as JSON. Bytes that are not UTF-8 become U+FFFD.
pub fn header_to_json(value: HeaderValue<'_>) -> Value {
    match value {
        HeaderValue::Bool(value) => value.into(),
        HeaderValue::Int(value) => value.into(),
        HeaderValue::Float(value) => value.into(),
        HeaderValue::Bytes(bytes) => String::from_utf8_lossy(bytes).into(),
        _ => Value::Null,
    }
}
