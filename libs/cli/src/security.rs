//! The options with which a command logs in, picks a virtual host and uses TLS.

use std::env;
use std::path::PathBuf;

use anyhow::Context;
use postyard_client::{Security, Tls};

const PASSWORD_VARIABLE: &str = "POSTYARD_PASSWORD";

/// `--user`, `--vhost`, `--tls` and `--ca`, for a command to `#[command(flatten)]`.
#[derive(Debug, clap::Args)]
pub struct SecurityArgs {
    /// Log in as this user, with the password in POSTYARD_PASSWORD
    #[arg(long, global = true, value_name = "NAME")]
    user: Option<String>,
    /// Use this virtual host [default: the listener's, usually /]
    #[arg(long, global = true, value_name = "NAME")]
    vhost: Option<String>,
    /// Connect with TLS
    #[arg(long, global = true)]
    tls: bool,
    /// Trust the certificates in this PEM file instead of the system's; implies --tls
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl SecurityArgs {
    /// Reads the password and the certificates.
    pub fn load(&self) -> anyhow::Result<Security> {
        let mut security = Security::default();
        security.vhost.clone_from(&self.vhost);
        if let Some(file) = &self.ca {
            security = security.with_tls(Tls::trusting(file)?);
        } else if self.tls {
            security = security.with_tls(Tls::trusting_system()?);
        }
        if let Some(user) = &self.user {
            // The variable's own error is dropped, because it would quote a password that is not UTF-8.
            let password = env::var(PASSWORD_VARIABLE)
                .ok()
                .filter(|text| !text.is_empty());
            let password = password
                .with_context(|| format!("--user needs a password; set {PASSWORD_VARIABLE}"))?;
            security = security.with_login(user, password);
        }
        Ok(security)
    }
}
