//! The HTTP request that opens a WebSocket, and its answer.

use std::io;
use std::time::Duration;

use base64ct::{Base64, Encoding};
use httparse::{EMPTY_HEADER, Request, Status};
use postyard_types::table::{OptionError, OptionErrorExt};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy, sink};
use tokio::time::timeout;

use super::WebSocket;
use crate::Socket;

const MAX_REQUEST_BYTES: usize = 16 * 1024;
const MAX_HEADERS: usize = 100;
const KEY_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const ANY_ORIGIN: &str = "*";
const LINGER: Duration = Duration::from_secs(2);

const BAD_REQUEST: &str = "400 Bad Request";
const FORBIDDEN: &str = "403 Forbidden";
const UPGRADE_REQUIRED: &str = "426 Upgrade Required";
const TOO_LARGE: &str = "431 Request Header Fields Too Large";

/// Whom a listener lets open a WebSocket, and for what.
#[derive(Debug, Clone)]
pub struct WebSocketOptions {
    subprotocol: &'static str,
    allowed_origins: Vec<String>,
    refuses_text: bool,
}

/// An HTTP status, and the reason for it.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Refusal(pub(super) &'static str, String);

impl Refusal {
    fn new(status: &'static str, reason: impl Into<String>) -> Self {
        Self(status, reason.into())
    }

    fn response(&self) -> String {
        let Self(status, reason) = self;
        format!(
            "HTTP/1.1 {status}\r\nConnection: close, Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\r\n{reason}\n",
            reason.len() + 1
        )
    }
}

impl WebSocketOptions {
    /// Fails with the position of an origin that no browser would send.
    pub fn new(
        subprotocol: &'static str,
        allowed_origins: Vec<String>,
    ) -> Result<Self, OptionError> {
        let is_origin = |text: &str| {
            text.split_once("://").is_some_and(|(scheme, host)| {
                !scheme.is_empty() && !host.is_empty() && !host.contains(['/', '*', ' '])
            })
        };
        let is_wrong = |origin: &String| origin != ANY_ORIGIN && !is_origin(origin);
        if let Some(index) = allowed_origins.iter().position(is_wrong) {
            let reason = "write an origin such as `https://app.example.com`, with no path, or `*`";
            return Err(OptionError::here(reason).at(index));
        }
        Ok(Self {
            subprotocol,
            allowed_origins,
            refuses_text: false,
        })
    }

    /// Has a text message end the connection.
    pub fn refuse_text(&mut self) {
        self.refuses_text = true;
    }

    /// Reads the client's request, and answers it.
    pub(crate) async fn accept(&self, mut socket: Socket) -> io::Result<Socket> {
        let mut request = Vec::with_capacity(1024);
        let answer = loop {
            let room = (MAX_REQUEST_BYTES - request.len()) as u64;
            if (&mut socket).take(room).read_buf(&mut request).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if let Some(answer) = self.answer(&request).transpose() {
                break answer;
            }
        };
        match answer {
            Ok(response) => {
                socket.write_all(response.as_bytes()).await?;
                socket.flush().await?;
                Ok(Socket::layered(WebSocket::new(socket, self.refuses_text)))
            }
            Err(refusal) => {
                socket.write_all(refusal.response().as_bytes()).await?;
                socket.shutdown().await?;
                // Closing with unread input would reset the connection, and lose the response.
                let _ = timeout(LINGER, copy(&mut socket, &mut sink())).await;
                Err(io::Error::other(refusal.1))
            }
        }
    }

    /// The response that accepts a request, or `None` if the request is not complete.
    pub(super) fn answer(&self, bytes: &[u8]) -> Result<Option<String>, Refusal> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut request = Request::new(&mut headers);
        match request.parse(bytes) {
            Ok(Status::Complete(length)) if length == bytes.len() => {
                self.upgrade(&request).map(Some)
            }
            Ok(Status::Complete(_)) => Err(Refusal::new(
                BAD_REQUEST,
                "send nothing after the request until it is answered",
            )),
            Ok(Status::Partial) if bytes.len() < MAX_REQUEST_BYTES => Ok(None),
            Ok(Status::Partial) | Err(httparse::Error::TooManyHeaders) => Err(Refusal::new(
                TOO_LARGE,
                format!("the limits are {MAX_REQUEST_BYTES} bytes and {MAX_HEADERS} headers"),
            )),
            Err(_) => Err(self.not_websocket(BAD_REQUEST)),
        }
    }

    fn upgrade(&self, request: &Request<'_, '_>) -> Result<String, Refusal> {
        let has = |name, wanted: &[u8]| {
            items(request, name).any(|item| item.eq_ignore_ascii_case(wanted))
        };
        if (request.method, request.version) != (Some("GET"), Some(1))
            || !has("upgrade", b"websocket")
            || !has("connection", b"upgrade")
            || !has("sec-websocket-version", b"13")
        {
            return Err(self.not_websocket(UPGRADE_REQUIRED));
        }
        if !values(request, "origin").all(|origin| self.allows(origin)) {
            let reason = "this origin is not in the listener's allowed_origins";
            return Err(Refusal::new(FORBIDDEN, reason));
        }
        let is_key = |key: &&[u8]| Base64::decode(key, &mut [0; 16]).is_ok_and(|it| it.len() == 16);
        let key = values(request, "sec-websocket-key").find(is_key);
        let key = key.ok_or_else(|| {
            Refusal::new(BAD_REQUEST, "Sec-WebSocket-Key must be 16 bytes in Base64")
        })?;
        let proof = digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key, KEY_SUFFIX].concat());
        let subprotocol = self
            .choose_subprotocol(request)?
            .map(|name| format!("Sec-WebSocket-Protocol: {name}\r\n"));
        Ok(format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
             Sec-WebSocket-Accept: {}\r\n{}\r\n",
            Base64::encode_string(proof.as_ref()),
            subprotocol.unwrap_or_default()
        ))
    }

    fn allows(&self, origin: &[u8]) -> bool {
        self.allowed_origins
            .iter()
            .any(|allowed| allowed == ANY_ORIGIN || allowed.as_bytes().eq_ignore_ascii_case(origin))
    }

    /// The first offer that is the protocol's name. Older clients add a version, as in `namev3.1`.
    fn choose_subprotocol<'a>(
        &self,
        request: &'a Request<'_, '_>,
    ) -> Result<Option<&'a str>, Refusal> {
        let is_ours = |offer: &&str| {
            let version = offer.strip_prefix(self.subprotocol).map(str::as_bytes);
            matches!(version, Some([] | [b'v', b'0'..=b'9', ..]))
        };
        let mut offers = items(request, "sec-websocket-protocol").peekable();
        if offers.peek().is_none() {
            return Ok(None);
        }
        let chosen = offers.flat_map(str::from_utf8).find(is_ours);
        chosen
            .map(Some)
            .ok_or_else(|| self.not_websocket(BAD_REQUEST))
    }

    fn not_websocket(&self, status: &'static str) -> Refusal {
        let name = self.subprotocol;
        let reason = format!("this port speaks only WebSocket 13, with the subprotocol {name}");
        Refusal::new(status, reason)
    }
}

/// The value of each header with this name.
fn values<'a>(request: &'a Request<'_, '_>, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let headers = request.headers.iter();
    headers.filter_map(move |it| it.name.eq_ignore_ascii_case(name).then_some(it.value))
}

/// The items of a header whose value is a list.
fn items<'a>(request: &'a Request<'_, '_>, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    values(request, name)
        .flat_map(|value| value.split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|item| !item.is_empty())
}
