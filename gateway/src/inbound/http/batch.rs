//! JSON-RPC batches. Agents refuse them, so each call goes through the pipeline on its own.

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use crate::{
    base::refusal::{Reason, Refusal},
    inbound::incoming::{Incoming, Sender},
    pipeline::{self, Reply, Responder, Response},
    telemetry::{Report, Trace},
    wire::{
        Dialect, address,
        call::Container,
        decode::{self, ReplyTo},
        json::{Document, LARGE},
        path::{Binding, Scope},
    },
};

struct Batch<'a> {
    incoming: &'a Incoming<'a>,
    scope: &'a Scope,
    sender: &'a Sender,
    trace: Trace,
}

pub async fn run(
    incoming: &Incoming<'_>,
    scope: &Scope,
    sender: &Sender,
    trace: Trace,
    bodies: &[Bytes],
) -> Result<Response, Refusal> {
    let batch = Batch { incoming, scope, sender, trace };
    // Unordered, so that one slow call does not keep the rest from starting.
    let calls =
        stream::iter(0..bodies.len()).map(|position| batch.answer(position, bodies[position].clone()));
    let mut answers: Vec<_> =
        calls.buffer_unordered(incoming.snapshot.policy.limits.batch_parallel).collect().await;
    answers.sort_unstable_by_key(|(position, _)| *position);

    let (mut parts, mut lease) = (Vec::new(), incoming.lease().for_answer());
    for answer in answers.into_iter().filter_map(|(_, answer)| answer) {
        parts.push(answer.body);
        answer.lease.into_iter().for_each(|part| lease.absorb(part));
    }
    // Each part is freed once it has been copied.
    let Some(largest) = parts.iter().map(Bytes::len).max() else { return Ok(Response::new(204, "")) };
    let length = 1 + parts.iter().map(|part| part.len() + 1).sum::<usize>();
    let join = move || {
        let mut body = Vec::with_capacity(length);
        for part in parts {
            body.push(if body.is_empty() { b'[' } else { b',' });
            body.extend_from_slice(&part);
        }
        body.push(b']');
        Ok(body)
    };
    let body = lease.offload((length > LARGE).then_some(largest), join).await?;
    Response::new(200, body).counted(lease).await
}

impl Batch<'_> {
    /// A notification has no answer.
    async fn answer(&self, position: usize, body: Bytes) -> (usize, Option<Response>) {
        let mut report = Report::new(self.trace.sibling(), self.incoming.source.address);
        (report.caller, report.request_bytes) = (Some(self.sender.caller.name.clone()), body.len());
        let (mut reply_to, mut is_notification) = (ReplyTo { dialect: Dialect::Rpc1, id: None }, false);
        let answered = self.call(position, body, &mut reply_to, &mut is_notification, &mut report).await;
        if !reply_to.dialect.is_rpc() {
            reply_to.dialect = Dialect::Rpc1;
        }
        let response =
            answered.unwrap_or_else(|refusal| self.incoming.refuse(refusal, &reply_to, &mut report));
        (report.status, report.response_bytes) = (response.status, response.body.len());
        self.incoming.finish(&report);
        (position, (!is_notification).then_some(response))
    }

    async fn call(
        &self,
        position: usize,
        body: Bytes,
        reply_to: &mut ReplyTo,
        is_notification: &mut bool,
        report: &mut Report,
    ) -> Result<Response, Refusal> {
        let Self { incoming, scope, sender, .. } = *self;
        let mut call =
            decode::decode_one(&Binding::Rpc, body, &incoming.snapshot.policy.limits.decoding(), reply_to)?;
        if !call.dialect.is_rpc() {
            return Err(Reason::InvalidRequest.because("a batch holds only JSON-RPC calls"));
        }
        *is_notification = call.is_notification;
        let (addressed, mut lease) = (address::take(scope, &mut call)?, incoming.lease());
        if addressed.is_some() {
            lease.reserve(call.body.len()).await?;
        }
        let (scope, call) = (addressed.as_ref().unwrap_or(scope), &call);
        let request = incoming.request(scope, call, sender, Container::Batch(position), report.trace);
        match pipeline::run(&request, &mut Responder::new(report)).await? {
            Reply::Whole(response) if call.is_notification => Ok(Response { lease: None, ..response }),
            Reply::Whole(response) if is_rpc_response(&response.body) => hold(response).await,
            Reply::Whole(Response { status, .. }) => Err(Reason::InvalidAgentResponse
                .because(format!("the agent answered HTTP {status}, not JSON-RPC"))),
            _ => Err(Reason::InvalidAgentResponse.because("the agent gave no answer")),
        }
    }
}

/// An answer waits for the rest of its batch, which may need the overdraft.
async fn hold(mut response: Response) -> Result<Response, Refusal> {
    let Some(lease) = &mut response.lease else { return Ok(response) };
    let cause = "the call has run, and its answer does not fit in the batch (limits.body_memory): send it again alone";
    lease.repay().await.map_err(|full| Refusal { cause: cause.into(), ..full }).map(|()| response)
}

fn is_rpc_response(body: &[u8]) -> bool {
    Document::skim(body).is_ok_and(|document| document.root().get("jsonrpc").is_some())
}
