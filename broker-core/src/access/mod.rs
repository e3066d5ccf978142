//! Who may do what. It is decided here for every protocol, by the [`Broker`](crate::Broker) handle
//! that a protocol acts through.

mod grant;
mod lease;
mod login;
mod user;

pub use grant::{Action, Confinement};
pub(crate) use grant::{Grant, Resource, Role};
pub(crate) use lease::Lease;
pub(crate) use login::{Gatekeeper, PASSWORD_RULE};
pub use login::{LoginError, hash_password, is_valid_password};
pub use user::UserConfig;
pub(crate) use user::Users;
