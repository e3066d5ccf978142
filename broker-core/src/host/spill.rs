//! The files that backlog goes to when memory is short. They are never synced, and never outlive
//! the process.

use std::fs;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use postyard_store::StoreError;

#[derive(Debug)]
pub(crate) struct Spill {
    folder: PathBuf,
    next_file: AtomicU64,
    /// The ends of files that are kept in memory, because the disk was full.
    unwritten: Mutex<HashMap<u64, Vec<u8>>>,
}

impl Spill {
    /// Deletes what an earlier process left. The data directory must be locked.
    pub(super) fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let folder = data_dir.join("spill");
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(StoreError::io("clear", &folder))?;
        }
        match create_private(&folder).map_err(StoreError::io("create", &folder)) {
            Err(error) if error.is_shortage() => {}
            created => created?,
        }
        // A random start, in case a closed broker in this process still has a read under way.
        let next_file = AtomicU64::new(fastrand::u64(..1 << 62));
        Ok(Self {
            folder,
            next_file,
            unwritten: Mutex::default(),
        })
    }

    pub(crate) fn close(&self) {
        // The next start deletes whatever this cannot.
        let _ = fs::remove_dir_all(&self.folder);
    }

    pub(crate) fn new_file(&self) -> u64 {
        self.next_file.fetch_add(1, Ordering::Relaxed)
    }

    fn path(&self, file: u64) -> PathBuf {
        self.folder.join(format!("{file:016x}"))
    }

    pub(crate) fn delete(&self, file: u64) {
        self.unwritten.lock().remove(&file);
        let _ = fs::remove_file(self.path(file));
    }

    /// Appends to a file whose length is `offset`. If its end is in memory, these bytes go there
    /// too.
    pub(crate) fn append(&self, file: u64, offset: u64, bytes: &[u8]) -> Result<(), StoreError> {
        if let Some(end) = self.unwritten.lock().get_mut(&file) {
            end.extend(bytes);
            return Ok(());
        }
        let path = self.path(file);
        let mut options = fs::File::options();
        options.write(true).create(true).truncate(false);
        options
            .open(&path)
            // There may have been no room for the folder at the start.
            .or_else(|_| create_private(&self.folder).and_then(|()| options.open(&path)))
            .and_then(|file| file.write_all_at(bytes, offset))
            .map_err(StoreError::io("write", &path))
    }

    /// Appends to a file without writing, for when the disk is full.
    pub(crate) fn append_in_memory(&self, file: u64, bytes: &[u8]) {
        self.unwritten.lock().entry(file).or_default().extend(bytes);
    }

    pub(crate) fn read(&self, file: u64, length: u64) -> Result<Vec<u8>, StoreError> {
        let path = self.path(file);
        let unwritten = self
            .unwritten
            .lock()
            .get(&file)
            .cloned()
            .unwrap_or_default();
        let mut contents = vec![0; (length as usize).saturating_sub(unwritten.len())];
        if !contents.is_empty() {
            fs::File::open(&path)
                .and_then(|file| file.read_exact_at(&mut contents, 0))
                .map_err(StoreError::io("read", &path))?;
        }
        contents.extend(unwritten);
        Ok(contents)
    }

    /// The error for a file whose contents cannot be decoded.
    pub(crate) fn damaged(&self, file: u64) -> StoreError {
        StoreError::io("read", &self.path(file))(std::io::Error::other("its checksum is wrong"))
    }
}

fn create_private(folder: &Path) -> std::io::Result<()> {
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
}
