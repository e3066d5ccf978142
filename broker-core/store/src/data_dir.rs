//! The data directory: its lock, and the folder in it that the store lives in.

use std::fs::{self, TryLockError};
use std::path::Path;
use std::sync::Arc;

use crate::disk::{Disk, Folder};
use crate::writer::Writer;
use crate::{Catalog, StoreError};

pub(crate) const LOCK: &str = "lock";
const STORE: &str = "store";
/// A replacement for the store that is being built, and one that is complete.
pub(crate) const INCOMING: &str = "store.incoming";
const NEXT: &str = "store.next";

/// Keeps other processes out. The system releases it when its holder dies.
pub(crate) struct DataDirLock {
    file: fs::File,
    root: Folder,
}

impl DataDirLock {
    /// Has `build` fill a new folder, which then takes the store's place whole or not at all.
    pub(crate) fn replace_store(
        &self,
        build: impl FnOnce(&dyn Disk) -> Result<(), StoreError>,
    ) -> Result<Arc<dyn Disk>, StoreError> {
        let root: &dyn Disk = &self.root;
        // An earlier attempt may have been interrupted.
        finish_replacing(root)?;
        build(&Folder::at(root.path(INCOMING))?)?;
        root.move_file(INCOMING, NEXT)?;
        finish_replacing(root)?;
        self.store()
    }

    fn store(&self) -> Result<Arc<dyn Disk>, StoreError> {
        Ok(Arc::new(Folder::at(self.root.path(STORE))?))
    }
}

impl Drop for DataDirLock {
    fn drop(&mut self) {
        // Closing is not enough while a child process, between fork and exec, shares the file.
        let _ = self.file.unlock();
    }
}

pub(crate) fn open(data_dir: &Path) -> Result<(DataDirLock, Arc<dyn Disk>), StoreError> {
    let lock = lock(data_dir)?;
    finish_replacing(&lock.root)?;
    let disk = if holds_store(data_dir) {
        lock.store()?
    } else {
        // A new folder always gets its first segment before it appears. So an existing folder that
        // is empty has lost its files, and is not mistaken for a new store.
        lock.replace_store(|disk| Writer::create(disk, 1, &mut Catalog::default()))?
    };
    Ok((lock, disk))
}

/// Fails if the data directory has a folder of one of these plugins, which share a store with
/// other machines. Such a store must not be served or repaired alone.
pub fn refuse_shared(
    data_dir: &Path,
    plugins: impl IntoIterator<Item = &'static str>,
) -> Result<(), StoreError> {
    match plugins
        .into_iter()
        .find(|name| data_dir.join(name).exists())
    {
        Some(plugin) => Err(StoreError::Replicated {
            path: data_dir.to_owned(),
            plugin,
        }),
        None => Ok(()),
    }
}

pub(crate) fn holds_store(data_dir: &Path) -> bool {
    [STORE, NEXT]
        .iter()
        .any(|name| data_dir.join(name).is_dir())
}

pub(crate) fn lock(data_dir: &Path) -> Result<DataDirLock, StoreError> {
    let root = Folder::with_mode(data_dir.to_owned(), 0o777)?;
    let path = root.path(LOCK);
    let file = fs::File::create(&path).map_err(StoreError::io("create", &path))?;
    match file.try_lock() {
        Ok(()) => Ok(DataDirLock { file, root }),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked {
            path: data_dir.to_owned(),
        }),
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
