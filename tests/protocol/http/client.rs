//! A raw HTTP/1.1 client, on one connection.

use std::time::{Duration, Instant};

use base64ct::{Base64, Encoding};
use serde_json::{Value, json};

use super::subscriber::Subscriber;
use crate::harness::{Client, TIMEOUT};

/// A request or a response.
#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) first_line: String,
    /// With the names in lower case.
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

impl Frame {
    /// `None` if the connection ends first.
    pub(super) fn read(connection: &mut Client) -> Option<Self> {
        let mut line = || Some(String::from_utf8(connection.try_bytes()?).unwrap());
        let first_line = line()?.trim_end().to_owned();
        let mut headers = Vec::new();
        while let Some((name, value)) = line()?.split_once(':') {
            headers.push((name.to_lowercase(), value.trim().to_owned()));
        }
        let mut frame = Self {
            first_line,
            headers,
            body: Vec::new(),
        };
        let length = frame
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap());
        frame.body = connection.exactly(length);
        let mut has_chunks = frame.header("transfer-encoding") == Some("chunked");
        while has_chunks {
            let size = String::from_utf8(connection.try_bytes()?).unwrap();
            let size = usize::from_str_radix(size.trim_end(), 16).unwrap();
            frame.body.extend(connection.exactly(size));
            connection.try_bytes()?;
            has_chunks = size > 0;
        }
        Some(frame)
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(found, _)| found == name)
            .map(|(_, value)| value.as_str())
    }

    /// Expects a response with this status, and returns its JSON.
    #[track_caller]
    pub(crate) fn json(&self, status: u16) -> Value {
        let text = String::from_utf8_lossy(&self.body);
        assert_eq!(self.first_line[9..12], status.to_string(), "{text}");
        if status == 204 {
            return Value::Null;
        }
        assert_eq!(self.header("content-type"), Some("application/json"));
        serde_json::from_str(&text).unwrap()
    }

    /// Expects an error with this status, and a cause that holds these words.
    #[track_caller]
    pub(crate) fn refused(&self, status: u16, words: &str) {
        let json = self.json(status);
        assert!(json["error"].as_str().unwrap().contains(words), "{json}");
    }
}

/// One field of each item in a list.
pub(crate) fn column(list: &Value, field: &str) -> Value {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].clone())
        .collect()
}

/// Percent-encodes every byte.
pub(crate) fn encode(text: impl AsRef<[u8]>) -> String {
    text.as_ref()
        .iter()
        .map(|byte| format!("%{byte:02X}"))
        .collect()
}

pub(crate) struct Http {
    pub(crate) connection: Client,
    host: String,
    /// A header line that goes with each request, or nothing.
    pub(super) login: String,
}

impl Http {
    pub(crate) fn connect(address: &str) -> Self {
        Self {
            connection: Client::connect(address),
            host: address.to_owned(),
            login: String::new(),
        }
    }

    /// Sends this `user:password` from now on; if it is empty, none.
    pub(crate) fn log_in(&mut self, pair: &str) -> &mut Self {
        self.login = match pair {
            "" => String::new(),
            _ => format!(
                "Authorization: Basic {}\r\n",
                Base64::encode_string(pair.as_bytes())
            ),
        };
        self
    }

    /// Sends a request such as `GET /healthz`, and does not wait for the response.
    pub(crate) fn send(&mut self, request: &str, body: impl AsRef<[u8]>) -> &mut Self {
        let (host, login, body) = (&self.host, &self.login, body.as_ref());
        let headers = format!("Host: {host}\r\n{login}Content-Length: {}\r\n", body.len());
        // In one write, because a refusal that comes before the body closes the connection.
        let head = format!("{request} HTTP/1.1\r\n{headers}\r\n");
        self.connection.write([head.as_bytes(), body].concat());
        self
    }

    /// Sends a request's line, and exactly these header lines.
    pub(crate) fn head(&mut self, request: &str, headers: &str) -> &mut Self {
        self.connection
            .write(format!("{request} HTTP/1.1\r\n{headers}\r\n"));
        self
    }

    #[track_caller]
    pub(crate) fn response(&mut self) -> Frame {
        Frame::read(&mut self.connection).expect("the connection closed")
    }

    #[track_caller]
    pub(crate) fn ask(&mut self, request: &str, body: impl AsRef<[u8]>) -> Frame {
        self.send(request, body).response()
    }

    #[track_caller]
    pub(crate) fn get(&mut self, path: &str) -> Value {
        self.ask(&format!("GET {path}"), "").json(200)
    }

    /// Creates something that is new, and returns how it is shown.
    #[track_caller]
    pub(crate) fn create(&mut self, path: &str, body: Value) -> Value {
        self.ask(&format!("PUT {path}"), body.to_string()).json(201)
    }

    #[track_caller]
    pub(crate) fn text(&mut self, path: &str) -> String {
        let Frame {
            first_line, body, ..
        } = self.ask(&format!("GET {path}"), "");
        assert_eq!(first_line, "HTTP/1.1 200 OK");
        String::from_utf8(body).unwrap()
    }

    /// Asks until the JSON has this value there, for a change that the broker does not announce.
    #[track_caller]
    pub(crate) fn wait_until(&mut self, path: &str, pointer: &str, value: u64) {
        let began = Instant::now();
        while let found = self.get(path)
            && found.pointer(pointer) != Some(&value.into())
        {
            assert!(
                began.elapsed() < TIMEOUT,
                "{pointer} is not {value} in {found}"
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Publishes to `topics`, and returns the message's id.
    #[track_caller]
    pub(crate) fn publish(&mut self, key: impl AsRef<[u8]>, body: impl AsRef<[u8]>) -> u64 {
        let key = encode(key);
        self.send_publish(&format!("key={key}"), body)
            .response()
            .json(202)["id"]
            .as_u64()
            .unwrap()
    }

    pub(crate) fn send_publish(&mut self, query: &str, body: impl AsRef<[u8]>) -> &mut Self {
        self.send(&format!("POST /api/exchanges/topics/publish?{query}"), body)
    }

    /// Publishes to `topics`, waits for the subscribers, and returns the receipts.
    #[track_caller]
    pub(crate) fn deliver(&mut self, body: &str) -> Value {
        self.send_publish("key=k&wait=delivered", body)
            .response()
            .json(200)["receipts"]
            .take()
    }

    /// A server that takes all it is sent, subscribed to `topics` with this key.
    #[track_caller]
    pub(crate) fn subscribe(&mut self, key: &str) -> Subscriber {
        let subscriber = Subscriber::answering(200);
        self.subscribe_with(json!({ "url": subscriber.url, "key": key }));
        subscriber
    }

    /// Returns the subscription's id.
    #[track_caller]
    pub(crate) fn subscribe_with(&mut self, settings: Value) -> u64 {
        self.ask("POST /api/subscriptions", settings.to_string())
            .json(201)["id"]
            .as_u64()
            .unwrap()
    }

    #[track_caller]
    pub(crate) fn subscriptions(&mut self) -> Value {
        self.ask("GET /api/subscriptions", "").json(200)
    }
}
