//! The checks that follow the parsing of a plugin's options.

use std::fmt::Display;

use super::OptionError;

impl OptionError {
    /// Fails, for this option and this reason, unless it `is_right`.
    #[doc(hidden)]
    pub fn unless(is_right: bool, option: &str, reason: impl Display) -> Result<(), Self> {
        if is_right { Ok(()) } else { Err(Self::new(option, reason)) }
    }
}
