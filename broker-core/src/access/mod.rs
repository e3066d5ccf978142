//! Who may do what. It is decided here for every protocol, by the [`Broker`](crate::Broker) handle
//! that a protocol acts through.

mod grant;
mod lease;
mod login;
mod user;

pub use grant::Confinement;
pub(crate) use grant::{Action, Grant, Identity, Resource};
pub(crate) use lease::Lease;
pub use login::LoginError;
pub(crate) use login::{Gatekeeper, PASSWORD_RULE};
#[doc(hidden)]
pub use login::{hash_password, is_valid_password};
#[doc(hidden)]
pub use user::UserConfig;
pub(crate) use user::Users;
