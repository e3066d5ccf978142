//! Keeps glibc's allocator from holding on to far more than the broker uses.

#![allow(unsafe_code, reason = "glibc's calls have no safe interface")]

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::Builder;

/// How long freed memory is kept for reuse.
const TRIM_DELAY: Duration = Duration::from_secs(5);

/// glibc makes up to eight arenas for each core, and each keeps the most that its threads ever
/// needed. Disk work moves between threads, so under a steady load resident memory crept up for
/// as long as a soak lasted. With an arena for each core it levels off.
///
/// Call it before any thread is started. The environment's own choice wins.
pub(crate) fn limit_arenas(cores: usize) {
    let is_chosen = std::env::var_os("MALLOC_ARENA_MAX").is_some()
        || std::env::var("GLIBC_TUNABLES").is_ok_and(|tunables| tunables.contains("arena_max"));
    if !is_chosen && let Ok(arenas) = cores.try_into() {
        // SAFETY: it takes two integers, and only stores the second.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };
    }
}

/// By itself glibc gives back only the free end of a heap, so one small allocation can keep all
/// the memory of a purged backlog. This starts a thread that gives back every free page a little
/// after the runtime has done any work. While the runtime sleeps, so does the thread.
pub(crate) fn trim_after_work(runtime: &mut Builder) -> io::Result<()> {
    static HAS_WORKED: AtomicBool = AtomicBool::new(false);
    let trimmer = thread::Builder::new().name("trim".into()).spawn(|| {
        let mut delay = TRIM_DELAY;
        loop {
            thread::park();
            thread::sleep(delay);
            let began = Instant::now();
            HAS_WORKED.store(false, Relaxed);
            // SAFETY: it takes an integer, and locks each arena while it works on it.
            unsafe { libc::malloc_trim(0) };
            // Other threads wait for those locks, so a heap that is slow to trim is trimmed less often.
            delay = TRIM_DELAY.max(began.elapsed() * 100);
        }
    })?;
    runtime.on_thread_park(move || {
        // Workers park often, and would contend for the flag if each wrote it every time.
        if !HAS_WORKED.load(Relaxed) && !HAS_WORKED.swap(true, Relaxed) {
            trimmer.thread().unpark();
        }
    });
    Ok(())
}
