//! Runs a skill for an envelope: the verb is the skill, the payload its parameters.

use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};
use time::OffsetDateTime;

use crate::envelope::{Envelope, EnvelopeError};
use crate::signing::Key;
use crate::{Agent, Answer, Call, Progress, Stop};

pub(super) struct Service<A> {
    pub agent: Arc<A>,
    pub key: Option<Key>,
}

pub(super) async fn handle<A: Agent>(
    State(service): State<Arc<Service<A>>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, EnvelopeError> {
    let mut request = Envelope::open(&body, service.key.as_ref(), OffsetDateTime::now_utc())?;
    let call = Call {
        message_id: request.message_id.clone(),
        skill: Some(request.verb.clone()),
        parameters: std::mem::take(&mut request.payload),
        headers,
        ..Call::default()
    };
    // Spawned, so that a client that hangs up does not stop a skill half way.
    let agent = service.agent.clone();
    let outcome = tokio::spawn(async move {
        agent.before_run(&call)?;
        agent.run(call, &Progress::unobserved()).await
    })
    .await;
    let (status, payload) = payload_of(outcome.unwrap_or_else(|error| Err(Stop::failed("internal", error))));

    let mut reply = request.reply(payload);
    if let Some(key) = &service.key {
        reply.sign(key)?;
    }
    Ok((status, Json(reply)).into_response())
}

fn payload_of(outcome: Result<Answer, Stop>) -> (StatusCode, Map<String, Value>) {
    let (status, field, value) = match outcome {
        Ok(Answer { data: Value::Object(payload), .. }) => return (StatusCode::OK, payload),
        Ok(Answer { data, .. }) => (StatusCode::OK, "result", data),
        Err(Stop::Rejected(problem)) => (StatusCode::UNPROCESSABLE_ENTITY, "error", json!(problem)),
        Err(Stop::Failed(problem)) => (StatusCode::INTERNAL_SERVER_ERROR, "error", json!(problem)),
        Err(Stop::InputRequired(question)) => {
            return payload_of(Err(Stop::rejected("input_required", question)));
        }
        Err(Stop::Canceled) => return payload_of(Err(Stop::failed("canceled", "the call was canceled"))),
    };
    (status, Map::from_iter([(field.to_owned(), value)]))
}

impl IntoResponse for EnvelopeError {
    fn into_response(self) -> Response {
        let (status, reason) = match self {
            Self::Malformed(_) => (StatusCode::BAD_REQUEST, "malformed_envelope"),
            Self::BadSignature => (StatusCode::UNAUTHORIZED, "bad_signature"),
            Self::Stale => (StatusCode::UNAUTHORIZED, "stale_signature"),
        };
        (status, Json(json!({"error": {"reason": reason, "message": self.to_string()}}))).into_response()
    }
}
