//! What every target links.

use std::alloc::System;

use cap::Cap;
pub use libfuzzer_sys::fuzz_target;

/// Without a sanitizer, libFuzzer sees only memory that is touched. This also stops an input whose
/// false length merely reserves it.
#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, 256 << 20);
