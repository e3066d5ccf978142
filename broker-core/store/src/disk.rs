//! The few file operations that the store uses, so that tests can put a faulty disk under it.

use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::StoreError;
use crate::disk_calls::tracked;

/// One flat folder. Nothing done to it is durable until it is synced.
pub(crate) trait Disk: Send + Sync {
    fn path(&self, name: &str) -> PathBuf;
    fn list(&self) -> io::Result<Vec<String>>;
    fn open(&self, name: &str) -> io::Result<Box<dyn RawFile>>;
    /// Opens a new, empty file, or empties the one that has this name.
    fn create(&self, name: &str) -> io::Result<Box<dyn RawFile>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the folder's names durable.
    fn sync(&self) -> io::Result<()>;
}

pub(crate) trait RawFile: Send + Sync {
    fn len(&self) -> io::Result<u64>;
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn truncate(&self, length: u64) -> io::Result<()>;
    /// Makes the file's contents and length durable.
    fn sync(&self) -> io::Result<()>;
}

fn attempt<T>(
    action: &'static str,
    path: &Path,
    call: impl FnOnce() -> io::Result<T>,
) -> Result<T, StoreError> {
    tracked(action, path, call).map_err(StoreError::io(action, path))
}

/// The same operations, with errors that name the file.
impl dyn Disk + '_ {
    pub(crate) fn names(&self) -> Result<Vec<String>, StoreError> {
        attempt("list", &self.path(""), || self.list())
    }

    pub(crate) fn file(&self, name: &str) -> Result<File, StoreError> {
        let path = self.path(name);
        Ok(File {
            raw: attempt("open", &path, || self.open(name))?,
            path,
        })
    }

    pub(crate) fn new_file(&self, name: &str) -> Result<File, StoreError> {
        let path = self.path(name);
        Ok(File {
            raw: attempt("create", &path, || self.create(name))?,
            path,
        })
    }

    pub(crate) fn move_file(&self, from: &str, to: &str) -> Result<(), StoreError> {
        attempt("rename", &self.path(from), || self.rename(from, to))
    }

    pub(crate) fn delete(&self, name: &str) -> Result<(), StoreError> {
        attempt("delete", &self.path(name), || self.remove(name))
    }

    pub(crate) fn sync_names(&self) -> Result<(), StoreError> {
        let path = self.path("");
        tracked("sync", &path, || self.sync()).map_err(|cause| StoreError::Sync { path, cause })
    }

    /// Copies a file from `offset` on to a name that the store ignores, and returns that path.
    pub(crate) fn save_copy(&self, name: &str, offset: u64) -> Result<PathBuf, StoreError> {
        let taken = self.names()?;
        let mut names = (1..).map(|number| format!("{name}.kept-{number}"));
        let copy_name = names.find(|name| !taken.contains(name)).unwrap_or_default();
        let copy = self.new_file(&copy_name)?;
        let original = self.file(name)?;
        let mut bytes = vec![0; (original.len()? - offset) as usize];
        original.read_at(&mut bytes, offset)?;
        // Half a copy would take the last room on a full disk.
        copy.write_at(&bytes, 0)
            .inspect_err(|_| drop(self.delete(&copy_name)))?;
        copy.sync()?;
        self.sync_names()?;
        Ok(copy.path)
    }
}

pub(crate) struct File {
    pub(crate) raw: Box<dyn RawFile>,
    pub(crate) path: PathBuf,
}

impl File {
    pub(crate) fn len(&self) -> Result<u64, StoreError> {
        attempt("read", &self.path, || self.raw.len())
    }

    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<(), StoreError> {
        attempt("read", &self.path, || self.raw.read_at(buffer, offset))
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<(), StoreError> {
        attempt("write", &self.path, || self.raw.write_at(bytes, offset))
    }

    pub(crate) fn truncate(&self, length: u64) -> Result<(), StoreError> {
        attempt("truncate", &self.path, || self.raw.truncate(length))
    }

    pub(crate) fn sync(&self) -> Result<(), StoreError> {
        tracked("sync", &self.path, || self.raw.sync()).map_err(|cause| StoreError::Sync {
            path: self.path.clone(),
            cause,
        })
    }
}

/// A folder of the real file system.
pub(crate) struct Folder {
    path: PathBuf,
    /// The folder is opened once, so that a sync cannot fail for lack of a descriptor.
    handle: fs::File,
}

impl Folder {
    /// Opens the folder, and creates it durably if it is missing. A new one is only for its owner,
    /// because a store holds messages and passwords.
    pub(crate) fn at(path: PathBuf) -> Result<Self, StoreError> {
        Self::with_mode(path, 0o700)
    }

    /// Like [`at`](Self::at), and gives the folders that it creates this mode, less the umask.
    pub(crate) fn with_mode(path: PathBuf, mode: u32) -> Result<Self, StoreError> {
        let open = || {
            let path = std::path::absolute(&path)?;
            let missing = path
                .ancestors()
                .take_while(|folder| !folder.exists())
                .count();
            fs::DirBuilder::new()
                .recursive(true)
                .mode(mode)
                .create(&path)?;
            for parent in path.ancestors().skip(1).take(missing) {
                fs::File::open(parent)?.sync_all()?;
            }
            fs::File::open(&path)
        };
        Ok(Self {
            handle: attempt("create", &path, open)?,
            path,
        })
    }
}

impl Disk for Folder {
    fn path(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(&self.path)?;
        entries
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn RawFile>> {
        Ok(Box::new(
            fs::File::options()
                .read(true)
                .write(true)
                .open(self.path(name))?,
        ))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn RawFile>> {
        let mut options = fs::File::options();
        Ok(Box::new(
            options
                .read(true)
                .write(true)
                .create(true)
                .truncate(true)
                .open(self.path(name))?,
        ))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }
}

impl RawFile for fs::File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
