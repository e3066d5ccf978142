//! Makes a node's real syncs hang or take long, by preloading `slow_sync.c`. It needs Linux.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use super::{Node, wait_until};

const CONTROL_FILE: &str = "slow-sync";
const MARK_FILE: &str = "slow-sync-began";

/// Which of a node's syncs are affected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Files {
    Store,
    Log,
    /// The file that a leader writes a snapshot to, which has no name.
    OutgoingSnapshot,
    IncomingSnapshot,
    All,
}

impl Files {
    fn part_of_path(self) -> &'static str {
        match self {
            Self::Store => "postyard-data/store/",
            Self::Log => "postyard-data/cluster/",
            Self::OutgoingSnapshot => "(deleted)",
            Self::IncomingSnapshot => "postyard-data/store.incoming/",
            Self::All => "postyard-data",
        }
    }
}

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cluster/rig/slow_sync.c");
    // Another run may be using the library, so it is replaced by a rename.
    let (built, library) = (
        folder.join(format!("slow_sync-{}", std::process::id())),
        folder.join("slow_sync.so"),
    );
    let compiled = Command::new("cc")
        .args(["-shared", "-fPIC", source, "-o"])
        .arg(&built)
        .status();
    assert!(compiled.unwrap().success());
    fs::rename(built, &library).unwrap();
    library
});

impl Node {
    pub(super) fn preload_slow_sync(&self, command: &mut Command) {
        if cfg!(target_os = "linux") {
            command.env("LD_PRELOAD", &*LIBRARY);
            command.env("SLOW_SYNC_FILE", self.folder().join(CONTROL_FILE));
            command.env("SLOW_SYNC_MARK", self.folder().join(MARK_FILE));
        }
    }

    pub(crate) fn delay_syncs(&self, files: Files, delay: Duration) {
        let control = format!("{} {}", delay.as_millis(), files.part_of_path());
        fs::write(self.folder().join(CONTROL_FILE), control).unwrap();
    }

    pub(crate) fn hang_syncs(&self, files: Files) {
        self.delay_syncs(files, Duration::from_secs(3600));
    }

    #[track_caller]
    pub(crate) fn await_delayed_sync(&self) {
        wait_until("a sync is delayed", || {
            self.folder().join(MARK_FILE).exists()
        });
    }

    pub(crate) fn says_stalled(&self) -> bool {
        let (status, cause) = self.own_response("/healthz");
        status == 503 && cause.contains("stalled")
    }

    /// Lets its syncs return, and does nothing if they were not delayed.
    pub(crate) fn heal_disk(&self) {
        for file in [CONTROL_FILE, MARK_FILE] {
            let _ = fs::remove_file(self.folder().join(file));
        }
    }
}
