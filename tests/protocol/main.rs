//! Tests of the real binary, through real sockets. `harness` shows how to write one.

mod harness;

mod amqp;
mod backup;
mod bad_input;
mod bench;
mod boxes;
mod bridge;
mod client;
mod commands;
mod configuration;
mod crowds;
mod datagram;
mod docs;
mod exchanges;
mod http;
#[path = "../interop/lapin.rs"]
mod lapin;
mod lines;
mod matrix;
mod micromq;
mod monitoring;
mod mqtt;
mod node_format;
mod publish_bytes;
mod queues;
mod rabbitmq_api;
mod reconnecting;
mod registration;
mod routing;
mod security;
mod serving;
mod shell;
mod smqp;
mod stateful;
mod subscriptions;
mod traps;
mod vhosts;
mod websocket;
