//! The broker's metrics, in Prometheus's text format.

use std::fmt::{Display, Write};
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use broker_core::cluster::Status;
use broker_core::inspect::Histogram;
use hyper::Method;
use postyard_httpd::{ApiError, Document};
use postyard_metrics::{Kind, Label, Sink, report, report_node};

use crate::server::App;
use crate::server::openapi::Route;
use crate::server::vhost::View;

pub(super) const METRICS_PATH: &str = "/metrics";
const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, METRICS_PATH, metrics, "Metrics for Prometheus")
            .gives_text("text/plain", "The text format"),
    ]
}

async fn metrics(State(app): State<Arc<App>>, view: View) -> Result<Response, ApiError> {
    let write = move || {
        let mut page = Page::default();
        report(&mut page, &view.broker, &view.overview()?, &view.vhosts());
        Ok(Document::new(MEDIA_TYPE, page.text))
    };
    app.workers.render(write).await
}

/// All that a node which does not lead has to report.
pub(super) fn node_metrics(status: &Status) -> Document {
    let mut page = Page::default();
    report_node(&mut page, status);
    Document::new(MEDIA_TYPE, page.text)
}

#[derive(Default)]
struct Page {
    text: String,
    /// The name of the metric that is being written.
    name: String,
}

impl Page {
    fn begin(&mut self, name: &str, kind: &str, help: &str) {
        let name = format!("postyard_{name}");
        let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
        self.name = name;
    }

    fn line(&mut self, suffix: &str, labels: &[Label<'_>], value: impl Display) {
        self.text.extend([&self.name, suffix]);
        for (index, (name, text)) in labels.iter().enumerate() {
            let joint = if index == 0 { '{' } else { ',' };
            let text = text
                .replace('\\', r"\\")
                .replace('"', r#"\""#)
                .replace('\n', r"\n");
            let _ = write!(self.text, r#"{joint}{name}="{text}""#);
        }
        let end = if labels.is_empty() { "" } else { "}" };
        let _ = writeln!(self.text, "{end} {value}");
    }
}

impl Sink for Page {
    fn metric(&mut self, name: &str, kind: Kind, help: &str) {
        let kind = match kind {
            Kind::Counter => "counter",
            Kind::Gauge => "gauge",
        };
        self.begin(name, kind, help);
    }

    fn sample(&mut self, labels: &[Label<'_>], value: u64) {
        self.line("", labels, value);
    }

    fn durations(&mut self, name: &str, help: &str, times: &Histogram) {
        self.begin(&format!("{name}_seconds"), "histogram", help);
        for (bound, count) in times.buckets() {
            self.line(
                "_bucket",
                &[("le", &bound.as_secs_f64().to_string())],
                count,
            );
        }
        self.line("_bucket", &[("le", "+Inf")], times.count());
        self.line("_count", &[], times.count());
        self.line("_sum", &[], times.sum().as_secs_f64());
    }
}
