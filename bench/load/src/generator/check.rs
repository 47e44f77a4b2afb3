//! Whether an answer is the upstream's successful answer to this very request.

use anyhow::{Result, bail};
use memchr::memmem::{self, Finder};

use super::options::{Auth, Call};

pub struct Check {
    success: Finder<'static>,
    has_call_id: bool,
    events: Option<usize>,
}

impl Check {
    pub fn new(auth: Auth, call: Call, events: usize) -> Self {
        let (success, events) = match (auth, call) {
            (Auth::SignedEnvelope, _) => (r#""total":"129.90""#, None),
            (_, Call::Send) => (r#""TASK_STATE_COMPLETED""#, None),
            (_, Call::LegacySend) => (r#""completed""#, None),
            (_, Call::Stream) => (r#""TASK_STATE_COMPLETED""#, Some(events)),
            (_, Call::Hold) => (r#""TASK_STATE_WORKING""#, Some(1)),
        };
        Self { success: Finder::new(success), has_call_id: auth != Auth::SignedEnvelope, events }
    }

    pub fn verify(&self, status: u16, body: &[u8], message_id: &[u8], call_id: &[u8]) -> Result<()> {
        let fault = if status != 200 {
            "is no success"
        } else if self.success.find(body).is_none() {
            "is not in the expected state"
        } else if memmem::find(body, message_id).is_none() {
            "is for another message"
        } else if self.has_call_id && memmem::find(body, call_id).is_none() {
            "has another JSON-RPC id"
        } else if self.events.is_some_and(|events| memmem::find_iter(body, "data:").count() != events) {
            "has the wrong number of events"
        } else {
            return Ok(());
        };
        bail!("an answer {fault}: HTTP {status} {}", String::from_utf8_lossy(&body[..body.len().min(600)]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANSWER: &str = r#"{"id":1000000001,"state":"TASK_STATE_COMPLETED","inReplyTo":"m-1"}"#;

    fn verify(call: Call, status: u16, body: &str) -> Result<()> {
        Check::new(Auth::Jwt, call, 2).verify(status, body.as_bytes(), b"m-1", b"1000000001")
    }

    #[test]
    fn only_the_completed_answer_to_this_call_passes() {
        assert!(verify(Call::Send, 200, ANSWER).is_ok());
        assert!(verify(Call::Send, 429, ANSWER).is_err());
        for (right, wrong) in [("COMPLETED", "FAILED"), ("m-1", "m-2"), ("1000000001", "1000000002")] {
            assert!(verify(Call::Send, 200, &ANSWER.replace(right, wrong)).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_stream_that_lost_an_event_fails() {
        let event = format!("data: {ANSWER}\n\n");
        assert!(verify(Call::Stream, 200, &event.repeat(2)).is_ok());
        assert!(verify(Call::Stream, 200, &event).is_err());
    }
}
