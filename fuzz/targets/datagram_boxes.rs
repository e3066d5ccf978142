#![cfg_attr(not(test), no_main)]

postyard_fuzz::fuzz_target!(|input: &[u8]| {
    postyard_datagram::fuzz::frame(input);
    postyard_boxes::fuzz::records(input);
});
