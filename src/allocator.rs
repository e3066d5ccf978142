//! Keeps glibc's allocator from holding on to far more than the broker uses.

/// glibc makes up to eight arenas for each core, and each keeps the most that its threads ever
/// needed. Disk work moves between threads, so under a steady load resident memory crept up for
/// as long as a soak lasted. With an arena for each core it levels off.
///
/// Call it before any thread is started. The environment's own choice wins.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "the setting has no safe interface")]
pub(crate) fn limit_arenas(cores: usize) {
    let is_chosen = std::env::var_os("MALLOC_ARENA_MAX").is_some()
        || std::env::var("GLIBC_TUNABLES").is_ok_and(|tunables| tunables.contains("arena_max"));
    if !is_chosen && let Ok(arenas) = cores.try_into() {
        // SAFETY: it takes two integers, and only stores the second.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn limit_arenas(_cores: usize) {}
