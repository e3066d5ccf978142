//! The name server.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Context;

use broker_core::net::{
    Address, Flow, InputBudget, Lines, Link, ListenError, Output, Service, Session, Shutdown,
    TcpServer,
};

use crate::directory::Directory;
use crate::request::Request;
use crate::{GREETING, NOT_FOUND};

const MAX_CLIENTS: usize = 10_000;
const MAX_LINE_BYTES: usize = 4096;

/// An SDP server on a bound port. Its names live in memory only.
#[derive(Debug)]
pub struct NameServer(TcpServer);

impl NameServer {
    /// Binds the address. Clients that connect wait until it [serves](Self::serve).
    pub async fn bind(address: &Address) -> Result<Self, ListenError> {
        TcpServer::bind(address, MAX_CLIENTS).await.map(Self)
    }

    /// The address that was bound, with the real port.
    pub fn address(&self) -> SocketAddr {
        self.0.address()
    }

    /// Serves clients until shutdown begins.
    pub async fn serve(self, shutdown: Shutdown) {
        // Lines this short never draw on the budget.
        self.0.serve(Sdp::default(), InputBudget::new(0), shutdown).await;
    }
}

#[derive(Default)]
struct Sdp {
    directory: Arc<Directory>,
}

impl Service for Sdp {
    type Session = SdpSession;

    fn open(&self, _peer: SocketAddr, output: &mut Output) -> SdpSession {
        output.put_line(GREETING);
        SdpSession { directory: Arc::clone(&self.directory), lines: Lines::new(MAX_LINE_BYTES) }
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        put_error(cause, output);
    }
}

struct SdpSession {
    directory: Arc<Directory>,
    lines: Lines,
}

impl Session for SdpSession {
    fn work(&mut self, _cx: &mut Context<'_>, link: &mut Link) -> Flow {
        if link.stopping {
            return Flow::Done;
        }
        let Link { input, output, .. } = link;
        while !output.is_full() {
            let request = match self.lines.next(input) {
                Some(Ok(line)) => Request::parse(line),
                Some(Err(error)) => {
                    put_error(error, output);
                    continue;
                }
                None => return Flow::NeedsInput,
            };
            match request {
                Ok(Some(Request::Register { name, address })) => {
                    match self.directory.register(name, address) {
                        Ok(()) => output.put(b"ok\n"),
                        Err(full) => put_error(full, output),
                    }
                }
                Ok(Some(Request::Unregister { name })) => {
                    self.directory.unregister(name);
                    output.put(b"ok\n");
                }
                Ok(Some(Request::Resolve { name })) => match self.directory.resolve(name) {
                    Some(address) => output.put_line(address),
                    None => put_error(NOT_FOUND, output),
                },
                Ok(Some(Request::Exit)) => {
                    output.put(b"ok bye\n");
                    return Flow::Done;
                }
                Ok(None) => {}
                Err(mistake) => put_error(mistake, output),
            }
        }
        Flow::Paused
    }
}

fn put_error(cause: impl Display, output: &mut Output) {
    output.put_line(format_args!("error {cause}"));
}
