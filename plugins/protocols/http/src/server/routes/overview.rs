//! The figures of the whole broker, or of one virtual host.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use broker_core::access::Role;
use broker_core::{Broker, QueueStats};
use hyper::Method;
use postyard_httpd::{ApiError, Document};
use serde_json::json;

use crate::server::App;
use crate::server::openapi::{Route, Schema, object};
use crate::server::totals::Scope;
use crate::server::vhost::View;

const OVERVIEW: Schema = object! {
    version: Text,
    /// Whether /api/cluster has anything to show
    clustered: Boolean,
    /// With a fraction, so that it can time a rate
    uptime_seconds: Number,
    /// The caller, who has no name if the broker has no users
    user: object! { name: OrNull(&Text), admin: Boolean },
    /// Whether the caller has these, by a tag or as an admin
    roles: object! { monitoring: Boolean, policymaker: Boolean },
    /// The one that the request names, or else the listener's
    vhost: Text,
    /// How many the caller may see
    vhosts: Integer,
    /// Events a second, over the last 5 s
    rates: Events(Scope::Broker, &Number),
    connections: Integer,
    exchanges: Integer,
    queues: Integer,
    bindings: Integer,
    /// Over the queues that the caller can see, as are delayed, unacked and consumers
    ready: Integer,
    delayed: Integer,
    unacked: Integer,
    consumers: Integer,
    blocked_publishers: Integer,
    memory_bytes: Integer,
    memory_limit_bytes: Integer,
    /// The part of memory_bytes that exchanges and protocols keep as state
    state_bytes: Integer,
    /// How often an exchange type has panicked
    plugin_panics: Integer,
    free_disk_bytes: OrNull(&Integer),
    /// Commits to the journal, and how long they took together
    syncs: object! { count: Integer, seconds: Number },
    /// Counts since the broker started
    totals: Events(Scope::Broker, &Integer),
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            "/api/overview",
            overview,
            "The broker's figures, and who is asking",
        )
        .gives(200, "Its figures", Schema::Component("Overview", &OVERVIEW)),
    ]
}

async fn overview(State(app): State<Arc<App>>, view: View) -> Result<Response, ApiError> {
    let write = move || {
        let (whole, broker) = (view.overview()?, &view.broker);
        let queues = Vec::from_iter(view.vhosts().iter().flat_map(Broker::inspect_queues));
        let sum = |figure: fn(&QueueStats) -> u64| -> u64 {
            queues.iter().map(|queue| figure(&queue.stats)).sum()
        };
        let syncs = whole.commit_times;
        Ok(Document::json(&json!({
            "version": env!("CARGO_PKG_VERSION"),
            "uptime_seconds": whole.uptime.as_secs_f64(),
            "user": { "name": broker.user(), "admin": broker.check_admin().is_ok() },
            "roles": {
                "monitoring": broker.check_role(Role::Monitoring).is_ok(),
                "policymaker": broker.check_role(Role::Policymaker).is_ok(),
            },
            "vhost": broker.vhost(),
            "vhosts": broker.vhosts().len(),
            "rates": Scope::Broker.show_rates(&whole.rates),
            "clustered": broker.replication().is_some(),
            "connections": whole.clients,
            "exchanges": whole.exchanges,
            "queues": whole.queues,
            "bindings": whole.bindings,
            "ready": sum(|stats| stats.ready),
            "delayed": sum(|stats| stats.delayed),
            "unacked": sum(|stats| stats.unacked),
            "consumers": sum(|stats| stats.consumers as u64),
            "blocked_publishers": whole.blocked_publishers,
            "memory_bytes": whole.memory_bytes,
            "memory_limit_bytes": broker.limits().memory,
            "state_bytes": whole.state_bytes,
            "plugin_panics": whole.plugin_panics,
            "free_disk_bytes": whole.free_disk_bytes,
            "syncs": { "count": syncs.count(), "seconds": syncs.sum().as_secs_f64() },
            "totals": Scope::Broker.show(&whole.totals),
        })))
    };
    app.workers.render(write).await
}
