//! SDP through real sockets.

mod client;
mod harness;
mod protocol;
mod registration;
