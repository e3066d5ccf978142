//! Standard input, a line at a time.

use std::io;

use anyhow::Context;
use memchr::memchr;
use tokio::sync::mpsc;

use super::stdio::{read_lines, split_lines};

/// The lines of standard input, as they arrive.
#[derive(Debug)]
pub struct InputLines {
    runs: mpsc::Receiver<io::Result<Vec<u8>>>,
    run: Vec<u8>,
    taken_bytes: usize,
    count: u64,
}

impl InputLines {
    /// Starts to read.
    pub fn open() -> Self {
        Self { runs: read_lines(), run: Vec::new(), taken_bytes: 0, count: 0 }
    }

    /// The next line's number, from 1, and its text without LF or CRLF. It is cancel safe.
    pub async fn next(&mut self) -> anyhow::Result<Option<(u64, &[u8])>> {
        while self.taken_bytes == self.run.len() {
            let Some(run) = self.runs.recv().await else { return Ok(None) };
            (self.run, self.taken_bytes) = (run.context("cannot read standard input")?, 0);
        }
        let rest = &self.run[self.taken_bytes..];
        self.taken_bytes += memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
        self.count += 1;
        Ok(split_lines(rest).next().map(|line| (self.count, line)))
    }
}
