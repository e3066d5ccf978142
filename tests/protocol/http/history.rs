//! What the console draws: history, and what reaches an exchange indirectly.

use serde_json::{Value, json};

use super::client::{Http, encode};
use super::logins::PASSWORD;
use super::{connect, start_with};
use crate::harness::assert_holds;

fn arrivals(http: &mut Http, exchange: &str) -> Value {
    let exchange = http.get(&format!("/api/exchanges/{exchange}"));
    let arrivals = &exchange["arrivals"];
    json!([
        exchange["totals"]["published"],
        arrivals["from_exchanges"],
        arrivals["dead_letters"]
    ])
}

/// How many messages the history says were published, and its last depth.
fn summary(http: &mut Http, query: &str) -> Value {
    let history = http.get(&format!("/api/history{query}"));
    let intervals = history["intervals"].as_array().unwrap();
    let published = intervals.iter().map(|it| &it["counts"]["published"]);
    let published: u64 = published.filter_map(Value::as_u64).sum();
    json!([published, intervals.last().unwrap()["depth"]["ready"]])
}

#[test]
fn an_exchange_counts_what_other_exchanges_and_queues_pass_to_it() {
    let yaml = "
exchanges:
  - {name: first, type: direct, alternate: spare, bindings: [{exchange: second}]}
  - {name: second, type: fanout, bindings: [{exchange: first, key: k}]}
  - {name: spare, type: fanout, bindings: [{exchange: failed}]}
  - {name: failed, type: fanout}
queues:
  - {name: full, max_length: 2, overflow: block, bindings: [{exchange: second}]}
  - {name: dying, ttl: 1ms, dead_letter: {exchange: failed}}
  - {name: rest, bindings: [{exchange: spare}]}
";
    let (_broker, mut http) = start_with("", yaml);
    for to in [
        "first/publish?key=k",
        "first/publish?key=other",
        "default/publish?key=dying",
    ] {
        for _ in 0..2 {
            http.ask(&format!("POST /api/exchanges/{to}"), "m")
                .json(202);
        }
    }
    // A message that has to wait has not arrived yet.
    http.ask("POST /api/exchanges/first/publish?key=k&timeout=10ms", "m");
    http.wait_until("/api/exchanges/spare", "/arrivals/from_exchanges", 4);
    let counts = ["first", "second", "spare", "failed"].map(|name| arrivals(&mut http, name));
    assert_eq!(
        json!(counts),
        json!([[4, 0, 0], [0, 2, 0], [0, 4, 0], [0, 0, 2]])
    );
    assert_eq!(http.get("/api/queues/rest")["ready"], 4);
    assert_holds(
        &http.text("/metrics"),
        r#"exchange_arrivals_total{exchange="failed",from="dead_letter"} 2"#,
    );
}

#[test]
fn a_duplicate_is_not_unroutable() {
    let yaml = "exchanges:
- {name: once, type: x-message-deduplication}
- {name: nowhere, type: fanout, bindings: [{exchange: once}]}";
    let (_broker, mut http) = start_with("", yaml);
    // The exchange leads to no queue, so each id is unroutable the first time.
    for id in [1, 1, 1, 2] {
        let headers = encode(json!({ "x-deduplication-header": id }).to_string());
        http.ask(
            &format!("POST /api/exchanges/once/publish?headers={headers}"),
            "m",
        )
        .json(202);
    }
    let totals = &http.get("/api/exchanges/once")["totals"];
    assert_eq!([&totals["published"], &totals["unroutable"]], [4, 2]);
}

#[test]
fn history_is_up_to_date_and_shows_no_depth_of_hidden_queues() {
    let (broker, mut http) = start_with("", "queues: [{name: own}, {name: hidden}]");
    for queue in ["own", "hidden", "hidden"] {
        http.ask(
            &format!("POST /api/exchanges/default/publish?key={queue}"),
            "m",
        )
        .json(202);
    }
    assert_eq!(summary(&mut http, ""), json!([3, 3]));
    assert_eq!(summary(&mut http, "?queue=hidden"), json!([2, 2]));

    let clerk = json!({ "password": PASSWORD, "vhosts": { "/": { "read": "^own$" } } });
    http.create(
        "/api/users/root",
        json!({ "password": PASSWORD, "admin": true }),
    );
    let mut http = connect(&broker);
    http.log_in(&format!("root:{PASSWORD}"))
        .create("/api/users/clerk", clerk);
    let mut http = connect(&broker);
    http.log_in(&format!("clerk:{PASSWORD}"));
    assert_eq!(summary(&mut http, ""), json!([3, null]));
    assert_eq!(summary(&mut http, "?queue=own"), json!([1, 1]));
    http.ask("GET /api/history?queue=hidden", "").json(403);
}
