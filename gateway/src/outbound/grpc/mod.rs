//! A call to a gRPC agent. It takes the JSON request that an HTTP agent would get, and gives back such an
//! agent's response, so the pipeline sees no protobuf.

mod outcome;
mod request;
mod response;

use std::time::Duration;

use http::{HeaderName, HeaderValue};

pub use self::response::Body;
use self::response::{End, Reader};
use super::{
    Failure, Outcome, body,
    http::{Request, http2},
};
use crate::{
    base::{budget::Lease, refusal::Reason},
    directory::{Agent, Replica},
    policy::Limits,
    wire::{
        Dialect, Operation,
        grpc::{self, Code, Method, Status, Version},
        head::Head,
        headers::{push_header_line, without},
    },
};

/// A gRPC server holds its headers back until the first event, which a quiet task may not have for long. After
/// this time a subscription opens without them, so that its client gets keepalives and can be seen to leave.
const SUBSCRIPTION_WAIT: Duration = Duration::from_secs(1);

pub struct Call<'a> {
    pub agent: &'a Agent,
    pub replica: &'a Replica,
    pub dialect: Dialect,
    pub operation: Operation,
    pub limits: &'a Limits,
}

pub async fn send(call: Call<'_>, json: &Request, mut lease: Lease) -> Result<(Head, body::Body), Failure> {
    let (origin, settings) = (&call.replica.origin, &call.agent.settings);
    let method = Version::of(call.dialect).and_then(|version| Method::new(version, call.operation));
    let method = method.ok_or_else(|| {
        let (name, operation) = (&call.agent.name, call.operation.name());
        Failure::Unsendable(
            Reason::UnsupportedOperation.because(format!("the gRPC of `{name}` has no {operation}")),
        )
    })?;
    let (mut request, id) = request::transcode(method, http2::Request::of(json, origin)?, &mut lease).await?;
    // A stream may outlast the timeout, which there is one of silence.
    if !call.operation.is_stream() {
        let deadline = HeaderValue::try_from(grpc::timeout::write(settings.timeout.0)).ok();
        request.head.headers.extend(deadline.map(|it| (HeaderName::from_static(grpc::timeout::HEADER), it)));
    }
    request.head_wait = (call.operation == Operation::Subscribe).then_some(SUBSCRIPTION_WAIT);
    let http2::Sent::Answered(head, stream) =
        http2::send(origin, move || Ok(request.clone()), settings).await?
    else {
        return Err(Failure::NotSent("it does not offer HTTP/2".into()));
    };
    let _ = lease.resize(0);

    let status = stream.headers().and_then(Status::read);
    let has_status = status.is_some();
    if head.status >= 300 && !has_status {
        // A proxy has answered in HTTP, and is judged as in HTTP.
        return Ok((head, body::Body::Http2(stream)));
    }
    let kind =
        stream.headers().map(|headers| headers.get("content-type").map_or(&b""[..], |it| it.as_bytes()));
    if !has_status && kind.is_some_and(|kind| !grpc::is_grpc(kind)) {
        return Err(Failure::Broken("its answer is not gRPC".into()));
    }
    let is_stream = call.operation.is_stream() && status.is_none_or(|status| status.code == Code::Ok);
    let reader = Box::new(Reader::new(stream, method, id, &call, is_stream, lease));
    let headers = without(&head.headers, |name| name.starts_with(b"grpc-") || name == b"content-type");
    let (head, body) = match is_stream {
        true => (Head { headers: headers.into(), is_event_stream: true, ..head }, Body::Events(reader)),
        false => read_whole(&call, reader, headers).await?,
    };
    Ok((head, body::Body::Grpc(Box::new(body))))
}

/// The status comes last, so the head must wait for all of the answer.
async fn read_whole(
    call: &Call<'_>,
    mut reader: Box<Reader>,
    mut headers: Vec<u8>,
) -> Result<(Head, Body), Failure> {
    let message = reader.message().await?;
    let End { status, trailers, outcome, error, was_retried } = reader.end().await?;
    if was_retried && call.operation.is_message() {
        call.replica.warn_of_retries(call.agent);
    }
    let (http_status, json) = match (outcome, error, message) {
        (_, None, Some(message)) => (200, message),
        (_, None, None) => return Err(Failure::Broken("it ended the call with no message".into())),
        (Outcome::Unknown, ..) => return Err(lost(call.agent, &status)),
        (Outcome::NotRun { try_another: true }, Some(error), _) if error.named.is_none() => {
            return Err(Failure::NotSent(describe(&status)));
        }
        (_, Some(error), _) => (error.http_status, error.body),
    };
    // Some SDKs list the extensions that they activated last.
    for (name, value) in trailers.iter().filter(|(name, _)| name.as_str().ends_with("a2a-extensions")) {
        push_header_line(&mut headers, name.as_str().as_bytes(), value.as_bytes());
    }
    let head =
        Head::new(http_status, std::iter::empty()).map_err(|error| Failure::Broken(error.to_string()))?;
    Ok((
        Head { headers: headers.into(), ..head },
        Body::Whole { json: Some((json, reader.into_lease())), outcome },
    ))
}

/// Only what a dead replica causes counts against its health. Any client can cause RESOURCE_EXHAUSTED.
fn lost(agent: &Agent, status: &Status) -> Failure {
    let cause = format!("`{}`: {}, so the call may have run", agent.name, describe(status));
    match status.code {
        Code::Unavailable => Failure::Broken(describe(status)),
        Code::DeadlineExceeded => Failure::Unusable(Reason::AgentTimeout.because(cause)),
        _ => Failure::Unusable(Reason::AgentFailed.because(cause)),
    }
}

fn describe(status: &Status) -> String {
    let message = &status.message[..status.message.floor_char_boundary(200)];
    format!("it, or a proxy before it, answered {} {message:?}", status.code.name())
}
