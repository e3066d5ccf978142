//! What backlogs cost the real binary: `cargo bench --bench backlog [-- PART.. MESSAGES]`.
//!
//! | Part | What it does |
//! |---|---|
//! | `deep` | Fills a durable queue, kills the broker, restarts it and drains the queue, at a tenth of `MESSAGES` and then at all. One old message waits in another queue throughout |
//! | `spread` | Does the same with 2 million messages in one queue, and then at random in 1,000 |
//! | `purge` | Purges 300 MB, and sees how much memory the process gives back |
//! | `stalls` | Has 10,000 clients stop reading, stop in mid-message, or be blocked |

#[allow(unused, reason = "the harness has more than this needs")]
#[path = "../tests/protocol/harness/mod.rs"]
mod harness;

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use harness::{Broker, Client, listeners, smqp_and};
use socket2::{Domain, SockRef, Socket, Type};

const BODY_BYTES: usize = 128;
const CHUNK: u64 = 50_000;
const MIB: f64 = (1 << 20) as f64;
const CONFIG: &str = "
limits: { memory: 64MiB }
queues: [{ name: backlog, durable: true }, { name: forgotten, durable: true }]";

struct Figures {
    fill: Duration,
    restart: Duration,
    drain: Duration,
    peak_resident_bytes: u64,
    full_disk_bytes: u64,
    drained_disk_bytes: u64,
}

fn main() {
    if !cfg!(target_os = "linux") {
        return eprintln!("this benchmark needs Linux, to read the peak resident size");
    }
    postyard_cli::raise_descriptor_limit();
    let parts: [(&str, fn()); 4] = [
        ("deep", deep),
        ("spread", spread),
        ("purge", purge),
        ("stalls", stalls),
    ];
    let is_named = |name| std::env::args().any(|arg| arg == name);
    let runs_all = !parts.iter().any(|(name, _)| is_named(*name));
    for (_, run) in parts.iter().filter(|(name, _)| runs_all || is_named(*name)) {
        run();
        println!();
    }
}

fn deep() {
    let messages: u64 = std::env::args()
        .find_map(|arg| arg.parse().ok())
        .unwrap_or(10_000_000);
    println!("| messages | fill | restart | drain | peak resident | disk, full | disk, drained |");
    println!("|---|---|---|---|---|---|---|");
    let [small, large] = [messages / 10, messages].map(|count| {
        let figures = measure(count);
        let Figures { fill, restart, drain, .. } = figures;
        let [resident, full, drained] =
            [figures.peak_resident_bytes, figures.full_disk_bytes, figures.drained_disk_bytes]
                .map(mib);
        println!("| {count} | {fill:.2?} | {restart:.2?} | {drain:.2?} | {resident} | {full} | {drained} |");
        [fill, restart, drain]
    });
    let [fill, restart, drain] = [0, 1, 2].map(|step| large[step].div_duration_f64(small[step]));
    println!("| ratio | {fill:.1} | {restart:.1} | {drain:.1} | | | |");
}

fn measure(count: u64) -> Figures {
    let mut broker = Broker::start(CONFIG);
    let mut publisher = broker.publisher();
    publisher.ok("publish forgotten old");
    let fill = time(|| {
        for first in (0..count).step_by(CHUNK as usize) {
            let numbers = first..count.min(first + CHUNK);
            publisher.all_ok(numbers.map(|number| format!("publish backlog {}", body(number))));
        }
    });
    let (filling_peak, full_disk_bytes) = (
        broker.process.peak_bytes() as u64,
        disk_use(&broker.data_dir()),
    );

    broker.kill();
    let restart = time(|| broker.resume(&[]));
    let mut subscriber = broker.subscribe("backlog");
    let drain = time(|| (0..count).for_each(|number| _ = subscriber.expect(&body(number))));
    subscriber.ok("stop");

    let drained_disk_bytes = settled_disk_use(&broker.data_dir());
    broker.subscribe("forgotten").expect("old");
    let peak_resident_bytes = filling_peak.max(broker.process.peak_bytes() as u64);
    Figures {
        fill,
        restart,
        drain,
        peak_resident_bytes,
        full_disk_bytes,
        drained_disk_bytes,
    }
}

fn spread() {
    println!("| queues | CPU to fill | to restart | to drain | disk | peak resident |");
    println!("|---|---|---|---|---|---|");
    let [one, many] = [1, 1000].map(|queues| {
        let (figures @ [fill, restart, drain, disk], peak) = measure_spread(queues);
        let (disk, peak) = (mib(disk as u64), mib(peak as u64));
        println!("| {queues} | {fill:.2}s | {restart:.2}s | {drain:.2}s | {disk} | {peak} |");
        figures
    });
    let [fill, restart, drain, disk] = [0, 1, 2, 3].map(|at| many[at] / one[at]);
    println!("| ratio | {fill:.1} | {restart:.1} | {drain:.1} | {disk:.1} | |");
}

