//! StatsD datagrams, and `/healthz`.

use std::net::UdpSocket;

use postyard::Config;
use postyard_testkit::Signal;
use serde_json::json;

use crate::harness::{Broker, TIMEOUT, eventually, smqp_and};
use crate::http::client::Http;

struct Collector(UdpSocket);

impl Collector {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self(socket)
    }

    fn yaml(&self, options: &str) -> String {
        let address = self.0.local_addr().unwrap();
        format!("monitoring: {{statsd: '{address}', {options}}}\n")
    }

    /// The lines of all datagrams, up to the one that has this line.
    #[track_caller]
    fn through(&self, wanted: &str) -> Vec<String> {
        let mut lines = Vec::new();
        eventually(wanted, || {
            let mut datagram = [0; 65536];
            let length = self.0.recv(&mut datagram).unwrap();
            assert!(length <= 1432);
            let text = str::from_utf8(&datagram[..length]).unwrap();
            lines.extend(text.lines().map(str::to_owned));
            text.lines().any(|line| line == wanted)
        });
        lines
    }
}

#[test]
fn each_message_is_counted_once_across_a_reload_and_a_stop() {
    let (collector, queues) = (Collector::new(), "queues: [{name: jobs}]");
    let mut broker = Broker::start(&(collector.yaml("every: 24h") + queues));
    collector.through("postyard.queue_messages_ready.jobs:0|g");
    broker.publisher().ok("publish jobs 1").ok("publish jobs 2");

    broker.configure(&(collector.yaml("every: 24h, prefix: eu.b1") + queues));
    broker.process.signal(Signal::HUP);
    let mut lines = collector.through("eu.b1.queue_messages_ready.jobs:2|g");
    broker.publisher().ok("publish jobs 3");
    broker.stop();
    lines.extend(collector.through("eu.b1.queue_messages_ready.jobs:3|g"));
    lines.retain(|line| line.contains(".messages_published_total"));
    let expected = [
        "postyard.messages_published_total:2|c",
        "eu.b1.messages_published_total:1|c",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn it_reports_every_virtual_host_again_and_again_and_names_stay_names() {
    let collector = Collector::new();
    let yaml = smqp_and("http", "") + &collector.yaml("every: 100ms") + "vhosts: [{name: shop}]";
    let broker = Broker::start(&yaml);
    collector.through("postyard.vhost_queues.shop:0|g");
    Http::connect(broker.address("http")).create("/api/queues/a.b%3A9%7Cc?vhost=shop", json!({}));
    collector.through("postyard.queue_consumers.a_2Eb_3A9_7Cc.shop:0|g");
}

#[test]
fn an_absent_collector_is_not_an_error() {
    let yaml = Collector::new().yaml("every: 10ms") + "queues: [{name: jobs}]";
    let mut broker = Broker::start(&yaml);
    broker.publisher().ok("publish jobs 1");
    let log = broker.stop().stderr;
    assert!(!log.contains("metrics"), "{log}");
}

#[test]
fn only_the_file_names_a_collector() {
    let collector = Collector::new();
    let (yaml, address) = (collector.yaml(""), collector.0.local_addr().unwrap());
    let broker = Broker::start(&(smqp_and("http", "") + &yaml));
    let mut http = Http::connect(broker.address("http"));
    let options = json!({ "statsd": address });
    http.ask("PUT /api/monitoring/other", options.to_string())
        .json(404);
    let task = json!({ "kind": "monitoring", "name": "other", "vhost": "/", "options": options });
    let definitions = json!({ "tasks": [task] });
    http.ask("POST /api/definitions", definitions.to_string())
        .refused(400, "only in the configuration file");
    assert!(!http.text("/api/definitions").contains("monitoring"));
}

#[test]
fn bad_settings_are_named() {
    for (settings, words) in [
        ("every: 1s", "statsd"),
        ("statsd: localhost", "a host and a port"),
        ("statsd: 'localhost:0'", "port"),
        ("statsd: 'localhost:1', every: 0s", "every"),
        ("statsd: 'localhost:1', prefix: 'a:1|c'", "prefix"),
        ("statsd: 'localhost:1', evry: 1s", "every"),
    ] {
        let yaml = format!("monitoring: {{{settings}}}");
        let error = Config::from_yaml(&yaml, ".".as_ref()).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_broker_with_a_low_disk_is_unhealthy() {
    let broker = Broker::start(&(smqp_and("http", "") + "limits: {min_free_disk: 1000PiB}"));
    Http::connect(broker.address("http"))
        .ask("GET /healthz", "")
        .refused(503, "min_free_disk");
}
