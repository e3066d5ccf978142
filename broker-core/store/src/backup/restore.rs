//! Makes a data directory from a backup, whole or not at all.

use std::fs::{self, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use super::{BackupError, Reader};
use crate::data_dir::{self, DataDirLock, INCOMING, LOCK};
use crate::disk::Folder;
use crate::{Catalog, SEGMENT_BYTES, StoreError, recovery};

/// What an interrupted restore leaves, and what a new file system has.
const NOT_DATA: [&str; 3] = [LOCK, INCOMING, "lost+found"];

/// Makes a data directory from a backup, and returns its catalog. The directory must be empty or
/// missing, and after an error it is as it was.
pub fn restore(file: &Path, data_dir: &Path) -> Result<Catalog, BackupError> {
    let reader = Reader::open(file)?;
    check_empty(data_dir)?;
    let created = Vec::from_iter(data_dir.ancestors().take_while(|folder| !folder.exists()));
    let lock = data_dir::lock(data_dir)?;
    // A broker may have started and stopped here since the first check.
    check_empty(data_dir)?;
    let fill = || {
        if !created.is_empty() {
            // The store has password hashes and messages, like the backup.
            fs::set_permissions(data_dir, Permissions::from_mode(0o700))
                .map_err(StoreError::io("protect", data_dir))?;
        }
        install(reader, &lock)
    };
    fill().map_err(|error| {
        let _ = fs::remove_dir_all(data_dir.join(INCOMING));
        let _ = fs::remove_file(data_dir.join(LOCK));
        let _ = created.iter().try_for_each(fs::remove_dir);
        error.into()
    })
}

fn install(reader: Reader<impl Read>, lock: &DataDirLock) -> Result<Catalog, StoreError> {
    let mut restored = Catalog::default();
    lock.replace_store(|disk| {
        reader.install(disk, SEGMENT_BYTES)?;
        // Opening it as a broker would shows that no message is missing, before it is put in place.
        let store = recovery::recover(Arc::new(Folder::at(disk.path(""))?), SEGMENT_BYTES)?;
        restored = store.catalog(Catalog::clone);
        Ok(())
    })?;
    Ok(restored)
}

fn check_empty(data_dir: &Path) -> Result<(), BackupError> {
    let entries = match fs::read_dir(data_dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        entries => entries.map_err(StoreError::io("list", data_dir))?,
    };
    for entry in entries {
        let name = entry.map_err(StoreError::io("list", data_dir))?.file_name();
        if !NOT_DATA.iter().any(|harmless| name == *harmless) {
            let path = data_dir.to_owned();
            return Err(BackupError::NotEmpty { path });
        }
    }
    Ok(())
}
