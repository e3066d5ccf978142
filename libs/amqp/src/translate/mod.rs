//! Between AMQP's messages and the core's.

mod cc;
mod deaths;
mod edit;
mod inbound;
mod outbound;
mod standard;
mod table;

pub use inbound::{Inbound, Sender};
pub use outbound::{Annotation, properties};
pub use table::{properties_from_table, properties_to_table};
