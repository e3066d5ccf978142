//! A raw client for boxes, with blocking opens as a C program would have.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::io::ioctl_fionread;
use tempfile::TempDir;

use crate::harness::TIMEOUT;

pub(crate) const PUBLISH: u8 = 1;
pub(crate) const SUBSCRIBE: u8 = 2;
pub(crate) const CREATE: u8 = 3;
pub(crate) const REMOVE: u8 = 5;
pub(crate) const LIST: u8 = 7;

/// A register pipe, and a folder for clients' FIFOs.
pub(crate) struct Pipes {
    pub(crate) register: PathBuf,
    folder: TempDir,
}

/// The client's end of its FIFO.
pub(crate) struct Session(pub(crate) File);

pub(crate) fn padded(bytes: impl AsRef<[u8]>, size: usize) -> Vec<u8> {
    [bytes.as_ref(), &vec![0; size - bytes.as_ref().len()]].concat()
}

fn unpadded(mut field: &[u8]) -> &[u8] {
    while let [rest @ .., 0] = field {
        field = rest;
    }
    field
}

impl Pipes {
    pub(crate) fn new(register: impl Into<PathBuf>) -> Self {
        Self {
            register: register.into(),
            folder: TempDir::new().unwrap(),
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join(name)
    }

    pub(crate) fn fifo(&self) -> PathBuf {
        let path = self.path(&fastrand::u64(..).to_string());
        mkfifoat(CWD, &path, Mode::RWXU).unwrap();
        path
    }

    pub(crate) fn write(&self, bytes: &[u8]) {
        Session::open(&self.register, PUBLISH)
            .0
            .write_all(bytes)
            .unwrap();
    }

    pub(crate) fn request_at(&self, code: u8, path: &Path, name: &str) {
        let name = padded(name, if code == LIST { 0 } else { 32 });
        self.write(&[vec![code], padded(path.as_os_str().as_bytes(), 256), name].concat());
    }

    pub(crate) fn await_requests_read(&self) {
        let (register, started) = (Session::open(&self.register, PUBLISH), Instant::now());
        while ioctl_fionread(&register.0).unwrap() > 0 {
            assert!(
                started.elapsed() < TIMEOUT,
                "the broker does not read its register pipe"
            );
            thread::yield_now();
        }
    }

    /// Makes a FIFO and a request, but does not open the FIFO.
    pub(crate) fn request(&self, code: u8, name: &str) -> PathBuf {
        let path = self.fifo();
        self.request_at(code, &path, name);
        path
    }

    pub(crate) fn publisher(&self, name: &str) -> Session {
        Session::open(&self.request(PUBLISH, name), PUBLISH)
    }

    pub(crate) fn subscriber(&self, name: &str) -> Session {
        Session::open(&self.request(SUBSCRIBE, name), SUBSCRIBE)
    }

    pub(crate) fn manage(&self, code: u8, name: &str) -> Result<(), String> {
        let mut session = Session::open(&self.request(code, name), code);
        let answer = session.record(code + 1, 4 + 1024);
        session.expect_end();
        let text = String::from_utf8(unpadded(&answer[4..]).to_vec()).unwrap();
        assert_eq!(
            answer[..4],
            i32::to_le_bytes(if text.is_empty() { 0 } else { -1 })
        );
        if text.is_empty() { Ok(()) } else { Err(text) }
    }

    pub(crate) fn create(&self, name: &str) {
        self.manage(CREATE, name).unwrap();
    }

    /// Each record, as its name and its three figures.
    pub(crate) fn list(&self) -> Vec<String> {
        let (mut session, mut lines) = (Session::open(&self.request(LIST, ""), LIST), Vec::new());
        loop {
            let record = session.record(8, 1 + 32 + 3 * 8);
            let name = str::from_utf8(unpadded(&record[1..33])).unwrap();
            let figure = |index: usize| u64::from_le_bytes(record[33..].as_chunks().0[index]);
            lines.push(format!("{name} {} {} {}", figure(0), figure(1), figure(2)));
            if record[0] == 1 {
                session.expect_end();
                return lines;
            }
        }
    }

    /// Publishes one message, and waits until the box has stored it and is free again.
    pub(crate) fn append(&self, name: &str, body: impl AsRef<[u8]>) {
        self.publisher(name).publish(body);
        self.await_no_publisher(name);
    }

    pub(crate) fn await_no_publisher(&self, name: &str) {
        self.await_match(|entry| {
            matches!(entry.rsplitn(4, ' ').collect::<Vec<_>>()[..], [_, "0", _, found] if found == name)
        });
    }

    /// A closed FIFO can stay open for a moment, in a process that another test is starting.
    #[track_caller]
    pub(crate) fn await_entry(&self, expected: &str) {
        self.await_match(|entry| entry == expected);
    }

    #[track_caller]
    fn await_match(&self, is_wanted: impl Fn(&str) -> bool) {
        let started = Instant::now();
        while !self.list().iter().any(|entry| is_wanted(entry)) {
            assert!(started.elapsed() < TIMEOUT, "{:?}", self.list());
        }
    }
}

impl Session {
    /// Opens the end that a request with this code needs.
    #[track_caller]
    pub(crate) fn open(path: &Path, code: u8) -> Self {
        let (path, (sender, opened)) = (path.to_owned(), mpsc::channel());
        let writes = code == PUBLISH;
        thread::spawn(move || sender.send(File::options().read(!writes).write(writes).open(path)));
        Self(
            opened
                .recv_timeout(TIMEOUT)
                .expect("the broker never opened it")
                .unwrap(),
        )
    }

    #[track_caller]
    fn wait_for(&self, event: PollFlags) {
        let timeout = TIMEOUT.try_into().unwrap();
        assert_eq!(
            poll(&mut [PollFd::new(&self.0, event)], Some(&timeout)),
            Ok(1)
        );
    }

    /// What follows the code. A record must come in one read.
    #[track_caller]
    fn record(&mut self, code: u8, length: usize) -> Vec<u8> {
        self.wait_for(PollFlags::IN);
        let mut record = vec![0; 1 + length];
        assert_eq!(
            (self.0.read(&mut record).unwrap(), record[0]),
            (1 + length, code)
        );
        record.split_off(1)
    }

    pub(crate) fn publish(&mut self, body: impl AsRef<[u8]>) -> &mut Self {
        self.0
            .write_all(&[vec![9], padded(body, 1024)].concat())
            .unwrap();
        self
    }

    #[track_caller]
    pub(crate) fn receive(&mut self) -> Vec<u8> {
        unpadded(&self.record(10, 1024)).to_vec()
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, body: &str) -> &mut Self {
        assert_eq!(String::from_utf8_lossy(&self.receive()), body);
        self
    }

    /// For a reader: the broker closes its end without writing more.
    #[track_caller]
    pub(crate) fn expect_end(&mut self) {
        self.wait_for(PollFlags::IN);
        assert_eq!(self.0.read(&mut [0]).unwrap(), 0);
    }

    /// The broker closes its end, whatever is still in the pipe.
    #[track_caller]
    pub(crate) fn expect_hangup(&self) {
        self.wait_for(PollFlags::empty());
    }

    /// For a publisher: the broker closes its end.
    #[track_caller]
    pub(crate) fn expect_broken(&mut self) {
        self.expect_hangup();
        assert_eq!(
            self.0.write(&[9]).unwrap_err().kind(),
            ErrorKind::BrokenPipe
        );
    }
}
