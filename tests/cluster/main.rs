//! Tests of a cluster of real processes. `rig` shows how to write one.

#[allow(unused, reason = "the harness has more than this needs")]
#[path = "../protocol/harness/mod.rs"]
mod harness;
mod rig;

#[allow(unused, reason = "the clients have more than this needs")]
#[path = "../protocol"]
mod clients {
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
    pub(crate) mod micromq {
        pub(crate) mod client;
    }
}

#[cfg(target_os = "linux")]
mod commits;
mod damage;
mod definitions;
mod failover;
mod faults;
mod forwarding;
mod founding;
mod membership;
mod monitoring;
mod security;
mod snapshots;
#[cfg(target_os = "linux")]
mod stalls;
mod succession;
mod upgrades;
