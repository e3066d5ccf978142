//! The core of the Postyard message broker. It knows no exchange type and no protocol by name.
//!
//! - To add an exchange type, see [`exchange`].
//! - To add a protocol, see [`protocol`] and [`net`]; it translates to calls on a [`Broker`].
//! - To add work that runs in the background, see [`task`].
//! - To add a subcommand, see [`command`].
//!
//! # Reading the source
//!
//! Start with `broker/mod.rs`, the handle that protocols call. Then follow a message:
//! `vhost/publish/` routes it, `host/committer.rs` stores it, `queue/` holds it, and
//! `queue/consumer/` delivers it. `docs/design.md` lists those steps, and has a picture of
//! the layers, each of which uses only those below it.
//!
//! # What is API
//!
//! What this documentation shows is API, and stays. The few items that are marked `#[doc(hidden)]`
//! serve the registration macros and the cluster plugin, and may change in any release.
//!
//! Structs and enums may gain fields and variants, and traits may gain methods that have defaults.
//! The only other crates in the API are `anyhow`, `async-trait`, `bytes`, `clap`, `serde` and `tokio`.

pub mod command;
pub mod config;
pub mod exchange;
#[cfg(fuzzing)]
pub mod fuzz;
pub mod protocol;
#[doc(hidden)]
pub mod replication;

mod broker;
mod error;
mod host;
mod lifecycle;
mod queue;
mod registry;
mod settings;
mod vhost;

pub use broker::{Broker, Declared, Move, MoveProgress, PluginRecords, Unhealthy, task};
pub use error::{BrokerError, OpenError};
pub use host::{access, cluster};
#[doc(hidden)]
pub use inventory;
pub use postyard_net::Turn;
pub use postyard_store::StoreError;
pub use postyard_types::{
    Key, MAX_NAME_BYTES, Receipt, StorageFailure, Throttle, register_header_editor,
    register_property_reader,
};
pub use queue::{QueueStats, QueueWatcher, consumer};
pub use registry::DuplicatePlugin;
pub use vhost::inspect;
pub use vhost::publish::{Batch, PublishError, Wait};

pub mod backup {
    //! Backups. [`Broker::backup`](crate::Broker::backup) takes one, and [`restore`] makes a data
    //! directory from it.

    pub use postyard_store::{BackupError, verify};

    pub use crate::broker::backup::{Backup, Restored, restore};
}

pub mod message {
    //! The protocol-neutral message.

    pub use postyard_types::message::{
        Death, DeathReason, ExtraKeys, HeaderEditor, HeaderValue, Headers, InvalidProperty,
        Message, Property, PropertyReader,
    };
}

pub mod net {
    //! What every TCP protocol needs, written once.
    //!
    //! A protocol supplies a [`Service`], which opens a [`Session`] for each client. A session is a
    //! state machine between two buffers, and never touches a socket. [`TcpServer`] does the rest:
    //! accepting, the client limit, reading and writing, back-pressure, and closing cleanly.

    pub use postyard_net::{
        Flow, Handler, Input, InputBudget, InputShare, Layer, LineError, Lines, Link, ListenError,
        Mark, Network, NetworkError, Networks, Output, Service, Session, Shutdown, Socket,
        TcpServer, Words, noise_length,
    };
    pub use postyard_types::{Address, AddressError};

    pub use crate::protocol::tcp_options::{NoOptions, TcpOptions};

    pub mod client {
        //! Errors and connection settings for a client, re-exported from `postyard-client`.

        pub use postyard_client::{
            ClientError, InvalidWord, RefusalKind, Security, Tls, TrustError,
        };
    }
}

pub mod repair {
    //! Salvaging a damaged data directory, as `postyard repair` does.

    pub use postyard_store::Repair;

    pub use crate::lifecycle::repair;
}

pub mod spec {
    //! What exchanges, queues and bindings are declared with. The field names are the YAML keys.

    pub use postyard_types::spec::{
        BindingSpec, DEFAULT_VHOST, DeadLetter, ExchangeSpec, Limits, Overflow, Permissions,
        PolicyDeadLetter, PolicySettings, PolicySpec, PolicyTarget, QueueKind, QueueSpec, Rules,
        TaskSpec, TopicPermission, UserSpec, VhostLimits, VhostSpec, units,
    };

    pub use crate::config::Definitions;
}

pub mod table {
    //! Free-form settings: an exchange's or a listener's options, and a binding's arguments.

    pub use postyard_types::table::{Float, OptionError, Table, Value};
}
