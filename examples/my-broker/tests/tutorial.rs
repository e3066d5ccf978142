//! Keeps the tutorial's two chapters true: they show this crate's files, and what its binary does.

use std::process::Command;

use postyard_testkit::{Broker, Client};

const TUTORIAL: &str = include_str!("../../../docs/guide/writing-a-plugin.md");
const SECOND_CHAPTER: &str = include_str!("../../../docs/reference/stateful-exchanges.md");
const CONFIG: &str = include_str!("../broker.yaml");

fn blocks(language: &str) -> Vec<&'static str> {
    blocks_of(TUTORIAL, language)
}

fn blocks_of(page: &'static str, language: &str) -> Vec<&'static str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

fn my_broker() -> Command {
    Command::new(env!("CARGO_BIN_EXE_my-broker"))
}

#[test]
fn the_tutorial_shows_these_files() {
    let main = include_str!("../src/main.rs");
    let first_main = main.replace("mod list_queues;\nmod once;\n", "");
    assert_eq!(blocks("rust")[0], first_main);
    assert_eq!(
        blocks("rust")[1..].join("\n"),
        include_str!("../src/prefix.rs")
    );
    assert_eq!(blocks("yaml"), [CONFIG]);
}

#[test]
fn the_second_chapter_shows_these_files_and_its_type_takes_at_most_40_lines() {
    let [kind, check, crash] = blocks_of(SECOND_CHAPTER, "rust")[..] else {
        panic!("expected three blocks of Rust");
    };
    assert_eq!([kind, check].join("\n"), include_str!("../src/once.rs"));
    assert_eq!(crash, include_str!("crash.rs"));
    assert!(kind.lines().count() <= 40);
}

#[test]
fn its_commands_print_what_it_shows() {
    let sessions = blocks("console").concat();
    let runs: Vec<_> = sessions.split("$ cargo run -q -- ").skip(1).collect();
    assert_eq!(runs.len(), 2);
    for (arguments, shown) in runs.iter().map(|run| run.split_once('\n').unwrap()) {
        let output = my_broker().args(arguments.split(' ')).output().unwrap();
        assert_eq!(
            String::from_utf8(output.stdout).unwrap(),
            shown,
            "{arguments}"
        );
    }
}

#[test]
fn its_broker_answers_as_it_shows() {
    let broker = Broker::spawn(my_broker(), CONFIG);
    Client::connect(broker.address("smqp"))
        .script(blocks("smqp")[0])
        .expect_end();
}
