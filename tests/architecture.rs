//! Keeps the picture of the layers in `docs/design.md` true.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_in(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The text of the Rust files under a path, without comment lines.
fn code_in(path: &Path) -> String {
    let mut files = files_in(path);
    files.retain(|file| file.extension().is_some_and(|extension| extension == "rs"));
    let text = String::from_iter(files.iter().map(|file| fs::read_to_string(file).unwrap()));
    text.split_inclusive('\n')
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect()
}

/// Each row of the picture, from the top: the paths that stand before its description.
fn layers() -> Vec<Vec<String>> {
    let page = fs::read_to_string(root().join("docs/design.md")).unwrap();
    let picture = page.split("```").nth(1).unwrap();
    let rows = picture.lines().filter_map(|line| line.split('│').nth(1));
    rows.map(|paths| paths.split_whitespace().map(str::to_owned).collect())
        .collect()
}

/// The layer of a path in the repository, counted from the top.
fn layer_of(path: &str) -> usize {
    let holds = |entry: &String| path.starts_with(entry.as_str());
    layers()
        .iter()
        .position(|row| row.iter().any(holds))
        .unwrap_or_else(|| panic!("{path} is in no layer"))
}

fn module_layer(module: &str) -> usize {
    let is_module = |entry: &String| {
        entry.trim_end_matches(".rs").trim_end_matches('/') == format!("·{module}")
    };
    layers()
        .iter()
        .position(|row| row.iter().any(is_module))
        .unwrap_or_else(|| panic!("`{module}` is in no layer"))
}

/// The word after each `crate::` in the files under a path.
fn modules_used_in(path: &Path) -> Vec<String> {
    // A macro's `$crate` is expanded in a plugin.
    let code = code_in(path)
        .replace("$crate::", "")
        .replace("crate::fuzz", "");
    let paths = code.split("crate::").skip(1);
    paths.flat_map(first_segments).map(str::to_owned).collect()
}

/// The modules that a path after `crate::` begins with: one, or one for each item in braces.
fn first_segments(path: &str) -> impl Iterator<Item = &str> {
    let items = match path.strip_prefix('{') {
        Some(group) => Vec::from_iter(group.split('}').next().unwrap().split_terminator(',')),
        None => vec![path],
    };
    let is_boundary = |letter: char| !letter.is_alphanumeric() && letter != '_';
    items
        .into_iter()
        .filter_map(move |item| item.trim().split(is_boundary).next())
}

#[test]
fn a_module_of_the_core_uses_only_the_layers_below_it() {
    for entry in fs::read_dir(root().join("broker-core/src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if matches!(module, "lib" | "fuzz") {
            continue;
        }
        for used in modules_used_in(&path) {
            assert!(
                used == module || module_layer(&used) > module_layer(module),
                "`{module}` uses `{used}`"
            );
        }
    }
}

#[test]
fn a_module_of_the_amqp_crates_uses_only_those_listed_after_it() {
    check_listed_order(&root().join("plugins/protocols/amqp/src"));
    check_listed_order(&root().join("libs/amqp/src"));
}

/// Checks a crate's modules against the list in the header of its `lib.rs`.
fn check_listed_order(source: &Path) {
    let header = fs::read_to_string(source.join("lib.rs")).unwrap();
    let list = header.split("```").nth(1).unwrap();
    let position = |module: &str| list.split_whitespace().position(|word| word == module);
    for entry in fs::read_dir(source).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if matches!(module, "lib" | "fuzz") {
            continue;
        }
        assert!(position(module).is_some(), "`{module}` is not listed");
        for used in modules_used_in(&path)
            .iter()
            .filter(|used| position(used).is_some())
        {
            assert!(
                position(used) >= position(module),
                "`{module}` uses `{used}`"
            );
        }
    }
}

#[test]
fn a_crate_depends_only_on_the_layers_below_it() {
    let workspace = fs::read_to_string(root().join("Cargo.toml")).unwrap();
    let crates = Vec::from_iter(workspace.lines().filter_map(|line| {
        let (name, rest) = line.split_once(" = { path = \"")?;
        Some((name, format!("{}/", rest.split('"').next()?)))
    }));
    assert!(crates.len() > 20);
    let layer = |path: &str| {
        if path == "broker-core/" {
            module_layer("lifecycle")
        } else {
            layer_of(path)
        }
    };
    for (name, path) in crates.iter().filter(|(_, path)| path != "libs/testkit/") {
        let manifest = fs::read_to_string(root().join(path).join("Cargo.toml")).unwrap();
        let needed = manifest.split("[dev-dependencies]").next().unwrap();
        let needed = Vec::from_iter(
            needed
                .lines()
                .filter_map(|line| line.split(['.', ' ']).next()),
        );
        for (other, other_path) in crates.iter().filter(|(other, _)| needed.contains(other)) {
            assert!(layer(other_path) > layer(path), "{name} depends on {other}");
            let is_internal = other_path.starts_with("broker-core/") && *other != "broker-core";
            let is_plugin = [
                "plugins/",
                "exchanges/",
                "dns/",
                "libs/amqp/",
                "libs/httpd/",
            ]
            .iter()
            .any(|it| path.starts_with(it));
            assert!(
                !(is_plugin && is_internal),
                "{name} goes round broker-core to {other}"
            );
        }
    }
}

#[test]
fn only_the_cluster_uses_the_hidden_replication_module() {
    assert!(
        code_in(&root().join("broker-core"))
            .matches("#[doc(hidden)]")
            .count()
            <= 15
    );
    for folder in [
        "dns",
        "exchanges",
        "libs",
        "plugins/exchanges",
        "plugins/protocols",
    ] {
        let code = code_in(&root().join(folder));
        assert!(code.contains("broker_core"), "{folder}");
        for hidden in ["replication::", "open_on(", "::Registration {"] {
            assert!(!code.contains(hidden), "{folder} uses {hidden}");
        }
    }
}
