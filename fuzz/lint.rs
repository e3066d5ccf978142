//! The fuzz targets as a part of the workspace, so that its lints reach them at little cost. Built
//! as their own package they need libFuzzer, and every dependency over again.

extern crate self as postyard_fuzz;

/// Stands in for the one that `src/lib.rs` offers. Like that one, it takes only a closure.
#[macro_export]
macro_rules! fuzz_target {
    (|$input:ident: &[u8]| $check:expr) => {
        const _: fn(&[u8]) = |$input| $check;
    };
}

mod targets {
    mod amqp_session;
    mod amqp_wire;
    mod bindings;
    mod cluster_links;
    mod cluster_log;
    mod config;
    mod datagram_boxes;
    mod definitions;
    mod filter;
    mod http;
    mod lines;
    mod message;
    mod micromq;
    mod mqtt;
    mod recovery;
    mod smqp;
    mod snapshot;
    mod websocket;
}
