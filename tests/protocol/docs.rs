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

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        _ if TUTORIAL.iter().any(|name| path.ends_with(name)) => Vec::new(),
        Ok(entries) => entries
            .flat_map(|entry| files(entry.unwrap().path()))
            .collect(),
        Err(_) => Vec::from_iter(path.exists().then_some(path)),
    }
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
    for file in ["README.md", "docs", "examples"]
        .iter()
        .flat_map(|top| files(root().join(top)))
    {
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
    let examples = blocks(Path::new("docs/reference/configuration.md"), "yaml");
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
