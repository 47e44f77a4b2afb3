//! The console's files. They hold no data, so they need no token.

use crate::pipeline::Response;

const SCRIPT: &str = "text/javascript";

pub fn file(path: &str) -> Option<Response> {
    let (media_type, content) = match path {
        "" => ("text/html", include_str!("console/index.html")),
        "/console/icon.svg" => ("image/svg+xml", include_str!("console/icon.svg")),
        "/console/style.css" => ("text/css", include_str!("console/style.css")),
        "/console/agents.js" => (SCRIPT, include_str!("console/agents.js")),
        "/console/api.js" => (SCRIPT, include_str!("console/api.js")),
        "/console/calls.js" => (SCRIPT, include_str!("console/calls.js")),
        "/console/charts.js" => (SCRIPT, include_str!("console/charts.js")),
        "/console/dom.js" => (SCRIPT, include_str!("console/dom.js")),
        "/console/explain.js" => (SCRIPT, include_str!("console/explain.js")),
        "/console/format.js" => (SCRIPT, include_str!("console/format.js")),
        "/console/main.js" => (SCRIPT, include_str!("console/main.js")),
        "/console/node.js" => (SCRIPT, include_str!("console/node.js")),
        "/console/rates.js" => (SCRIPT, include_str!("console/rates.js")),
        _ => return None,
    };
    Some(Response::new(200, content).with("content-type", format_args!("{media_type}; charset=utf-8")))
}
