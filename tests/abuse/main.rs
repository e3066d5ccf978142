//! The real binary under abuse: a soak, and a sweep of its limits. They run only on request:
//! `cargo test --test abuse soak::` and `cargo test --test abuse limits::`. Both need Linux.

#[allow(unused, reason = "the harness has more than this needs")]
#[path = "../protocol/harness/mod.rs"]
mod harness;

#[allow(unused, reason = "the raw clients have more than this needs")]
#[path = "../protocol"]
mod raw {
    pub(crate) mod amqp {
        pub(crate) mod client;
        pub(crate) mod wire;
    }
    pub(crate) mod boxes {
        pub(crate) mod raw;
    }
    pub(crate) mod datagram {
        pub(crate) mod raw;
    }
    pub(crate) mod http {
        pub(crate) mod client;
        pub(crate) mod subscriber;
    }
    pub(crate) mod micromq {
        pub(crate) mod client;
    }
}

mod limits;
mod soak;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const GIB: usize = 1 << 30;
