//! Standard input and output, each on a thread of its own.
//!
//! Tokio's would keep the process from exiting for as long as a read or a write is blocked.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::{future, mem, thread};

use memchr::memrchr;
use tokio::io::Interest;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;

const READ_BYTES: usize = 64 * 1024;
const MAX_LINE_BYTES: usize = 1 << 30;

/// Standard input as it arrives, in runs of whole lines. The very last line may lack its LF.
pub fn read_lines() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, receiver) = mpsc::channel(1);
    thread::spawn(move || {
        let mut unfinished = Vec::new();
        while let Some(lines) = next_lines(&mut unfinished).transpose() {
            let failed = lines.is_err();
            if sender.blocking_send(lines).is_err() || failed {
                break;
            }
        }
    });
    receiver
}

/// The lines of one run from [`read_lines`], without their LF or CRLF.
pub fn split_lines(run: &[u8]) -> impl Iterator<Item = &[u8]> {
    run.split_inclusive(|byte| *byte == b'\n')
        .map(|line| line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line))
}

fn next_lines(unfinished: &mut Vec<u8>) -> io::Result<Option<Vec<u8>>> {
    let mut buffer = [0; READ_BYTES];
    while unfinished.len() <= MAX_LINE_BYTES {
        let read = match io::stdin().read(&mut buffer) {
            Ok(0) => return Ok(Some(mem::take(unfinished)).filter(|last| !last.is_empty())),
            Ok(count) => &buffer[..count],
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        match memrchr(b'\n', read) {
            Some(end) => {
                unfinished.extend_from_slice(&read[..=end]);
                return Ok(Some(mem::replace(unfinished, read[end + 1..].to_vec())));
            }
            None => unfinished.extend_from_slice(read),
        }
    }
    Err(io::Error::other("a line is longer than 1 GiB"))
}

/// Standard output.
#[derive(Debug)]
pub struct Stdout {
    texts: mpsc::UnboundedSender<Vec<u8>>,
    outcomes: mpsc::UnboundedReceiver<io::Result<Vec<u8>>>,
}

impl Stdout {
    /// Starts its thread.
    pub fn open() -> Self {
        let (texts, mut pending) = mpsc::unbounded_channel::<Vec<u8>>();
        let (written, outcomes) = mpsc::unbounded_channel();
        thread::spawn(move || {
            while let Some(text) = pending.blocking_recv() {
                let outcome = io::stdout().write_all(&text).and_then(|()| io::stdout().flush());
                let _ = written.send(outcome.map(|()| text));
            }
        });
        Self { texts, outcomes }
    }

    /// Returns once the system has taken all of `text`, which it leaves empty for reuse.
    pub async fn write(&mut self, text: &mut Vec<u8>) -> io::Result<()> {
        self.texts.send(mem::take(text)).map_err(io::Error::other)?;
        *text = self.outcomes.recv().await.ok_or(ErrorKind::WriteZero)??;
        text.clear();
        Ok(())
    }
}

/// Resolves when standard output is a pipe whose reader has left, even if nothing is written.
pub async fn reader_left() {
    // Unchecked, because the check would make the pipe non-blocking for all who share it.
    // A file cannot be watched, and has no reader to lose.
    let stdout = io::stdout().as_fd().try_clone_to_owned();
    if let Ok(stdout) = stdout.and_then(pipe::Sender::from_owned_fd_unchecked)
        && stdout.ready(Interest::ERROR).await.is_ok()
    {
        return;
    }
    future::pending().await
}
