//! What can go wrong in storage.

use std::io;
use std::path::{Path, PathBuf};

use rustix::io::Errno;

/// The store cannot be opened, read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum StoreError {
    #[error(
        "the data directory {} is in use by another process; stop that one, or give each broker its own data_dir",
        .path.display()
    )]
    #[non_exhaustive]
    Locked { path: PathBuf },

    #[error("{} is not a Postyard data directory", .path.display())]
    #[non_exhaustive]
    NotADataDir { path: PathBuf },

    #[error("cannot {action} {}: {cause}", .path.display())]
    #[non_exhaustive]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },

    #[error("cannot sync {}: {cause}; check the disk, then restart", .path.display())]
    #[non_exhaustive]
    Sync { path: PathBuf, cause: io::Error },

    #[error(
        "{} is damaged at offset {offset}; restore it from a backup, or run `postyard repair` to keep what is intact",
        .path.display()
    )]
    Damaged { path: PathBuf, offset: u64 },

    #[error(
        "{} lacks {what}; restore it from a backup, or run `postyard repair` to keep what is intact",
        .path.display()
    )]
    Missing { path: PathBuf, what: String },

    #[error(
        "{} has format version {version}, which only a newer Postyard can read; upgrade",
        .path.display()
    )]
    #[non_exhaustive]
    NewerFormat { path: PathBuf, version: u32 },

    #[error(
        "{} belongs to one node of a {plugin}, and may lack what the others hold; start it with its `{plugin}:` settings, or, if the others are lost for good, copy it and see `postyard {plugin} --help` for how to use it alone",
        .path.display()
    )]
    #[non_exhaustive]
    Replicated { path: PathBuf, plugin: &'static str },

    #[error("the records to apply are malformed")]
    MalformedRecords,

    #[error("the store is closed, or has failed")]
    Closed,
}

impl StoreError {
    /// Returns a function for `map_err` that adds the action and the path to an I/O error.
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io {
            action,
            path: path.to_owned(),
            cause,
        }
    }

    /// Whether the only cause is a lack of space or descriptors, so that trying again is safe. A
    /// failed sync is never safe to retry: the kernel may have dropped the pages, and reports that
    /// only once.
    pub fn is_shortage(&self) -> bool {
        let Self::Io { cause, .. } = self else {
            return false;
        };
        matches!(
            cause.kind(),
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
        ) || matches!(
            Errno::from_io_error(cause),
            Some(Errno::MFILE | Errno::NFILE)
        )
    }
}
