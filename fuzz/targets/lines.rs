#![cfg_attr(not(test), no_main)]

postyard_fuzz::fuzz_target!(|input: &[u8]| {
    postyard_dns::fuzz::requests(input);
    postyard_smqp::fuzz::client(input);
});
