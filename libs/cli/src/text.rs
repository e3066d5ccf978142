//! Makes other people's text safe to print on a terminal.

use std::fmt::{Display, Write};

/// Escapes what a terminal would act on or hide, such as a change of the writing direction.
pub fn escape(text: &str) -> String {
    const KEPT: [char; 3] = ['\\', '"', '\''];
    let mut escaped = String::with_capacity(text.len());
    for part in text.split_inclusive(KEPT) {
        let plain = part.strip_suffix(KEPT).unwrap_or(part);
        escaped.extend(plain.escape_debug());
        escaped += &part[plain.len()..];
    }
    escaped
}

/// Takes compact JSON, and escapes the control characters that JSON allows in a string as they are.
/// The value stays the same.
pub fn escape_json(json: impl Display) -> String {
    let mut escaped = String::new();
    for character in json.to_string().chars() {
        if character.is_control() {
            let _ = write!(escaped, "\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
