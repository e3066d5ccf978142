//! An async client for the Postyard message broker, on Tokio. It does not build the broker.
//!
//! Start with [`Client`], which speaks SMQP over one connection:
//!
//! ```no_run
//! use postyard_client::{Client, QueueKind, SubscribeOptions};
//!
//! # async fn example() -> anyhow::Result<()> {
//! let mut client = Client::connect(&"127.0.0.1:20000".parse()?).await?;
//! client.declare_exchange("orders", "topic").await?;
//! client.declare_queue("billing", QueueKind::Durable).await?;
//! client.bind("orders.#").await?;
//! client.publish("orders.paid", "order 17").await?;
//!
//! let mut subscription = client.subscribe(SubscribeOptions::default()).await?;
//! let delivery = subscription.next().await?;
//! println!("{}", String::from_utf8_lossy(&delivery.body));
//! subscription.ack(delivery.tag);
//! subscription.stop().await?.exit().await?;
//! # Ok(())
//! # }
//! ```
//!
//! - [`reconnecting::Client`] replaces a connection that is lost. It has the same methods, but for
//!   deleting, which is not safe to repeat.
//! - [`sdp`] finds a broker by its domain.
//! - [`Security`] holds a login, a virtual host and, with the feature `tls`, the certificates to trust.
//! - A call fails with a [`ClientError`]. If the broker refused it, [`RefusalKind`] says why.

#[cfg(fuzzing)]
pub mod fuzz;
pub mod reconnecting;
pub mod sdp;
pub mod wire;

mod client;
mod error;
mod location;
mod pipeline;
mod publish;
mod refusal;
mod security;
mod subscription;
#[cfg(feature = "tls")]
mod tls;

pub use client::{Client, QueueKind};
pub use error::ClientError;
pub use location::Location;
pub use pipeline::Pipeline;
pub use postyard_types::{
    Address, AddressError, HeaderValue, Headers, InvalidProperty, InvalidStart, Property, Start,
};
pub use publish::PublishOptions;
pub use refusal::RefusalKind;
pub use sdp::LookupError;
pub use security::{Credentials, Security};
pub use subscription::{Delivery, SubscribeOptions, Subscription};
#[cfg(feature = "tls")]
pub use tls::{Tls, TrustError, read_certificates};
pub use wire::InvalidWord;

/// Keeps the manual's example compiling.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/reference/client.md")]
struct Manual;
