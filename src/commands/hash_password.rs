//! `postyard hash-password`.

use std::io::{self, Write};

use broker_core::command::Command;
use broker_core::{access, register_command};
use postyard_cli::read_new_password;

/// Make a user's password_hash, from a password that is typed or piped in
#[derive(Debug, clap::Parser)]
#[command(name = "hash-password")]
struct HashPassword {}

register_command!(HashPassword);

impl Command for HashPassword {
    async fn run(self) -> anyhow::Result<()> {
        let password = read_new_password()?;
        Ok(writeln!(
            io::stdout(),
            "{}",
            access::hash_password(&password)?
        )?)
    }
}
