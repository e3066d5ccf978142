//! The data directory: its lock, and the folder in it that the store lives in.

use std::fs::{self, TryLockError};
use std::path::Path;
use std::sync::Arc;

use super::disk::{Disk, Folder};
use super::writer::Writer;
use super::{Ledger, StoreError};

const LOCK: &str = "lock";
const STORE: &str = "store";
/// A replacement for the store that is being built, and one that is complete.
const INCOMING: &str = "store.incoming";
const NEXT: &str = "store.next";

/// Keeps other processes out. The system releases it when its holder dies.
pub(super) struct DataDirLock(fs::File);

impl Drop for DataDirLock {
    fn drop(&mut self) {
        // Closing is not enough while a child process, between fork and exec, shares the file.
        let _ = self.0.unlock();
    }
}

pub(super) fn open(data_dir: &Path) -> Result<(DataDirLock, Arc<dyn Disk>), StoreError> {
    let (lock, root) = lock(data_dir)?;
    finish_replacing(&root)?;
    if !holds_store(data_dir) {
        // The folder appears with a segment in it, so an empty one has lost its files.
        replace(&root, |disk| Writer::create(disk, 1, &mut Ledger::default()))?;
    }
    Ok((lock, Arc::new(Folder::at(root.path(STORE))?)))
}

pub(super) fn holds_store(data_dir: &Path) -> bool {
    [STORE, NEXT].iter().any(|name| data_dir.join(name).is_dir())
}

/// Has `build` fill a new folder, which then takes the store's place whole or not at all.
pub(super) fn replace_store(
    data_dir: &Path,
    build: impl FnOnce(&dyn Disk) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let (_lock, root) = lock(data_dir)?;
    finish_replacing(&root)?;
    replace(&root, build)
}

fn replace(
    root: &dyn Disk,
    build: impl FnOnce(&dyn Disk) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    build(&Folder::at(root.path(INCOMING))?)?;
    root.move_file(INCOMING, NEXT)?;
    finish_replacing(root)
}

fn lock(data_dir: &Path) -> Result<(DataDirLock, Folder), StoreError> {
    let root = Folder::at(data_dir.to_owned())?;
    let path = root.path(LOCK);
    let file = fs::File::create(&path).map_err(StoreError::io("create", &path))?;
    match file.try_lock() {
        Ok(()) => Ok((DataDirLock(file), root)),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked { path: data_dir.to_owned() }),
        Err(TryLockError::Error(cause)) => Err(StoreError::io("lock", &path)(cause)),
    }
}

fn finish_replacing(root: &dyn Disk) -> Result<(), StoreError> {
    let remove = |name| match root.path(name) {
        path if path.exists() => fs::remove_dir_all(&path).map_err(StoreError::io("delete", &path)),
        _ => Ok(()),
    };
    remove(INCOMING)?;
    if root.path(NEXT).exists() {
        root.sync_names()?;
        remove(STORE)?;
        root.move_file(NEXT, STORE)?;
        root.sync_names()?;
    }
    Ok(())
}
