//! A raw TCP client for line protocols. Its checks return `self`, so that they chain.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::PATIENCE;

pub(crate) struct Client(BufReader<TcpStream>);

/// What `subscribe ack` delivers.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Delivery {
    pub(crate) tag: u64,
    pub(crate) key: String,
    pub(crate) body: Vec<u8>,
}

impl Client {
    pub(crate) fn connect(address: &str) -> Self {
        Self::over(TcpStream::connect(address).unwrap())
    }

    pub(crate) fn over(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::with_capacity(1 << 16, socket))
    }

    pub(crate) fn socket(&self) -> &TcpStream {
        self.0.get_ref()
    }

    #[track_caller]
    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    #[track_caller]
    pub(crate) fn send(&mut self, line: &str) -> &mut Self {
        self.write(format!("{line}\n"))
    }

    /// The next whole line without its LF, or `None` if the connection ends first.
    #[track_caller]
    pub(crate) fn try_bytes(&mut self) -> Option<Vec<u8>> {
        let mut line = Vec::new();
        if let Err(error) = self.0.read_until(b'\n', &mut line) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "no line came");
        }
        line.pop_if(|last| *last == b'\n').map(|_| line)
    }

    #[track_caller]
    pub(crate) fn line(&mut self) -> String {
        String::from_utf8_lossy(&self.try_bytes().expect("the connection closed")).into_owned()
    }

    #[track_caller]
    pub(crate) fn exactly(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, line: &str) -> &mut Self {
        assert_eq!(self.line(), line);
        self
    }

    /// Sends a line, and returns the reply.
    #[track_caller]
    pub(crate) fn ask(&mut self, line: &str) -> String {
        self.send(line).line()
    }

    #[track_caller]
    pub(crate) fn ok(&mut self, line: &str) -> &mut Self {
        self.answers(line, "ok")
    }

    #[track_caller]
    pub(crate) fn answers(&mut self, line: &str, reply: &str) -> &mut Self {
        assert_eq!(self.ask(line), reply, "the reply to {line:?}");
        self
    }

    /// Pipelines any number of lines, each of which must get `ok`.
    #[track_caller]
    pub(crate) fn all_ok(&mut self, lines: impl IntoIterator<Item = String>) -> &mut Self {
        let text: String = lines.into_iter().map(|line| line + "\n").collect();
        let mut socket = self.socket().try_clone().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| socket.write_all(text.as_bytes()).unwrap());
            text.lines().for_each(|_| _ = self.expect("ok"));
        });
        self
    }

    #[track_caller]
    pub(crate) fn delivery(&mut self) -> Delivery {
        let header = self.line();
        let ["msg", tag, length, key] = header.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!("expected a delivery, got {header:?}")
        };
        let body = self.exactly(length.parse().unwrap());
        self.expect("");
        Delivery { tag: tag.parse().unwrap(), key: key.to_owned(), body }
    }

    /// Expects a delivery with this body, and returns its tag.
    #[track_caller]
    pub(crate) fn receive(&mut self, body: &str) -> u64 {
        let delivery = self.delivery();
        assert_eq!(String::from_utf8_lossy(&delivery.body), body);
        delivery.tag
    }

    /// Expects a clean end of file.
    #[track_caller]
    pub(crate) fn expect_end(&mut self) {
        let mut rest = String::new();
        self.0.read_to_string(&mut rest).unwrap();
        assert_eq!(rest, "");
    }
}
