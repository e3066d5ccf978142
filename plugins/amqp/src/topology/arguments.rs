//! Reading the arguments of a declaration, a binding or a subscription.

use std::fmt::Display;

use broker_core::table::{Table, Value};

use crate::fault::{Code, Fault};
use crate::wire::{Field, FieldTable};

/// They are kept in memory for as long as their exchange or binding is.
const MAX_ENCODED_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy)]
pub(super) struct Argument<'a> {
    pub(super) name: &'a [u8],
    pub(super) field: Field<'a>,
}

/// Those that have a value.
pub(super) fn given(table: FieldTable<'_>) -> impl Iterator<Item = Argument<'_>> {
    let all = table.entries().map(|entry| Argument { name: entry.name, field: entry.field });
    all.filter(|argument| argument.field != Field::Void)
}

impl<'a> Argument<'a> {
    pub(super) fn invalid(self, reason: impl Display) -> Fault {
        let name = self.name.escape_ascii();
        Code::PreconditionFailed.because(format_args!("invalid arg '{name}': {reason}"))
    }

    pub(super) fn unsupported(self) -> Fault {
        self.invalid("not supported by this broker")
    }

    pub(super) fn number<T: TryFrom<i64>>(self) -> Result<T, Fault> {
        match self.field {
            Field::Int(number) => number
                .try_into()
                .map_err(|_| self.invalid(format_args!("{number} is out of range"))),
            _ => Err(self.invalid("expected a whole number")),
        }
    }

    pub(super) fn text(self) -> Result<&'a str, Fault> {
        self.field.text().ok_or_else(|| self.invalid("expected text"))
    }

    /// Written as a number and a unit, such as `7D`.
    pub(super) fn age(self) -> Result<std::time::Duration, Fault> {
        const DAY: u64 = 24 * 3600;
        const UNITS: [(char, u64); 6] =
            [('Y', 365 * DAY), ('M', 30 * DAY), ('D', DAY), ('h', 3600), ('m', 60), ('s', 1)];
        let text = self.text()?;
        let seconds = UNITS.iter().find_map(|(unit, seconds)| {
            Some(u64::from(text.strip_suffix(*unit)?.parse::<u32>().ok()?) * seconds)
        });
        let invalid = || self.invalid("expected a number and one of the units Y, M, D, h, m and s");
        seconds.map(std::time::Duration::from_secs).ok_or_else(invalid)
    }
}

/// For an exchange type to read.
pub(crate) fn to_table(table: FieldTable<'_>) -> Result<Table, Fault> {
    if table.encoded_length() > MAX_ENCODED_BYTES {
        let cause = format!("arguments may take at most {MAX_ENCODED_BYTES} bytes");
        return Err(Code::PreconditionFailed.because(cause));
    }
    table.entries().map(|entry| Ok((text(entry.name)?, to_value(entry.field)?))).collect()
}

fn to_value(field: Field<'_>) -> Result<Value, Fault> {
    Ok(match field {
        Field::Void => Value::Null,
        Field::Bool(value) => value.into(),
        Field::Int(value) => value.into(),
        Field::Time(seconds) => seconds.cast_signed().into(),
        Field::Float(value) => value.into(),
        Field::Bytes(bytes) => text(bytes)?.into(),
        Field::Array(_) => Value::List(field.items().map(to_value).collect::<Result<_, _>>()?),
        Field::Table(_) => to_table(field.table())?.into(),
    })
}

fn text(bytes: &[u8]) -> Result<&str, Fault> {
    str::from_utf8(bytes).map_err(|_| Code::PreconditionFailed.because("arguments must be UTF-8"))
}
