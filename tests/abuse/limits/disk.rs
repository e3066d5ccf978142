//! A full disk: a small file system in a mount namespace of the broker's own.

use std::process::Command;

use super::lines::pipeline;
use super::xs;
use crate::harness::{Broker, postyard};

const CONFIG: &str = "limits: {memory: 1MiB}\nqueues: [{name: q, durable: true}]";
const COUNT: usize = 20_000;

#[test]
fn a_broker_starts_on_a_full_disk_with_more_backlog_than_memory() {
    let body = |number| format!("{number} {}", xs(2000));
    let mut first = Broker::start(CONFIG);
    pipeline(&mut first.publisher(), (0..COUNT).map(|it| format!("publish q {}", body(it))))
        .unwrap();
    first.stop();

    let folder = tempfile::tempdir().unwrap();
    let setup = "mkdir postyard-data && mount -t tmpfs -o size=64m none postyard-data && \
         cp -r \"$0\"/. postyard-data && ! cat /dev/zero >postyard-data/ballast && exec \"$@\"";
    let mut program = Command::new("unshare");
    program.args(["--map-root-user", "--mount", "sh", "-c", setup]).arg(first.data_dir());
    program.arg(postyard(&[]).get_program()).current_dir(&folder);
    let second = Broker::start_in(folder, CONFIG, program);
    let mut subscriber = second.subscribe("q");
    (0..COUNT).for_each(|number| _ = subscriber.expect(&body(number)));
}