/// The CPU seconds to fill, restart and drain, and the bytes on disk. Then the peak resident size.
fn measure_spread(queues: usize) -> ([f64; 4], usize) {
    let specs = Vec::from_iter((0..queues).map(|at| format!("{{name: q{at:03}, durable: true}}")));
    let mut broker = Broker::start(&format!(
        "limits: {{memory: 64MiB}}\nqueues: [{}]",
        specs.join(",")
    ));
    let (mut rng, mut numbers) = (fastrand::Rng::with_seed(1), vec![Vec::new(); queues]);
    let (mut publisher, before) = (broker.publisher(), broker.cpu_time().as_secs_f64());
    for first in (0..2_000_000).step_by(CHUNK as usize) {
        publisher.all_ok((first..first + CHUNK).map(|number| {
            let at = rng.usize(..queues);
            numbers[at].push(number);
            format!("publish q{at:03} {}", body(number))
        }));
    }
    let (fill, peak) = (
        broker.cpu_time().as_secs_f64() - before,
        broker.process.peak_bytes(),
    );
    let disk = disk_use(&broker.data_dir()) as f64;

    broker.crash_and_restart();
    let restart = broker.cpu_time().as_secs_f64();
    for (at, numbers) in numbers.iter().enumerate() {
        let mut subscriber = broker.subscribe(&format!("q{at:03}"));
        for number in numbers {
            subscriber.expect(&body(*number));
        }
    }
    let drain = broker.cpu_time().as_secs_f64() - restart;
    (
        [fill, restart, drain, disk],
        peak.max(broker.process.peak_bytes()),
    )
}

fn purge() {
    println!("| durable | resident at rest | full | 15 s after the purge |");
    println!("|---|---|---|---|");
    for durable in [false, true] {
        let listeners = smqp_and("http", "");
        let broker = Broker::start(&format!(
            "{listeners}queues: [{{name: q, durable: {durable}}}]"
        ));
        let resident = || mib(broker.process.status_bytes("VmRSS") as u64);
        let rest = resident();
        let line = format!("publish q {}", "x".repeat(20_000));
        broker.publisher().all_ok(vec![line; 15_000]);
        let full = resident();
        Client::connect(broker.address("http"))
            .write("DELETE /api/queues/q/messages HTTP/1.1\r\nHost: localhost\r\n\r\n")
            .expect("HTTP/1.1 200 OK\r");
        std::thread::sleep(Duration::from_secs(15));
        println!("| {durable} | {rest} | {full} | {} |", resident());
        broker.await_rest(Duration::from_secs(10));
    }
}

fn stalls() {
    println!("| 10,000 clients that | peak resident |");
    println!("|---|---|");
    let report = |what: &str, stall: &dyn Fn(&Broker) -> Vec<Client>| {
        let broker = Broker::start(
            &(listeners([("smqp", "max_clients: 10001")])
                + "queues: [{name: full, max_length: 1, overflow: block}]"),
        );
        let _clients = stall(&broker);
        std::thread::sleep(Duration::from_secs(2));
        println!("| {what} | {} |", mib(broker.process.peak_bytes() as u64));
    };
    let message = |key: &str| format!("publish {key} {}", "x".repeat(1000));
    for kib in [10, 64, 127, 512] {
        let half = format!("publish k {}", "x".repeat(kib << 10));
        report(&format!("stop after {kib} KiB of a message"), &|broker| {
            crowd(broker, |client, _| _ = client.write(&half))
        });
    }
    report("publish 200 kB to a full queue", &|broker| {
        let mut first = broker.publisher();
        first.ok(&message("full"));
        let flood = (message("full") + "\n").repeat(200);
        crowd(broker, |client, _| {
            client.ok("exchange default default");
            SockRef::from(client.socket())
                .set_send_buffer_size(flood.len())
                .unwrap();
            client.socket().write_all(flood.as_bytes()).unwrap();
        })
    });
    for how in ["subscribe", "subscribe ack"] {
        let subscribe = |client: &mut Client, at| {
            client
                .ok("exchange fanout all")
                .ok(&format!("queue q{at}"))
                .ok("bind k")
                .ok(how);
        };
        report(&format!("`{how}` to a fanout, and never read"), &|broker| {
            let clients = crowd(broker, subscribe);
            broker
                .connect()
                .ok("exchange fanout all")
                .all_ok(vec![message("k"); 1000]);
            clients
        });
        report(
            &format!("`{how}` to 400 kB of their own, and never read"),
            &|broker| {
                let (clients, mut publisher) = (crowd(broker, subscribe), broker.publisher());
                for at in 0..clients.len() {
                    publisher.all_ok(vec![message(&format!("q{at}")); 400]);
                }
                clients
            },
        );
    }
}

/// The sockets' buffers are small, so that the kernel's memory does not run out first.
fn crowd(broker: &Broker, begin: impl Fn(&mut Client, usize)) -> Vec<Client> {
    let address: SocketAddr = broker.address("smqp").parse().unwrap();
    let connect = |at| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(2048).unwrap();
        socket.set_tcp_mss(536).unwrap();
        socket.connect(&address.into()).unwrap();
        let mut client = Client::over(socket.into());
        begin(client.expect("ok SMQP"), at);
        client
    };
    (0..10_000).map(connect).collect()
}

fn mib(bytes: u64) -> String {
    format!("{:.0} MiB", bytes as f64 / MIB)
}

fn body(number: u64) -> String {
    let digits = number.to_string();
    "-".repeat(BODY_BYTES - digits.len()) + &digits
}

fn time(work: impl FnOnce()) -> Duration {
    let started = Instant::now();
    work();
    started.elapsed()
}

/// Waits until compaction has nothing more to give back.
fn settled_disk_use(folder: &Path) -> u64 {
    loop {
        let before = disk_use(folder);
        std::thread::sleep(Duration::from_millis(1500));
        if disk_use(folder) == before {
            return before;
        }
    }
}

fn disk_use(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_use(&entry.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.len()),
    }
}
