#![cfg_attr(not(test), no_main)]

postyard_fuzz::fuzz_target!(|input: &[u8]| broker_core::fuzz::websocket(input));
