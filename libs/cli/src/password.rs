//! Reads a new password.

use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Context, ensure};

const MAX_LINE_BYTES: u64 = 4096;

/// Asks for a password twice at a terminal. Otherwise it is the first line of standard input.
pub fn read_new_password() -> anyhow::Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        ask_twice()
    } else {
        first_line()
    }
}

fn ask_twice() -> anyhow::Result<Vec<u8>> {
    let ask = |prompt| rpassword::prompt_password(prompt).context("cannot read the password");
    let password = ask("Password: ")?;
    ensure!(
        password == ask("Again: ")?,
        "the passwords differ; try again"
    );
    Ok(password.into())
}

fn first_line() -> anyhow::Result<Vec<u8>> {
    let mut line = Vec::new();
    io::stdin()
        .lock()
        .take(MAX_LINE_BYTES)
        .read_until(b'\n', &mut line)
        .context("cannot read the password")?;
    line.pop_if(|last| *last == b'\n');
    line.pop_if(|last| *last == b'\r');
    Ok(line)
}
