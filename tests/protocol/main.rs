//! Tests of the real binary, through real sockets. `harness` shows how to write one.

mod harness;

mod queues;
mod smqp;
