//! Whom a client logs in as, and whether it uses TLS.

use std::path::PathBuf;
use std::{env, fmt};

use anyhow::Context;

use super::Tls;

const PASSWORD_VARIABLE: &str = "POSTYARD_PASSWORD";

/// How a client connects. By default it is anonymous, and in the clear.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Security {
    /// Whom it logs in as.
    #[doc(hidden)]
    pub credentials: Option<Credentials>,
    /// Whom it trusts, if it uses TLS.
    #[doc(hidden)]
    pub tls: Option<Tls>,
}

impl Security {
    /// Logs in as this user.
    pub fn with_login(self, user: impl Into<String>, password: impl Into<String>) -> Self {
        Self { credentials: Some(Credentials::new(user, password)), ..self }
    }

    /// Uses TLS.
    pub fn with_tls(self, tls: Tls) -> Self {
        Self { tls: Some(tls), ..self }
    }
}

/// A user's name and password. `Debug` leaves the password out.
#[derive(Clone)]
pub struct Credentials {
    user: String,
    password: String,
}

impl Credentials {
    /// Checks nothing: that is for the broker.
    pub fn new(user: impl Into<String>, password: impl Into<String>) -> Self {
        Self { user: user.into(), password: password.into() }
    }

    /// The user's name.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// The password.
    pub fn password(&self) -> &str {
        &self.password
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("user", &self.user).finish_non_exhaustive()
    }
}

/// `--user`, `--tls` and `--ca`, for a command to `#[command(flatten)]`.
#[derive(Debug, clap::Args)]
pub struct SecurityArgs {
    /// Log in as this user, with the password in POSTYARD_PASSWORD
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Connect with TLS
    #[arg(long)]
    tls: bool,
    /// Trust the certificates in this PEM file instead of the system's; implies --tls
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl SecurityArgs {
    /// Reads the password and the certificates.
    pub fn load(&self) -> anyhow::Result<Security> {
        let credentials = self.user.as_ref().map(|user| {
            // Not the error itself, which would quote a password that is not UTF-8.
            let password = env::var(PASSWORD_VARIABLE).ok().filter(|text| !text.is_empty());
            password
                .map(|password| Credentials::new(user, password))
                .with_context(|| format!("--user needs a password; set {PASSWORD_VARIABLE}"))
        });
        let tls = match &self.ca {
            Some(file) => Some(Tls::trusting(file)?),
            None => self.tls.then(Tls::trusting_system).transpose()?,
        };
        Ok(Security { credentials: credentials.transpose()?, tls })
    }
}
