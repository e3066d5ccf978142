#![cfg_attr(not(test), no_main)]

postyard_fuzz::fuzz_target!(|input: &[u8]| postyard_cluster::fuzz::links(input));
