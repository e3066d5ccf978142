//! RabbitMQ's management API, and `postyard import`.

mod bad_input;
mod definitions;
mod import;
mod isolation;
mod objects;
mod traffic;

use serde_json::{Value, json};

use crate::amqp::client::AmqpClient;
use crate::amqp::wire::short;
use crate::harness::Broker;
use crate::http::client::{Http, encode};

/// Definitions with something of every kind. Each user's password is `sesame`.
const SHOP: &str = include_str!("shop.json");
/// RabbitMQ's hash of `sesame`.
const HASH: &str = "c2FsdPzCin1J/uLR+dW/VR91VEmKX9ksfRYmsLReQyIehpDP";

struct Api(Http);

impl Api {
    fn log_in(broker: &Broker, user: &str) -> Self {
        let mut http = Http::connect(broker.address("rabbitmq-api"));
        http.log_in(&format!("{user}:sesame"));
        Self(http)
    }

    /// Sends a request such as `GET queues`. A body that is JSON text goes as that text.
    fn ask(&mut self, request: &str, body: &Value) -> (u16, Value) {
        let body = match body {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let response = self.0.ask(&request.replacen(' ', " /api/", 1), body);
        let json = match &response.body[..] {
            [] => Value::Null,
            body => serde_json::from_slice(body).unwrap(),
        };
        (response.first_line[9..12].parse().unwrap(), json)
    }

    #[track_caller]
    fn expect(&mut self, status: u16, request: &str, body: Value) -> Value {
        let (found, json) = self.ask(request, &body);
        assert_eq!(found, status, "{request}: {json}");
        json
    }

    #[track_caller]
    fn get(&mut self, path: &str) -> Value {
        self.expect(200, &format!("GET {path}"), Value::Null)
    }

    #[track_caller]
    fn create(&mut self, path: &str, body: Value) {
        self.expect(201, &format!("PUT {path}"), body);
    }

    /// Deletes it, and expects it to be gone.
    #[track_caller]
    fn delete(&mut self, path: &str) {
        self.expect(204, &format!("DELETE {path}"), Value::Null);
        self.expect(404, &format!("GET {path}"), Value::Null);
        self.expect(404, &format!("DELETE {path}"), Value::Null);
    }

    #[track_caller]
    fn refused(&mut self, status: u16, request: &str, body: Value, words: &str) {
        let error = self.expect(status, request, body);
        assert!(error["reason"].as_str().unwrap().contains(words), "{error}");
    }

    /// Publishes to `vhost/exchange`, and returns whether the message was routed.
    #[track_caller]
    fn publish(&mut self, exchange: &str, key: &str, payload: &str) -> bool {
        let request = format!("POST exchanges/{exchange}/publish");
        self.expect(200, &request, message(key, payload))["routed"] == true
    }
}

fn message(key: &str, payload: &str) -> Value {
    json!({ "routing_key": key, "payload": payload, "payload_encoding": "string", "properties": {} })
}

fn everything() -> Value {
    json!({ "configure": ".*", "write": ".*", "read": ".*" })
}

/// A broker whose file lists one user, `root`, who is an admin.
fn start() -> (Broker, Api) {
    let broker = Broker::start(&format!(
        "listeners:
  - {{ protocol: amqp, listen: '127.0.0.1:0' }}
  - {{ protocol: rabbitmq-api, listen: '127.0.0.1:0' }}
users: [{{ name: root, password_hash: '{HASH}', admin: true }}]"
    ));
    let api = Api::log_in(&broker, "root");
    (broker, api)
}

fn amqp(broker: &Broker, user: &str, vhost: &str) -> AmqpClient {
    let mut client = AmqpClient::dial(broker.address("amqp"));
    let response = format!("\0{user}\0sesame");
    client.log_in("PLAIN", response.as_bytes()).expect((10, 30));
    let open = [short(vhost), vec![0, 0]].concat();
    client.tune(128 * 1024, 0).call((10, 40), &open);
    client.open(1);
    client
}

/// Asserts that the object has these fields, among others.
#[track_caller]
fn assert_has(object: &Value, fields: &Value) {
    for (key, value) in fields.as_object().unwrap() {
        assert_eq!(object[key], *value, "{key} of {object}");
    }
}
