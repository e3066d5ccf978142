//! Reads and changes a broker's YAML. It does not check it, since only the binary knows its plugins.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde_yaml::{Mapping, Value};

pub(crate) const FILE: &str = "postyard.yaml";
pub(crate) const DATA_DIR: &str = "postyard-data";

/// Text that is not YAML has no keys. The broker is given it all the same, and says what is wrong.
fn parse(yaml: &str) -> Option<Value> {
    serde_yaml::from_str::<Mapping>(yaml)
        .ok()
        .map(Value::Mapping)
}

/// Adds a listener for SMQP unless there are `listeners`. The other lines keep their numbers.
pub(crate) fn with_default_listener(yaml: &str) -> String {
    const DEFAULT: &str = "listeners: [{protocol: smqp, listen: '127.0.0.1:0'}]";
    let has_own = |file: Value| file.get("listeners").is_some();
    if parse(yaml).map_or(yaml.contains("listeners:"), has_own) {
        return format!("{yaml}\n");
    }
    match yaml.split_once('{') {
        Some((blank, rest)) if blank.trim().is_empty() => format!("{blank}{{{DEFAULT}, {rest}\n"),
        _ => format!("{yaml}\n{DEFAULT}\n"),
    }
}

/// Moves the listeners and the name server to free ports, and the data to the broker's own folder.
pub(crate) fn isolated(yaml: &str) -> String {
    let Some(mut file) = parse(yaml) else {
        return yaml.to_owned();
    };
    file["data_dir"] = DATA_DIR.into();
    for listener in file["listeners"].as_sequence_mut().into_iter().flatten() {
        // That protocol listens on a named pipe.
        if listener["protocol"] != "boxes" {
            use_free_port(listener);
        }
    }
    if let Some(name_server) = file.get_mut("dns") {
        use_free_port(name_server);
    }
    serde_yaml::to_string(&file).unwrap()
}

fn use_free_port(server: &mut Value) {
    if let Some(keys) = server.as_mapping_mut() {
        keys.insert("listen".into(), "127.0.0.1:0".into());
    }
}

/// Fills in the keys of `cluster` that say which node this is, and who the others are.
pub(crate) fn for_node(
    yaml: &str,
    id: u64,
    secret: &str,
    nodes: &BTreeMap<u64, SocketAddr>,
) -> String {
    let mut file = parse(yaml).expect("the configuration is not a YAML mapping");
    let cluster = &mut file["cluster"];
    cluster["node"] = id.into();
    cluster["secret"] = secret.into();
    cluster["listen"] = nodes[&id].to_string().into();
    cluster["nodes"] = serde_yaml::to_value(nodes).unwrap();
    serde_yaml::to_string(&file).unwrap()
}

/// A check on whether `serve` has printed all the addresses that it will for this file.
pub(crate) fn expected_addresses(yaml: &str) -> impl Fn(&[(String, String)]) -> bool + use<> {
    let file = parse(yaml);
    let has = |key| file.as_ref().is_some_and(|file| !file[key].is_null());
    // A node prints only some of its listeners, but these two always come last.
    let last = if has("dns") {
        Some("sdp")
    } else {
        has("cluster").then_some("cluster")
    };
    let count = file.map(|file| file["listeners"].as_sequence().map_or(0, Vec::len));
    move |printed| match last {
        Some(last) => printed.last().is_some_and(|(protocol, _)| protocol == last),
        None => count == Some(printed.len()),
    }
}
