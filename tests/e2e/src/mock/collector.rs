//! An OTLP/HTTP collector.

use std::collections::BTreeMap;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::trace::v1 as proto;
use prost::Message;

use super::{MockServer, Reply};
use crate::eventually;

pub struct Collector {
    pub server: MockServer,
}

/// Ids are in hex, and only string attributes are kept.
#[derive(Debug)]
pub struct Span {
    pub trace_id: String,
    pub id: String,
    pub parent: String,
    pub attributes: BTreeMap<String, String>,
}

impl Collector {
    pub fn start() -> Self {
        Self {
            server: MockServer::start(|_| {
                Reply::status(200).header("content-type", "application/x-protobuf")
            }),
        }
    }

    pub fn spans(&self) -> Vec<Span> {
        (self.server.received().into_iter())
            .filter(|request| request.path == "/v1/traces")
            .flat_map(|request| ExportTraceServiceRequest::decode(request.body).unwrap().resource_spans)
            .flat_map(|resource| resource.scope_spans)
            .flat_map(|scope| scope.spans)
            .map(Span::from)
            .collect()
    }

    /// Waits for a span of this trace.
    pub async fn span(&self, trace_id: &str) -> Span {
        eventually("a span", async || self.spans().into_iter().find(|span| span.trace_id == trace_id)).await
    }
}

impl From<proto::Span> for Span {
    fn from(span: proto::Span) -> Self {
        let strings = span.attributes.into_iter().filter_map(|attribute| match attribute.value?.value? {
            Value::StringValue(text) => Some((attribute.key, text)),
            _ => None,
        });
        Self {
            trace_id: hex::encode(span.trace_id),
            id: hex::encode(span.span_id),
            parent: hex::encode(span.parent_span_id),
            attributes: strings.collect(),
        }
    }
}
