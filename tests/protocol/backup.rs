//! `postyard backup` and `postyard restore`.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use postyard_testkit::Signal;
use tempfile::TempDir;

use crate::harness::{
    Broker, Client, Finished, Process, assert_holds, cheap_hash, postyard, smqp_and,
};
use crate::http::client::Http;

const QUEUES: &str =
    "queues: [{name: jobs, durable: true}, {name: log, kind: stream}, {name: transient}]\n";

fn start(yaml: &str) -> Broker {
    Broker::start(&(smqp_and("http", "") + QUEUES + yaml))
}

fn backup(address: &str, file: &Path) -> Command {
    let mut command = postyard(&["backup", "--broker", address]);
    command.arg(file);
    command
}

fn restore(file: &Path, data_dir: &Path) -> Finished {
    Process::run(postyard(&["restore"]).arg(file).arg(data_dir))
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    Vec::from_iter(entries.map(|entry| entry.file_name().into_string().unwrap()))
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn a_restored_broker_has_what_was_confirmed_and_not_acknowledged() {
    let (broker, folder) = (start(""), TempDir::new().unwrap());
    let (file, data_dir) = (
        folder.path().join("backup"),
        folder.path().join("postyard-data"),
    );
    let mut publisher = broker.publisher();
    publisher.ok("publish jobs done");
    assert_eq!(broker.drain("jobs"), ["done"]);
    publisher.all_ok(["jobs", "log", "transient"].map(|queue| format!("publish {queue} kept")));
    fs::write(&file, "an older one").unwrap();
    let report = Process::run(backup(broker.address("http"), &file).arg("--json")).success();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["bytes"], fs::metadata(&file).unwrap().len());
    assert_eq!(names_in(folder.path()), ["backup"]);
    publisher.ok("publish jobs late");

    assert_holds(
        &restore(&file, &data_dir).success(),
        "queues: 2, messages: 2",
    );
    assert_eq!([mode(&file), mode(&data_dir)], [0o600, 0o700]);
    for folder in ["store", "spill"] {
        assert_eq!(mode(&broker.data_dir().join(folder)), 0o700);
    }
    let copy = Broker::start_in(folder, "", postyard(&[]));
    assert_eq!(copy.drain("jobs"), ["kept"]);
    assert_eq!(copy.drain("log"), ["kept"]);
}

#[test]
fn a_backup_that_nobody_reads_holds_up_neither_publishers_nor_a_stop() {
    let mut broker = start("limits: {memory: 4MiB, shutdown_grace: 100ms}");
    let (mut publisher, line) = (broker.publisher(), format!("publish jobs {:1>65000}", ""));
    publisher.all_ok(std::iter::repeat_n(line, 600));
    let before = broker.process.reset_peak();
    let mut stalled = Http::connect(broker.address("http"));
    let status = stalled.send("GET /api/backup", "").connection.line();
    assert_holds(&status, "200");

    publisher.ok("publish jobs meanwhile");
    let second = Process::run(&mut backup(
        broker.address("http"),
        &broker.folder().join("b"),
    ));
    assert_holds(&second.failure(), "backups at once");
    assert!(broker.process.peak_bytes() < before + (16 << 20));
    assert_holds(&broker.stop().stderr, "a backup was not completed");
}

#[test]
fn only_an_administrator_takes_one() {
    let hash = cheap_hash("secret");
    let broker = start(&format!(
        "users: [{{name: root, password_hash: '{hash}', admin: true}},
                 {{name: app, password_hash: '{hash}', read: '.*', tags: [monitoring]}}]"
    ));
    let folder = TempDir::new().unwrap();
    let run = |user| {
        let mut command = backup(broker.address("http"), &folder.path().join("backup"));
        Process::run(
            command
                .args(["--user", user])
                .env("POSTYARD_PASSWORD", "secret"),
        )
    };
    assert_holds(&run("app").failure(), "admin");
    assert!(names_in(folder.path()).is_empty());
    run("root").success();
}

#[test]
fn an_unfinished_backup_leaves_the_older_file_and_nothing_else() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("backup");
    fs::write(&file, "older").unwrap();
    // The response is broken off, or whole with a part of a backup, or the command is stopped.
    for (length, cause) in [
        (99, "did not finish"),
        (16, "cut short"),
        (99, "interrupted"),
    ] {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap().to_string();
        let mut command = Process::spawn(&mut backup(&address, &file));
        let mut connection = Client::over(server.accept().unwrap().0);
        while !connection.line().trim().is_empty() {}
        connection.write(format!(
            "HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\nPOSTYARD-BACKUP\n"
        ));
        if cause == "interrupted" {
            command.signal(Signal::INT);
        } else {
            drop(connection);
        }
        assert_holds(&command.wait().failure(), cause);
        assert_eq!(names_in(folder.path()), ["backup"]);
        assert_eq!(fs::read(&file).unwrap(), b"older");
    }
}

#[test]
fn a_refused_restore_changes_nothing() {
    let (mut broker, folder) = (start(""), TempDir::new().unwrap());
    let file = broker.folder().join("backup");
    broker.publisher().ok("publish jobs saved");
    Process::run(&mut backup(broker.address("http"), &file)).success();
    broker.publisher().ok("publish jobs newer");
    broker.stop();
    assert_holds(&restore(&file, &broker.data_dir()).failure(), "not empty");
    broker.resume(&[]);
    assert_eq!(broker.drain("jobs"), ["saved", "newer"]);

    let whole = fs::read(&file).unwrap();
    let mut garbled = whole.clone();
    garbled[whole.len() - 20] ^= 1;
    for (bytes, cause) in [
        (&whole[..whole.len() - 1], "cut short"),
        (&garbled, "damaged"),
        (b"queues: []", "not a Postyard backup"),
    ] {
        fs::write(&file, bytes).unwrap();
        for data_dir in [folder.path(), &folder.path().join("new/data")] {
            assert_holds(&restore(&file, data_dir).failure(), cause);
            assert!(names_in(folder.path()).is_empty());
        }
    }
}
