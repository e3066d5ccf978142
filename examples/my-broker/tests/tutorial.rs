//! Keeps `docs/writing-a-plugin.md` true: it shows this crate's files, and what its binary does.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const TUTORIAL: &str = include_str!("../../../docs/writing-a-plugin.md");
const CONFIG: &str = include_str!("../broker.yaml");

fn blocks(language: &str) -> Vec<&'static str> {
    let fenced = TUTORIAL.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

fn my_broker() -> Command {
    // `cargo test` builds it, but has no variable that says where.
    Command::new(std::env::current_exe().unwrap().with_file_name("../examples/my-broker"))
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn the_tutorial_shows_these_files() {
    let main = include_str!("../src/main.rs");
    let first_main = main.replace("mod list_queues;\n", "");
    assert_eq!(blocks("rust"), [&first_main, include_str!("../src/prefix.rs")]);
    assert_eq!(blocks("yaml"), [CONFIG]);
}

#[test]
fn its_commands_print_what_it_shows() {
    let sessions = blocks("console").concat();
    let runs: Vec<_> = sessions.split("$ cargo run -q -- ").skip(1).collect();
    assert_eq!(runs.len(), 2);
    for (arguments, shown) in runs.iter().map(|run| run.split_once('\n').unwrap()) {
        let output = my_broker().args(arguments.split(' ')).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), shown, "{arguments}");
    }
}

#[test]
fn its_broker_answers_as_it_shows() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("broker.yaml");
    std::fs::write(&file, CONFIG.replace(":20000", ":0")).unwrap();
    let serving = my_broker().args(["serve", "--config"]).arg(file).stdout(Stdio::piped()).spawn();
    let mut broker = Running(serving.unwrap());
    let announced =
        BufReader::new(broker.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();

    let socket = TcpStream::connect(announced.rsplit(' ').next().unwrap()).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut replies = BufReader::new(&socket).lines();
    for line in blocks("smqp")[0].lines() {
        match line.strip_prefix("> ") {
            Some(command) => writeln!(&socket, "{command}").unwrap(),
            None => assert_eq!(replies.next().unwrap().unwrap(), line),
        }
    }
    assert!(replies.next().is_none());
}
