//! A node that has found none of the others.

use serde_json::Value;

use super::start_with;

#[test]
fn it_serves_the_console_and_its_own_status_and_refuses_the_rest() {
    let yaml = "cluster: {node: 1, secret: s, nodes: {1: '127.0.0.1:0', 2: '127.0.0.1:0'}}";
    let (_node, mut http) = start_with("login_timeout: 2s", yaml);
    assert!(http.text("/").contains("console/main.js"));
    assert!(http.text("/console/main.js").contains("import"));
    assert_eq!(http.get("/api/cluster")["leader"], Value::Null);
    http.ask("GET /healthz", "").refused(503, "no leader");
    http.ask("GET /api/queues", "").refused(503, "no leader");
}
