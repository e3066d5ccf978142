//! What the documentation shows is true.

use std::fs;
use std::path::{Path, PathBuf};

use postyard::Config;

use crate::harness::{Broker, Client, Process, postyard, write_certificate};

/// These need the tutorial's own binary, and its tests check them.
const TUTORIAL: [&str; 2] = ["writing-a-plugin.md", "my-broker"];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files under a path, without those that a build or an installation leaves there.
fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        _ if path.ends_with("node_modules") || path.ends_with("target") => Vec::new(),
        Ok(entries) => entries
            .flat_map(|entry| files(entry.unwrap().path()))
            .collect(),
        Err(_) => Vec::from_iter(path.exists().then_some(path)),
    }
}

fn manual() -> impl Iterator<Item = PathBuf> {
    ["README.md", "docs", "examples"]
        .iter()
        .flat_map(|top| files(root().join(top)))
}

pub(crate) fn blocks(page: &Path, language: &str) -> Vec<String> {
    let text = fs::read_to_string(root().join(page)).unwrap();
    let fenced = text
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'));
    fenced
        .filter(|(label, _)| *label == language)
        .map(|(_, block)| block.to_owned())
        .collect()
}

fn yaml_examples(file: &Path) -> Vec<String> {
    match file.extension().and_then(|extension| extension.to_str()) {
        Some("md") => blocks(file, "yaml"),
        Some("yaml" | "yml") => vec![fs::read_to_string(file).unwrap()],
        _ => Vec::new(),
    }
}

#[test]
fn every_yaml_example_passes_check() {
    let (folder, mut count) = (tempfile::tempdir().unwrap(), 0);
    let scratch = write_certificate(folder.path(), "server").with_extension("yaml");
    let is_tutorial = |file: &Path| {
        file.ancestors()
            .any(|path| TUTORIAL.iter().any(|name| path.ends_with(name)))
    };
    for file in manual().filter(|file| !is_tutorial(file)) {
        for yaml in yaml_examples(&file) {
            fs::write(&scratch, &yaml).unwrap();
            // A value that will do for a name, a number or a size.
            let variables = yaml
                .split("${")
                .skip(1)
                .filter_map(|rest| rest.split_once('}'));
            let mut check = postyard(&["check"]);
            check
                .arg(&scratch)
                .envs(variables.map(|(name, _)| (name, "20000000")));
            let finished = Process::run(&mut check);
            assert!(
                finished.status.success(),
                "{}\n{yaml}{}",
                file.display(),
                finished.stderr
            );
            count += 1;
        }
    }
    assert!(count >= 6, "only {count} examples were found");
}

#[test]
fn the_documented_default_limits_are_the_real_ones() {
    let examples = blocks(Path::new("docs/reference/limits.md"), "yaml");
    let shown = examples
        .iter()
        .find(|yaml| yaml.starts_with("limits:"))
        .unwrap();
    assert_eq!(
        Config::from_yaml(shown, root()).unwrap().limits,
        Config::default().limits
    );
}

#[test]
fn the_smqp_transcripts_replay() {
    let transcripts = blocks(Path::new("docs/reference/smqp.md"), "smqp");
    assert!(!transcripts.is_empty());
    for transcript in transcripts {
        let broker = Broker::start("");
        Client::connect(broker.address("smqp"))
            .script(&transcript)
            .expect_end();
    }
}

#[test]
fn the_cluster_page_shows_the_first_nodes_file() {
    let file = fs::read_to_string(root().join("examples/cluster/node-1.yaml")).unwrap();
    assert_eq!(
        blocks(Path::new("docs/reference/cluster.md"), "yaml"),
        [file]
    );
}

/// A page's text without its blocks of code.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// The anchor that GitHub gives to each heading of a page.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let is_dropped = |letter: char| !letter.is_alphanumeric() && !"-_ ".contains(letter);
        words.replace(is_dropped, "").replace(' ', "-")
    };
    let text = prose(page);
    let headings = text.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor).collect()
}

fn resolves(page: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match path {
        "" => page.to_owned(),
        _ => page.parent().unwrap().join(path),
    };
    target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|it| it == anchor))
}

#[test]
fn every_relative_link_resolves() {
    let (mut count, mut broken) = (0, Vec::new());
    for page in manual().filter(|file| file.extension().is_some_and(|it| it == "md")) {
        let text = prose(&page);
        let links = text.split("](").skip(1);
        let links = links.filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            count += 1;
            if !resolves(&page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(count >= 100, "only {count} links were found");
}
