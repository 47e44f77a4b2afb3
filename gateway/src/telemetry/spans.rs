//! A server span for each sampled call, exported over OTLP/HTTP.

use std::{
    env,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use opentelemetry::{
    InstrumentationScope, KeyValue,
    trace::{SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId, TraceState},
};
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{
        BatchConfigBuilder, BatchSpanProcessor, SpanData, SpanEvents, SpanExporter, SpanLinks, SpanProcessor,
    },
};

use super::{Dedup, Report, entry::Entry, sinks::http_client, spool::Losses};
use crate::{
    net::Egress,
    policy::HttpUrl,
    wire::{Dialect, TaskState},
};

pub const SINK: &str = "spans";
const SERVICE: &str = "a2a-gateway";
const MAX_QUEUED: usize = 8192;
const INTERVAL: Duration = Duration::from_millis(500);

pub struct Spans {
    processor: BatchSpanProcessor,
    queue: Arc<Queue>,
}

/// The processor does not tell what it drops, so its queue is measured here and never allowed to fill.
#[derive(Debug)]
struct Queue {
    length: AtomicUsize,
    losses: Losses,
}

impl Spans {
    pub fn start(endpoint: &HttpUrl, egress: &Egress) -> Result<Self, String> {
        let unusable = |error: String| format!("cannot set up the OTLP exporter: {error}");
        let mut url = endpoint.0.clone();
        if url.path() == "/" {
            url.set_path("/v1/traces");
        }
        let otlp = opentelemetry_otlp::SpanExporter::builder()
            .with_http()
            .with_protocol(Protocol::HttpBinary)
            .with_http_client(http_client(&url, egress).map_err(unusable)?)
            .with_endpoint(url)
            .build()
            .map_err(|error| unusable(error.to_string()))?;
        let queue = Arc::new(Queue { length: AtomicUsize::new(0), losses: Losses::new(SINK) });
        let config =
            BatchConfigBuilder::default().with_max_queue_size(MAX_QUEUED).with_scheduled_delay(INTERVAL);
        let mut processor = BatchSpanProcessor::new(Exporter { otlp, queue: queue.clone() }, config.build());
        let service = env::var("OTEL_SERVICE_NAME").ok().filter(|name| !name.is_empty());
        let resource = Resource::builder()
            .with_service_name(service.unwrap_or_else(|| SERVICE.into()))
            .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
        processor.set_resource(&resource.build());
        Ok(Self { processor, queue })
    }

    pub fn export(&self, entry: &Entry, report: &Report) {
        if self.queue.length.fetch_add(1, Relaxed) < MAX_QUEUED {
            self.processor.on_end(span(entry, report));
        } else {
            self.queue.length.fetch_sub(1, Relaxed);
            self.queue.losses.add(1);
        }
    }

    pub fn dropped(&self) -> u64 {
        self.queue.losses.count()
    }

    pub fn shutdown(&self, patience: Duration) {
        if let Err(error) = self.processor.shutdown_with_timeout(patience) {
            tracing::warn!(%error, "the last spans were not exported");
        }
    }
}

#[derive(Debug)]
struct Exporter {
    otlp: opentelemetry_otlp::SpanExporter,
    queue: Arc<Queue>,
}

impl SpanExporter for Exporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len();
        self.queue.length.fetch_sub(spans, Relaxed);
        let outcome = self.otlp.export(batch).await;
        self.queue.losses.note(&outcome, spans);
        outcome
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.otlp.set_resource(resource);
    }
}

fn span(entry: &Entry, report: &Report) -> SpanData {
    let (trace, facts) = (&report.trace, &entry.facts);
    SpanData {
        span_context: SpanContext::new(
            TraceId::from_bytes(trace.trace_id),
            SpanId::from_bytes(trace.span_id),
            TraceFlags::new(trace.flags),
            false,
            TraceState::NONE,
        ),
        parent_span_id: trace.parent_id.map_or(SpanId::INVALID, SpanId::from_bytes),
        parent_span_is_remote: trace.is_continued(),
        span_kind: SpanKind::Server,
        name: report.verb_name().unwrap_or("HTTP").to_owned().into(),
        start_time: facts.ended - facts.duration,
        end_time: facts.ended,
        attributes: attributes(entry, report),
        dropped_attributes_count: 0,
        events: SpanEvents::default(),
        links: SpanLinks::default(),
        status: report.failure().map_or(Status::Unset, Status::error),
        instrumentation_scope: InstrumentationScope::builder(SERVICE).build(),
    }
}

fn attributes(entry: &Entry, report: &Report) -> Vec<KeyValue> {
    let agent_error = report.agent_error.map(|code| code.to_string());
    let texts = [
        ("http.request.method", Some(entry.method())),
        ("url.path", Some(entry.path())),
        ("a2a.method.name", report.verb_name()),
        ("a2a.protocol.version", report.dialect.and_then(Dialect::version)),
        ("a2a.message.id", report.message_id.as_deref()),
        ("a2a.task.id", report.task.as_deref()),
        ("a2a.task.state", report.state.map(TaskState::name)),
        ("gen_ai.conversation.id", report.context.as_deref()),
        ("gen_ai.agent.name", report.agent.as_deref()),
        ("a2a.gateway.caller", report.caller.as_deref()),
        ("a2a.gateway.skill", report.skill.as_deref()),
        ("a2a.gateway.replica", report.replica.as_deref()),
        ("a2a.gateway.route", report.route),
        ("a2a.gateway.dedup", report.dedup.map(Dedup::name)),
        ("error.type", report.failure()),
        ("rpc.response.status_code", agent_error.as_deref()),
    ];
    let texts = texts.into_iter().filter_map(|(key, text)| Some(KeyValue::new(key, text?.to_owned())));
    texts.chain([KeyValue::new("http.response.status_code", i64::from(report.status))]).collect()
}
