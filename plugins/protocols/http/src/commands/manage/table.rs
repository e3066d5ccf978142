//! JSON values as text for people.

use postyard_cli::escape;
use serde_json::Value;

const MAX_WIDTH: usize = 80;

/// A value on one line, with nothing that a terminal would act on.
pub(super) fn cell(value: &Value) -> String {
    let parts: Vec<_> = match value {
        Value::Null => Vec::new(),
        Value::String(text) if text.is_empty() => Vec::new(),
        Value::String(text) => return escape(text),
        Value::Bool(_) | Value::Number(_) => return value.to_string(),
        Value::Array(items) => items.iter().map(cell).collect(),
        Value::Object(_) => entries(value)
            .map(|(key, value)| match value {
                Value::Object(_) | Value::Array(_) => format!("{}=({})", escape(key), cell(value)),
                _ => format!("{}={}", escape(key), cell(value)),
            })
            .collect(),
    };
    if parts.is_empty() {
        "-".into()
    } else {
        parts.join(", ")
    }
}

/// The entries of an object that have a value.
pub(super) fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    let all = object.as_object().into_iter().flatten();
    all.filter(|(_, value)| match value {
        Value::Array(items) => !items.is_empty(),
        Value::Object(entries) => !entries.is_empty(),
        _ => !value.is_null(),
    })
}

/// A row for each item. A column is a path into the items, such as `totals/published`, and is headed
/// by its last part. Numbers are aligned on the right.
pub(super) fn table(columns: &[&str], items: &[Value]) -> String {
    let mut lines = vec![String::new(); items.len() + 1];
    for column in columns {
        let pointer = format!("/{column}");
        let values = items
            .iter()
            .map(|item| item.pointer(&pointer).unwrap_or(&Value::Null));
        let is_numeric = values.clone().any(Value::is_number);
        let heading = column.rsplit('/').next().unwrap_or(column).to_uppercase();
        let cells = Vec::from_iter([heading].into_iter().chain(values.map(cell)));
        let lengths = cells.iter().map(|cell| cell.chars().count());
        // One long value must not push the rest of every row off the screen.
        let width = lengths.filter(|length| *length <= MAX_WIDTH).max();
        let width = width.unwrap_or_default();
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &if is_numeric {
                format!("{cell:>width$}  ")
            } else {
                format!("{cell:<width$}  ")
            };
        }
    }
    lines
        .iter()
        .flat_map(|line| [line.trim_end(), "\n"])
        .collect()
}
