//! `postyard queues move` and `redrive`. The broker does the work, and reports a line at a time.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use postyard_cli::escape;
use serde_json::Value;
use tokio::time::timeout;

use super::table::cell;
use super::{Common, items, messages};
use crate::commands::api::{Api, NOT_A_BROKER, with_parameter};

const MAX_REPORT_BYTES: usize = 64 << 20;
const REPORT_TIMEOUT: Duration = Duration::from_secs(60);
/// How often progress is printed if standard error is not a terminal.
const LOG_EVERY: Duration = Duration::from_secs(2);
const INTERRUPTED: &str = "lost the connection to the broker; each message is in one queue or the other, so check them, and run this again to move the rest";
const CLEAR_LINE: &str = "\r\x1b[K";

pub(super) async fn run(
    common: &Common,
    api: &mut Api,
    source: &str,
    path: &str,
) -> anyhow::Result<()> {
    let head = Request::post(with_parameter(path, "progress", Some(true)));
    let response = timeout(REPORT_TIMEOUT, api.open(head, Bytes::new())).await;
    let response = response.ok().context(INTERRUPTED)??;
    let report = follow(response.into_body()).await;
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "{CLEAR_LINE}");
    }
    let report = report?;
    common.print(&report, &summary(&report, &escape(source)))?;
    if !report["error"].is_null() {
        bail!("stopped early: {}", cell(&report["error"]));
    }
    let left = items(&report["left"]).iter().map(count).sum();
    ensure!(left == 0, "{} could not be moved", messages(left));
    Ok(())
}

/// Shows progress, and returns the last report.
async fn follow(mut body: Incoming) -> anyhow::Result<Value> {
    let (mut unread, mut logged_at) = (Vec::new(), Instant::now());
    let is_terminal = io::stderr().is_terminal();
    loop {
        let Some(end) = unread.iter().position(|byte| *byte == b'\n') else {
            ensure!(unread.len() <= MAX_REPORT_BYTES, NOT_A_BROKER);
            let Ok(Some(Ok(frame))) = timeout(REPORT_TIMEOUT, body.frame()).await else {
                bail!(INTERRUPTED);
            };
            unread.extend(frame.into_data().unwrap_or_default());
            continue;
        };
        let report = serde_json::from_slice(unread.drain(..=end).as_slice());
        let report: Value = report.ok().context(NOT_A_BROKER)?;
        if report["done"] == true {
            return Ok(report);
        }
        let (moved, total) = (cell(&report["moved"]), cell(&report["total"]));
        // The move goes on even if nobody reads this.
        if is_terminal {
            let _ = write!(io::stderr(), "{CLEAR_LINE}moved {moved} of {total}");
        } else if logged_at.elapsed() >= LOG_EVERY {
            logged_at = Instant::now();
            let _ = writeln!(io::stderr(), "moved {moved} of {total}");
        }
    }
}

fn count(entry: &Value) -> u64 {
    entry["count"].as_u64().unwrap_or_default()
}

fn summary(report: &Value, source: &str) -> String {
    let moved = items(&report["queues"]).iter().map(|entry| {
        let (count, queue) = (messages(count(entry)), cell(&entry["queue"]));
        format!("moved {count} to `{queue}`\n")
    });
    let left = items(&report["left"]).iter().map(|entry| {
        let (count, reason) = (messages(count(entry)), cell(&entry["reason"]));
        format!("left {count} in `{source}`: {reason}\n")
    });
    let lines = String::from_iter(moved.chain(left));
    if lines.is_empty() {
        "moved 0 messages\n".into()
    } else {
        lines
    }
}
