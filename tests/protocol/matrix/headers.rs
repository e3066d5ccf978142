//! Headers and standard properties, within SMQP and HTTP and across the protocols.

use postyard_smqp::client::{
    self, HeaderValue, Property, PublishOptions, QueueKind, SubscribeOptions,
};
use serde_json::json;

use crate::amqp::client::AmqpClient;
use crate::amqp::wire::{int, short, table, text};
use crate::harness::{Broker, Client, Process, listeners, postyard, soon};
use crate::http::client::Http;

const WORDS: &str = "id=m1 correlation_id=c%201 content_type=text/plain content_encoding=gzip \
                     reply_to=back type=order timestamp=1900000000 header.n:int=-7 header.region=e%20u";

fn start(limits: &str) -> Broker {
    let listeners = listeners([("smqp", ""), ("amqp", ""), ("http", "")]);
    Broker::start(&format!(
        "{listeners}\nlimits: {{{limits}}}
exchanges: [{{name: topics, type: topic}}, {{name: match, type: headers}}]
queues:
  - {{name: q, durable: true, bindings: [{{exchange: topics, key: '#'}}]}}
  - {{name: other, bindings: [{{exchange: topics, key: '#'}}, {{exchange: match, arguments: {{n: 7}}}}]}}"
    ))
}

/// Expects a delivery of the body `x`, and returns its line of headers.
fn header_line(subscriber: &mut Client) -> String {
    assert!(subscriber.line().starts_with("msg "));
    let line = subscriber.line();
    subscriber.expect("x");
    line
}

/// What [`WORDS`] says, as AMQP encodes it for a persistent message.
fn amqp_properties() -> Vec<u8> {
    [
        vec![0xF6, 0xE0],
        ["text/plain", "gzip"].map(short).concat(),
        table(&[("n", int(-7)), ("region", text("e u"))]),
        vec![2],
        ["c 1", "back", "m1"].map(short).concat(),
        1_900_000_000_u64.to_be_bytes().to_vec(),
        short("order"),
    ]
    .concat()
}

#[test]
fn every_protocol_shows_what_any_other_was_given() {
    let broker = start("");
    let mut amqp = AmqpClient::connect(broker.address("amqp"));
    let mut http = Http::connect(broker.address("http"));
    let (mut smqp, pushed) = (
        broker.subscribe_with("q", "ack headers"),
        http.subscribe("#"),
    );
    for origin in ["smqp", "amqp", "http"] {
        match origin {
            "smqp" => {
                _ = broker
                    .topic_publisher()
                    .ok(&format!("publish-bytes k 1 {WORDS}\nx"))
            }
            "amqp" => _ = amqp.write(&amqp.encode("topics", "k", &amqp_properties(), b"x")),
            _ => {
                let request = "POST /api/exchanges/topics/publish?key=k&headers=%7B%22n%22:-7%7D\
                               &properties=%7B%22id%22:%22m1%22,%22timestamp%22:1900000000%7D";
                let headers = "Host: localhost\r\nContent-Length: 1\r\nContent-Type: text/plain\r\n\
                    Postyard-Headers: region=e+u\r\n\
                    Postyard-Properties: correlation_id=c%201&reply_to=back&type=order&content_encoding=gzip\r\n";
                http.head(request, headers).connection.write("x");
                http.response().json(202);
            }
        }
        assert_eq!(header_line(&mut smqp), WORDS, "from {origin}");

        let push = pushed.expect("x").request;
        for (name, value) in [
            ("content-type", "text/plain"),
            ("content-encoding", "gzip"),
            ("postyard-headers", "n=-7&region=e%20u"),
            (
                "postyard-properties",
                "id=m1&correlation_id=c%201&reply_to=back&type=order&timestamp=1900000000",
            ),
        ] {
            assert_eq!(push.header(name), Some(value), "from {origin}");
        }

        let shown = &http.get("/api/queues/other/messages")[0];
        assert_eq!(shown["headers"], json!({"n": -7, "region": "e u"}));
        let properties = json!({"id": "m1", "correlation_id": "c 1", "content_type": "text/plain",
            "content_encoding": "gzip", "reply_to": "back", "type": "order", "timestamp": 1_900_000_000});
        assert_eq!(shown["properties"], properties, "from {origin}");

        let fetched = amqp.get("other", true).unwrap();
        assert_eq!(fetched.properties, amqp_properties(), "from {origin}");
    }
}

#[test]
fn any_header_arrives_exactly_and_only_on_request() {
    let broker = start("");
    let words = "header.a%3Ab%3D%20%C3%A9=%00%0A%0D%25%FF=: header.=x header.e= header.f:float=1e300 \
                 header.t:bool=true header.v:null= header.e=again";
    broker
        .topic_publisher()
        .ok(&format!("publish-bytes k 1 {words} ttl=1h\nx"))
        .ok("publish k x");
    let mut subscriber = broker.subscribe_with("q", "ack 5 HEADERS");
    assert_eq!(header_line(&mut subscriber), words);
    assert_eq!(header_line(&mut subscriber), "");
    broker
        .subscribe_with("other", "ack")
        .expect("msg 1 1 k")
        .expect("x");
}

