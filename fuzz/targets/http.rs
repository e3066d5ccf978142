#![cfg_attr(not(test), no_main)]

use postyard_fuzz as _;

libfuzzer_sys::fuzz_target!(|input: &[u8]| postyard_http::fuzz::request_parts(input));
