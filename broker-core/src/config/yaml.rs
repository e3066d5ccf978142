//! The only module that knows `serde_yaml`, which is no longer maintained and may have to go.

use std::fmt;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, Error as _, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_yaml::Value as Shape;

use super::{ConfigError, Place, environment};
use crate::table::{Step, Table, Value};

pub(super) const MERGE_KEY: &str = "<<";

/// Parses a document and expands `${NAME}` in its values, where it cannot change the structure.
pub(super) fn read(text: &str) -> Result<Table, ConfigError> {
    let describe = |error| describe(text, &error);
    let shape: Shape = serde_yaml::from_str(text).map_err(describe)?;
    if shape.is_null() {
        return Ok(Table::new());
    }
    match Verbatim(&shape)
        .deserialize(serde_yaml::Deserializer::from_str(text))
        .map_err(describe)?
    {
        Value::Table(table) => Ok(table),
        _ => Err(ConfigError::new(Some((1, 1)), "expected keys such as `listeners:` or `queues:`")),
    }
}

fn describe(text: &str, error: &serde_yaml::Error) -> ConfigError {
    let place = error.location().map(|location| (location.line(), location.column()));
    let mut reason = error.to_string();
    if let Some((line, column)) = place {
        reason = reason.replacen(&format!(" at line {line} column {column}"), "", 1);
        if let Some(advice) = advice(text, line, &reason) {
            reason = format!("{reason}; {advice}");
        }
    }
    ConfigError::new(place, reason)
}

/// The likely way out of a syntax error on this line, since the parser's own words seldom give it.
fn advice(text: &str, line_number: usize, reason: &str) -> Option<String> {
    // It is invisible, and the parser may not stumble until some lines later.
    if let Some(index) = text.lines().take(line_number).position(|line| line.contains(":\u{A0}")) {
        return Some(format!("line {} has a no-break space where a space belongs", index + 1));
    }
    let line = text.lines().nth(line_number - 1)?.trim_start_matches(' ');
    let in_flow = reason.contains("while parsing a flow");
    let mistakes = [
        (line.starts_with('\t'), "indent with spaces, not tabs"),
        (line.starts_with("```"), "remove the ``` lines"),
        (line.contains(": *"), "quote a value that starts with `*`"),
        (in_flow && line.contains("${"), "quote a `${NAME}` that is inside `{ }` or `[ ]`"),
        (line.contains(": [") && line.contains("]:"), "quote an IPv6 address"),
    ];
    mistakes.into_iter().find(|(is_made, _)| *is_made).map(|(_, advice)| advice.to_owned())
}

/// Reads a node whose shape is known from a first pass. Only so can a scalar be had as it was
/// written, and `key: 1.10` not become `1.1`.
struct Verbatim<'a>(&'a Shape);

impl<'de> DeserializeSeed<'de> for Verbatim<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<Value, D::Error> {
        match self.0 {
            Shape::Sequence(_) => node.deserialize_seq(self),
            Shape::Mapping(_) => node.deserialize_map(self),
            _ => node.deserialize_str(self),
        }
    }
}

