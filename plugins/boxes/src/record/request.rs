//! What clients write to the register pipe.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::{NAME_BYTES, PATH_BYTES, put_padded, unpadded};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Publish = 1,
    Subscribe = 2,
    Create = 3,
    Remove = 5,
    List = 7,
}

impl Action {
    pub(super) const ALL: [Self; 5] =
        [Self::Publish, Self::Subscribe, Self::Create, Self::Remove, Self::List];

    fn of(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|action| *action as u8 == code)
    }

    fn name_bytes(self) -> usize {
        if self == Self::List { 0 } else { NAME_BYTES }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) action: Action,
    pub(crate) pipe: PathBuf,
    /// The box's; empty for a listing.
    pub(crate) name: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
#[error("{what} {text:?} must be at most {limit} bytes, with no control characters")]
pub(crate) struct DoesNotFit {
    what: &'static str,
    text: String,
    limit: usize,
}

impl Request {
    pub(crate) fn encode(&self) -> Result<Vec<u8>, DoesNotFit> {
        let mut record = vec![self.action as u8];
        for (what, field, limit) in [
            ("the pipe's path", self.pipe.as_os_str().as_bytes(), PATH_BYTES),
            ("the box name", &self.name, self.action.name_bytes()),
        ] {
            if field.len() > limit || field.iter().any(u8::is_ascii_control) {
                let text = String::from_utf8_lossy(field).into_owned();
                return Err(DoesNotFit { what, text, limit });
            }
            put_padded(field, limit, &mut record);
        }
        Ok(record)
    }
}

/// Finds the requests in what all clients have written.
///
/// The codes are control characters, which no path or name holds. So a code always begins a
/// request, and whatever was unfinished before it was rubbish: no client can spoil the next one's.
#[derive(Debug, Default)]
pub(crate) struct Requests {
    action: Option<Action>,
    fields: Vec<u8>,
    skipped_bytes: usize,
}

impl Requests {
    /// Returns the request that this byte completes.
    pub(crate) fn push(&mut self, byte: u8) -> Option<Request> {
        if let Some(action) = Action::of(byte) {
            if self.action.replace(action).is_some() {
                self.skipped_bytes += 1 + self.fields.len();
            }
            self.fields.clear();
            return None;
        }
        if self.action.is_none() {
            self.skipped_bytes += 1;
            return None;
        }
        self.fields.push(byte);
        let action =
            self.action.take_if(|action| self.fields.len() == PATH_BYTES + action.name_bytes())?;
        let (path, name) = self.fields.split_at(PATH_BYTES);
        let pipe = OsStr::from_bytes(unpadded(path)).into();
        Some(Request { action, pipe, name: unpadded(name).to_vec() })
    }

    /// How many bytes were rubbish since the last call.
    pub(crate) fn take_skipped(&mut self) -> usize {
        std::mem::take(&mut self.skipped_bytes)
    }
}
