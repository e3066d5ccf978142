//! A child process whose output can be waited for.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::{fs, thread};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use crate::TIMEOUT;

/// The lock lets threads share a process.
type Lines = Mutex<Receiver<String>>;

/// A child process. When it is dropped it is killed, and the rest of its log is printed. The test
/// fails if that log shows a panic.
#[derive(Debug)]
pub struct Process {
    child: Child,
    stdout: Lines,
    stderr: Lines,
}

/// An exit status, and the output that had not been read before.
#[derive(Debug)]
#[non_exhaustive]
pub struct Finished {
    /// How it ended.
    pub status: ExitStatus,
    /// The rest of its standard output.
    pub stdout: String,
    /// The rest of its log.
    pub stderr: String,
}

impl Process {
    /// Starts the command, with pipes for its input and output.
    pub fn spawn(command: &mut Command) -> Self {
        let piped = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        Self {
            stdout: lines(child.stdout.take().unwrap()),
            stderr: lines(child.stderr.take().unwrap()),
            child,
        }
    }

    /// Runs the command to its end, with no input.
    pub fn run(command: &mut Command) -> Finished {
        Self::spawn(command).wait()
    }

    /// Runs it with this as all of its standard input.
    pub fn feed(command: &mut Command, input: impl AsRef<[u8]>) -> Finished {
        let mut process = Self::spawn(command);
        process.stdin().write_all(input.as_ref()).unwrap();
        process.wait()
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The most memory that it has had at once. It is 0 except on Linux.
    pub fn peak_bytes(&self) -> usize {
        self.status_bytes("VmHWM")
    }

    /// Makes its present memory the peak, and returns it.
    pub fn reset_peak(&self) -> usize {
        if cfg!(target_os = "linux") {
            fs::write(format!("/proc/{}/clear_refs", self.id()), "5").unwrap();
        }
        self.peak_bytes()
    }

    /// One of the sizes in its `/proc` status file, such as `VmRSS`.
    pub fn status_bytes(&self, name: &str) -> usize {
        if !cfg!(target_os = "linux") {
            return 0;
        }
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let mut words = status
            .split_whitespace()
            .skip_while(|word| word.strip_suffix(':') != Some(name));
        words.nth(1).unwrap().parse::<usize>().unwrap() * 1024
    }

    /// Its standard input.
    pub fn stdin(&mut self) -> &mut ChildStdin {
        self.child.stdin.as_mut().unwrap()
    }

    /// The next line of standard output, or `None` at its end.
    #[track_caller]
    pub fn line(&self) -> Option<String> {
        next(&self.stdout)
    }

    /// Skips to the next log line that contains `text`.
    #[track_caller]
    pub fn expect_log(&self, text: &str) -> String {
        self.log_through(text).lines().last().unwrap().to_owned()
    }

    /// The log, up to and with the next line that contains `text`.
    #[track_caller]
    pub fn log_through(&self, text: &str) -> String {
        let mut log = String::new();
        while let Some(line) = next(&self.stderr) {
            log += &format!("{line}\n");
            if line.contains(text) {
                return log;
            }
            assert!(!line.contains("panicked"), "{log}");
        }
        panic!("it ended without logging {text:?}: {log}")
    }

    /// Sends a signal. After SIGSTOP, it returns once the process has stopped.
    pub fn signal(&self, signal: Signal) {
        let pid = Pid::from_child(&self.child);
        kill_process(pid, signal).unwrap();
        if signal == Signal::STOP {
            // Its other threads run on for a moment, and may answer what is sent next.
            let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            waitid(WaitId::Pid(pid), options).unwrap();
        }
    }

    /// Closes its input, and waits for it to exit.
    pub fn wait(&mut self) -> Finished {
        self.child.stdin.take();
        let rest = |lines| {
            std::iter::from_fn(|| next(lines))
                .map(|line| line + "\n")
                .collect()
        };
        let (stdout, stderr): (String, String) = (rest(&self.stdout), rest(&self.stderr));
        assert!(!stderr.contains("panicked"), "{stderr}");
        Finished {
            stdout,
            stderr,
            status: self.child.wait().unwrap(),
        }
    }
}

impl Finished {
    /// Asserts success, and returns standard output.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status.success(), "{self:#?}");
        self.stdout
    }

    /// Asserts exit code 1, and returns the sentence that explains it.
    #[track_caller]
    pub fn failure(self) -> String {
        assert_eq!(self.status.code(), Some(1), "{self:#?}");
        let last = self
            .stderr
            .lines()
            .last()
            .and_then(|line| line.strip_prefix("error: "));
        last.unwrap_or_else(|| panic!("{self:#?}")).to_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let log: Vec<_> =
            std::iter::from_fn(|| self.stderr.lock().unwrap().recv_timeout(TIMEOUT).ok()).collect();
        for line in &log {
            eprintln!("{line}");
        }
        assert!(thread::panicking() || !log.iter().any(|line| line.contains("panicked")));
    }
}

#[track_caller]
fn next(lines: &Lines) -> Option<String> {
    let received = lines.lock().unwrap().recv_timeout(TIMEOUT);
    match received {
        Err(RecvTimeoutError::Timeout) => panic!("the process says nothing more, and does not end"),
        received => received.ok(),
    }
}

fn lines(output: impl Read + Send + 'static) -> Lines {
    let (sender, receiver) = channel();
    thread::spawn(move || {
        let mut lines = BufReader::new(output).split(b'\n').map_while(Result::ok);
        lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
    });
    Mutex::new(receiver)
}