#[test]
fn wrong_smqp_headers_are_refused_and_their_body_is_skipped() {
    let broker = start("max_message_size: 100KiB");
    let mut client = broker.topic_publisher();
    for (words, error) in [
        ("header.n:int=x".into(), "invalid header: expected a value"),
        ("header.n:long=1".into(), "invalid header: expected a value"),
        ("header.%FF=1".into(), "invalid header: a name must be"),
        (
            format!("header.{}=1", "n".repeat(256)),
            "invalid header: a name must be",
        ),
        (format!("id={}", "i".repeat(256)), "property id too long"),
        ("id=1 id=2".into(), "property id is given twice"),
        ("timestamp=now".into(), "property timestamp must be"),
        ("header.n".into(), "usage: publish-bytes"),
        ("header.n=1 ".repeat(7000), "headers too long"),
        ("header.n=1 ".repeat(30_000), "line too long"),
    ] {
        let reply = client.ask(&format!("publish-bytes k 5 {words}\nexit\n"));
        assert!(reply.starts_with(&format!("error {error}")), "{reply}");
    }
    let long = "header.n=1 ".repeat(30_000);
    client.answers(
        &format!(" PUBLISH-BYTES\tk 5 {long}\nexit\n"),
        "error line too long: the limit is 103424 bytes",
    );
    client
        .ok("queue q")
        .answers("subscribe headers", "error usage: subscribe")
        .ok("publish k last");
    assert_eq!(broker.drain("q"), ["last"]);
}

#[test]
fn wrong_http_headers_are_refused() {
    let broker = start("");
    let mut http = Http::connect(broker.address("http"));
    for (query, error) in [
        ("headers=[]".into(), "headers: expected a JSON object"),
        (
            format!("headers=%7B%22{}%22:1%7D", "n".repeat(256)),
            "header name too long",
        ),
        (
            "properties=%7B%22id%22:null%7D".into(),
            "properties: expected a JSON object",
        ),
        (
            "properties=%7B%22colour%22:1%7D".into(),
            "unknown property; use one of id, ",
        ),
        (
            "properties=%7B%22timestamp%22:1.5%7D".into(),
            "property timestamp must be",
        ),
    ] {
        for action in ["publish", "route"] {
            http.ask(&format!("POST /api/exchanges/topics/{action}?{query}"), "")
                .refused(400, error);
        }
    }
    assert!(broker.drain("q").is_empty());
}

#[test]
fn a_trace_may_have_a_body_and_publishes_nothing() {
    let broker = start("max_message_size: 1KiB");
    let mut http = Http::connect(broker.address("http"));
    let request = "POST /api/exchanges/match/route?headers=%7B%22n%22:7%7D";
    assert_eq!(
        http.ask(request, "body").json(200)["queues"],
        json!(["other"])
    );
    http.ask(request, [0; 1025])
        .refused(413, "message too long");
    assert!(broker.drain("other").is_empty());
}

#[test]
fn the_publish_command_sets_headers_and_properties() {
    let broker = start("");
    let run = |options: &[&str]| {
        let mut command = postyard(&["publish", "q", "x", "--broker", broker.address("smqp")]);
        Process::run(command.args(options))
    };
    assert!(
        run(&["--header", "n:int=x"])
            .stderr
            .contains("not of type int")
    );
    assert!(
        run(&["--property", "colour=red"])
            .stderr
            .contains("unknown property")
    );
    run(&[
        "--header",
        "a:b=c =d",
        "--header",
        "n:int=7",
        "--property",
        "id=m1",
    ])
    .success();
    let line = header_line(&mut broker.subscribe_with("q", "ack headers"));
    assert_eq!(line, "id=m1 header.a%3Ab=c%20=d header.n:int=7");
}

#[tokio::test]
async fn the_client_sends_and_receives_them() {
    let broker = start("");
    let address = broker.address("smqp").parse().unwrap();
    let mut client = client::Client::connect(&address).await.unwrap();
    client.declare_exchange("default", "default").await.unwrap();
    client.declare_queue("q", QueueKind::Plain).await.unwrap();
    let large = Vec::from_iter((0..=255).cycle().take(20_000));
    let options = PublishOptions::default()
        .with_property(Property::Id, "m 1")
        .with_header("large", HeaderValue::Bytes(&large))
        .with_property(Property::Timestamp, 17)
        .with_header("n", 7);
    client.publish_with("q", "x", &options).await.unwrap();
    client.publish("q", "bare").await.unwrap();

    let options = SubscribeOptions::default().with_headers();
    let mut subscription = client.subscribe(options).await.unwrap();
    let headers = soon(subscription.next()).await.unwrap().headers;
    assert!(
        headers
            .iter()
            .eq([("large", HeaderValue::Bytes(&large)), ("n", 7.into())])
    );
    assert_eq!(headers.property(Property::Id), Some("m 1".into()));
    assert_eq!(headers.property(Property::Timestamp), Some(17.into()));
    let bare = soon(subscription.next()).await.unwrap();
    assert_eq!(
        (&bare.body[..], bare.headers.iter().count()),
        (&b"bare"[..], 0)
    );
}
