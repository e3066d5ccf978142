//! Between AMQP's messages and the core's.

mod deaths;
mod inbound;
mod outbound;

pub(crate) use inbound::{Inbound, Sender};
pub(crate) use outbound::{Annotation, properties};
