//! A user of one virtual host tries every route against another.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::client::Http;
use super::description::operations;
use super::logins::{PASSWORD, users};
use super::subscriber::Subscriber;
use super::{connect, start_with};

/// Each row is an operation, the name or id to put in its path, and its status in the caller's own
/// virtual host and then in the listener's, which is the other. Naming the other always gets 403.
/// Reads come first, so that they cannot see what the caller has made under the same names.
const TABLE: &str = "
GET    /healthz                      -             200 200
GET    /metrics                      -             200 200
GET    /api/openapi.json             -             200 200
GET    /api/overview                 -             200 200
GET    /api/history                  -             200 403
GET    /api/exchange-types           -             200 200
GET    /api/cluster                  -             404 404
GET    /api/backup                   -             403 403
GET    /api/definitions              -             403 403
GET    /api/connections              -             200 200
GET    /api/consumers                -             200 200
GET    /api/vhosts                   -             200 200
GET    /api/vhosts/{name}            secret-vhost  403 403
GET    /api/users                    -             403 403
GET    /api/users/{name}             secret-user   403 403
GET    /api/permissions              -             403 403
GET    /api/permissions/{user}       secret-user   403 403
GET    /api/policies                 -             200 200
GET    /api/policies/{name}          secret-policy 404 404
GET    /api/bridges                  -             200 403
GET    /api/bridges/{name}           secret-bridge 404 403
GET    /api/exchanges                -             200 200
GET    /api/exchanges/{name}         secret-x      404 403
GET    /api/exchanges/{name}/route   secret-x      404 403
POST   /api/exchanges/{name}/route   secret-x      404 403
GET    /api/queues                   -             200 200
GET    /api/queues/{name}            secret-q      404 403
GET    /api/queues/{name}/messages   secret-q      404 403
GET    /api/bindings                 -             200 200
GET    /api/subscriptions            -             200 403
GET    /api/receipts/{id}            0             404 403
POST   /api/queues/{name}/move       secret-q      400 400
POST   /api/queues/{name}/redrive    secret-q      404 403
DELETE /api/connections/{id}         connection    404 404
DELETE /api/subscriptions/{id}       0             404 403
DELETE /api/bindings                 -             404 403
DELETE /api/queues/{name}/messages   secret-q      404 403
DELETE /api/queues/{name}            secret-q      404 403
DELETE /api/exchanges/{name}         secret-x      404 403
DELETE /api/bridges/{name}           secret-bridge 403 403
DELETE /api/policies/{name}          secret-policy 404 403
DELETE /api/permissions/{user}       secret-user   403 403
DELETE /api/users/{name}             secret-user   403 403
DELETE /api/vhosts/{name}            secret-vhost  403 403
PUT    /api/exchanges/{name}         secret-x      201 403
PUT    /api/queues/{name}            secret-q      201 403
POST   /api/bindings                 -             201 403
POST   /api/subscriptions            -             201 403
POST   /api/exchanges/{name}/publish secret-x      202 403
PUT    /api/policies/{name}          secret-policy 201 403
PUT    /api/bridges/{name}           secret-bridge 403 403
PUT    /api/permissions/{user}       alice         403 403
PUT    /api/users/{name}             alice         403 403
PUT    /api/vhosts/{name}            secret-vhost  403 403
POST   /api/definitions              -             403 403
";

fn body_for(path: &str, subscriber: &Subscriber) -> Value {
    match path.split('/').nth(2).unwrap_or_default() {
        "exchanges" => json!({ "type": "fanout" }),
        "bindings" => json!({ "exchange": "secret-x", "queue": "secret-q" }),
        "subscriptions" => json!({ "url": subscriber.url, "exchange": "secret-x" }),
        "policies" => json!({ "pattern": "^secret-q$", "set": { "max_length": 9 } }),
        "bridges" => json!({ "from": { "queue": "secret-idle" }, "to": { "queue": "secret-q" } }),
        "permissions" => json!({ "configure": ".*", "write": ".*", "read": ".*" }),
        "users" => json!({ "password": PASSWORD }),
        _ => json!({}),
    }
}

