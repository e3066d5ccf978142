#![cfg_attr(not(test), no_main)]

postyard_fuzz::fuzz_target!(postyard_cluster::fuzz::log);
