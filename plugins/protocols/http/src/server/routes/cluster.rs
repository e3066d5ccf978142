//! The nodes, as the leader sees them. The others answer for themselves.

use axum::response::Response;
use hyper::{Method, StatusCode};
use postyard_httpd::{ApiError, Caller, reply};

use crate::server::openapi::{Route, Schema, object};

pub(super) const CLUSTER_PATH: &str = "/api/cluster";

const CLUSTER: Schema = object! {
    node: Integer,
    /// Null while this node is in touch with none
    leader: OrNull(&Integer),
    term: Integer,
    /// Whether this node's disk has stalled
    stalled: Boolean,
    nodes: List(&Component("Node", &object! {
        id: Integer,
        address: Text,
        role: OneOf(&["leader", "follower", "learner"]),
        /// From the leader
        reachable: OrNull(&Boolean),
        /// The leader's commits that it is not known to have
        lag: OrNull(&Integer),
    })),
};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            Method::GET,
            CLUSTER_PATH,
            cluster,
            "The cluster, as the node that is asked sees it. A single broker answers 404",
        )
        .gives(200, "Its members", Schema::Component("Cluster", &CLUSTER)),
    ]
}

async fn cluster(Caller(broker): Caller) -> Result<Response, ApiError> {
    let alone = || ApiError::not_found("this broker is not part of a cluster");
    Ok(reply(
        StatusCode::OK,
        &broker.replication().ok_or_else(alone)?,
    ))
}