impl<'de> Visitor<'de> for Verbatim<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value with no `!tag`")
    }

    fn visit_str<E: de::Error>(self, written: &str) -> Result<Value, E> {
        let typed = match self.0 {
            Shape::Null => return Ok(Value::Null),
            Shape::Tagged(_) => return Err(E::custom("quote a value that starts with `!`")),
            Shape::Bool(value) => Some(Value::from(*value)),
            Shape::Number(n) => n.as_i64().map(Value::from).or(n.as_f64().map(Value::from)),
            _ => None,
        };
        match typed.filter(|typed| typed.spelling().as_deref() == Some(written)) {
            Some(typed) => Ok(typed),
            None => environment::expand(written).map(Value::Text).map_err(E::custom),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Vec::new();
        for shape in self.0.as_sequence().into_iter().flatten() {
            list.extend(items.next_element_seed(Verbatim(shape))?);
        }
        Ok(Value::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut table = Table::new();
        for (_, shape) in self.0.as_mapping().into_iter().flatten() {
            let key: String = entries.next_key()?.unwrap_or_default();
            table.insert(key, entries.next_value_seed(Verbatim(shape))?);
        }
        let merged = match table.remove(MERGE_KEY) {
            Some(Value::List(several)) => several,
            one => Vec::from_iter(one),
        };
        for defaults in merged {
            let Value::Table(defaults) = defaults else {
                return Err(A::Error::custom("`<<` merges only mappings"));
            };
            table = defaults.iter().chain(table.iter()).map(|(k, v)| (k, v.clone())).collect();
        }
        Ok(Value::Table(table))
    }
}

/// Where the setting at `path` is written, or else the nearest thing that holds it.
pub(super) fn locate(text: &str, path: &[Step]) -> Option<Place> {
    let error = FailAt(path).deserialize(serde_yaml::Deserializer::from_str(text)).err()?;
    error.location().map(|location| (location.line(), location.column()))
}

/// Walks down a path and fails at its end, because only errors carry a location.
struct FailAt<'a>(&'a [Step]);

impl<'de> DeserializeSeed<'de> for FailAt<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<(), D::Error> {
        node.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for FailAt<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nothing")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if let [Step::Index(index), rest @ ..] = self.0 {
            (0..*index).try_for_each(|_| items.next_element::<IgnoredAny>().map(drop))?;
            items.next_element_seed(FailAt(rest))?;
        }
        Err(A::Error::custom("here"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        if let [Step::Key(wanted), rest @ ..] = self.0 {
            let key = Named { wanted, fails: rest.is_empty() };
            while let Some(is_wanted) = entries.next_key_seed(key)? {
                match is_wanted {
                    true => entries.next_value_seed(FailAt(rest))?,
                    false => entries.next_value::<IgnoredAny>().map(drop)?,
                }
            }
        }
        Err(A::Error::custom("here"))
    }
}

/// Tells whether a mapping's key is the wanted one, or fails on it.
#[derive(Clone, Copy)]
struct Named<'a> {
    wanted: &'a str,
    fails: bool,
}

impl<'de> DeserializeSeed<'de> for Named<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, key: D) -> Result<bool, D::Error> {
        key.deserialize_str(self)
    }
}

impl Visitor<'_> for Named<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<bool, E> {
        if self.fails && key == self.wanted {
            Err(E::custom("here"))
        } else {
            Ok(key == self.wanted)
        }
    }
}

/// Writes `key` and a list of settings under it, each without what it has in common with `usual`.
pub(super) fn write_list<T: serde::Serialize>(key: &str, items: &[T], usual: &T) -> String {
    let shape = |item| serde_yaml::to_value(item).expect("settings whose keys are text are YAML");
    let usual = shape(usual);
    let items = items.iter().map(|item| {
        let mut item = shape(item);
        item.as_mapping_mut()
            .into_iter()
            .for_each(|item| item.retain(|key, value| usual.get(key) != Some(value)));
        tidy(&mut item, false);
        item
    });
    let document = serde_yaml::Mapping::from_iter([(key.into(), Shape::Sequence(items.collect()))]);
    serde_yaml::to_string(&document).expect("a YAML value can be written")
}

/// Keeps text from being expanded when it is read, and drops empty settings. Free-form tables
/// keep all of theirs.
fn tidy(node: &mut Shape, is_free_form: bool) {
    match node {
        Shape::String(text) => *text = text.replace("${", "$${"),
        Shape::Sequence(items) => items.iter_mut().for_each(|item| tidy(item, is_free_form)),
        Shape::Mapping(entries) => entries.retain(|key, value| {
            tidy(value, is_free_form || key == "options" || key == "arguments");
            is_free_form
                || !(value.is_null() || value.as_mapping().is_some_and(|table| table.is_empty()))
        }),
        _ => {}
    }
}
