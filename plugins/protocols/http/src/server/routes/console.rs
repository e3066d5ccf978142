//! The console's files, which are part of the binary.

use std::sync::Arc;

use axum::Router;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hyper::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};

use crate::server::App;

/// The page can reach only its own origin, cannot be framed, and cannot turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// Each file's path, media type and text.
macro_rules! embed {
    ($($media_type:literal: [$($file:literal),* $(,)?]),* $(,)?) => {
        &[$($((
            concat!("/console/", $file),
            $media_type,
            include_str!(concat!("../../../console/", $file)),
        )),*),*]
    };
}

const PAGE: &str = include_str!("../../../console/index.html");
const FILES: &[(&str, &str, &str)] = embed! {
    "image/svg+xml": ["icon.svg"],
    "text/css; charset=utf-8": ["style/base.css", "style/dialog.css", "style/parts.css", "style/route.css"],
    "text/javascript; charset=utf-8": [
        "dialogs/bindings.js",
        "dialogs/messages.js",
        "dialogs/named.js",
        "dialogs/topology.js",
        "lib/api.js",
        "lib/dom.js",
        "lib/format.js",
        "lib/history.js",
        "lib/place.js",
        "lib/poller.js",
        "main.js",
        "pages/bridges.js",
        "pages/cluster.js",
        "pages/connections.js",
        "pages/consumers.js",
        "pages/exchange.js",
        "pages/exchanges.js",
        "pages/overview.js",
        "pages/policies.js",
        "pages/queue.js",
        "pages/queues.js",
        "pages/users.js",
        "pages/vhosts.js",
        "parts/bindings.js",
        "parts/bits.js",
        "parts/chart.js",
        "parts/consumers.js",
        "parts/dialog.js",
        "parts/form.js",
        "parts/frame.js",
        "parts/messages.js",
        "parts/outcome.js",
        "parts/pager.js",
        "parts/table.js",
        "parts/traffic.js",
        "parts/vhosts.js",
        "route/picker.js",
        "route/picture.js",
        "route/tracer.js",
        "route/tree.js",
        "route/verdict.js",
    ],
};

pub(super) fn router() -> Router<Arc<App>> {
    files().fold(Router::new(), |routes, (path, media_type, text)| {
        routes.route(path, get(async move || respond(media_type, text)))
    })
}

pub(super) fn console_file(wanted: &str) -> Option<Response> {
    files()
        .find(|(path, ..)| *path == wanted)
        .map(|(_, media_type, text)| respond(media_type, text))
}

fn files() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    FILES
        .iter()
        .copied()
        .chain([("/", "text/html; charset=utf-8", PAGE)])
}

fn respond(media_type: &'static str, text: &'static str) -> Response {
    let headers = [
        (CONTENT_TYPE, media_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
        // After an upgrade, a browser must not mix cached modules with new ones.
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}