/// Fills the listener's virtual host. Every name and body in it holds the word `secret`.
fn fill(root: &mut Http, subscriber: &Subscriber) {
    for path in [
        "/api/users/secret-user",
        "/api/permissions/secret-user",
        "/api/exchanges/secret-x",
        "/api/queues/secret-q",
        "/api/queues/secret-idle",
        "/api/policies/secret-policy",
        "/api/bridges/secret-bridge",
    ] {
        root.create(path, body_for(path, subscriber));
    }
    for path in ["/api/bindings", "/api/subscriptions"] {
        root.ask(
            &format!("POST {path}"),
            body_for(path, subscriber).to_string(),
        )
        .json(201);
    }
    root.ask(
        "POST /api/exchanges/secret-x/publish?wait=delivered",
        "secret-body",
    )
    .json(200);
}

fn snapshot(root: &mut Http) -> Vec<String> {
    let paths = [
        "definitions?vhost=secret-vhost",
        "users",
        "queues/secret-q/messages",
        "receipts/0",
    ];
    let mut all = Vec::from(paths.map(|path| root.text(&format!("/api/{path}"))));
    all.push(root.subscriptions()[0]["url"].to_string());
    all
}

#[test]
fn nothing_of_another_virtual_host_can_be_seen_or_changed() {
    let yaml = users() + "vhosts: [{name: secret-vhost}, {name: own}]";
    let (broker, mut root) = start_with("vhost: secret-vhost", &yaml);
    let subscriber = Subscriber::answering(200);
    fill(root.log_in(&format!("root:{PASSWORD}")), &subscriber);
    let rights = json!({ "own": body_for("/api/permissions", &subscriber) });
    root.create(
        "/api/users/alice",
        json!({ "password": PASSWORD, "tags": ["policymaker"], "vhosts": rights }),
    );
    let mut victim = connect(&broker);
    victim.log_in(&format!("secret-user:{PASSWORD}"));
    let connection = victim.get("/api/connections")[0]["id"].to_string();
    let before = snapshot(&mut root);
    assert!(
        root.text("/metrics")
            .contains(r#"{queue="secret-q",vhost="secret-vhost"} 1"#)
    );

    let login = format!("alice:{PASSWORD}");
    let overview = connect(&broker).log_in(&login).get("/api/overview");
    assert_eq!(
        json!([
            overview["queues"],
            overview["ready"],
            overview["totals"]["published"]
        ]),
        json!([0, 0, 0])
    );

    let (mut tried, mut wrong) = (BTreeSet::new(), Vec::new());
    for row in TABLE.trim().lines() {
        let [method, template, name, own, listeners] =
            row.split_whitespace().collect::<Vec<_>>()[..]
        else {
            panic!("{row}");
        };
        tried.insert((method.to_owned(), template));
        let id = if name == "connection" {
            &connection
        } else {
            name
        };
        let path = template
            .replace("{name}", name)
            .replace("{user}", name)
            .replace("{id}", id);
        let body = body_for(template, &subscriber).to_string();
        let body = if method == "GET" { "" } else { &body };
        let mut ask = |query: &str, status: &str| {
            // A refusal that leaves the body unread may end the connection.
            let response = connect(&broker)
                .log_in(&login)
                .ask(&format!("{method} {path}{query}"), body);
            let text = String::from_utf8(response.body).unwrap();
            // A response may repeat what its request named, and the listener's own setting.
            let asked = format!("{path}{query}{body}");
            let is_public = |word: &str| {
                asked.contains(word)
                    || word == "secret-vhost"
                        && query.is_empty()
                        && (status == "403" || path == "/api/overview")
            };
            let mut words = text.split(|letter: char| !letter.is_alphanumeric() && letter != '-');
            if response.first_line[9..12] != *status
                || words.any(|word| word.starts_with("secret-") && !is_public(word))
            {
                wrong.push(format!(
                    "{method} {path}{query}: {} {text}",
                    response.first_line
                ));
            }
            text
        };
        let refusal = if path == "/healthz" { "200" } else { "403" };
        let (present, absent) = (
            ask("?vhost=secret-vhost", refusal),
            ask("?vhost=absent", refusal),
        );
        assert_eq!(present.replace("secret-vhost", "absent"), absent);
        ask("", listeners);
        ask("?vhost=own", own);
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert_eq!(snapshot(&mut root), before);
    victim.get("/api/overview");

    let api = root.get("/api/openapi.json");
    assert_eq!(
        tried,
        operations(&api)
            .map(|(method, path, _)| (method, path))
            .collect()
    );
}
