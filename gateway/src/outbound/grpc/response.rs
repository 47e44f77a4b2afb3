//! A gRPC response, read as JSON.

use std::{
    io,
    time::{Duration, Instant},
};

use bytes::Bytes;
use http::HeaderMap;
use tokio::time::timeout;

use super::{Call, describe, outcome::Evidence};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    outbound::{Failure, Outcome, http::http2},
    policy,
    wire::{
        grpc::{Code, Deframer, Encoding, Frame, FrameError, Method, Status, Version, agent},
        sse,
    },
};

/// A message whose JSON is no larger is transcoded at once, and not counted meanwhile.
const SMALL: usize = 64 << 10;

pub enum Body {
    Whole {
        json: Option<(Bytes, Lease)>,
        outcome: Outcome,
    },
    /// As server-sent events.
    Events(Box<Reader>),
}

pub struct Reader {
    stream: Box<http2::Stream>,
    frames: Deframer,
    method: &'static Method,
    id: Option<Bytes>,
    not_run: policy::NotRun,
    /// Of one message: as it comes, decompressed, and as JSON.
    most: usize,
    /// A stream is timed by its relay.
    time_left: Option<Duration>,
    lease: Lease,
    had_message: bool,
    /// Known at the end.
    outcome: Option<Outcome>,
}

pub struct End {
    pub status: Status,
    pub trailers: HeaderMap,
    pub outcome: Outcome,
    /// `None` if the status is OK.
    pub error: Option<agent::Failure>,
    pub was_retried: bool,
}

impl Body {
    pub fn outcome(&self) -> Option<Outcome> {
        match self {
            Self::Whole { outcome, .. } => Some(*outcome),
            Self::Events(reader) => reader.outcome,
        }
    }

    /// With the lease that counts it.
    pub fn take_whole(&mut self) -> Option<(Bytes, Lease)> {
        if let Self::Whole { json, .. } = self { json.take() } else { None }
    }

    /// One event at a time, since each may be far larger than it came. The caller counts what it gets.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        match self {
            Self::Whole { json, .. } => Ok(json.take().map(|(json, _lease)| json)),
            Self::Events(reader) => reader.event().await.map_err(|failure| match failure {
                Failure::NotSent(cause) | Failure::Broken(cause) => io::Error::other(cause),
                Failure::TimedOut => io::ErrorKind::TimedOut.into(),
                Failure::Unsendable(refusal) | Failure::Unusable(refusal) => io::Error::other(refusal),
            }),
        }
    }
}

impl Reader {
    pub fn new(
        stream: Box<http2::Stream>,
        method: &'static Method,
        id: Option<Bytes>,
        call: &Call<'_>,
        is_stream: bool,
        lease: Lease,
    ) -> Self {
        let settings = &call.agent.settings;
        let most = if is_stream { call.limits.max_event.0 } else { call.limits.max_answer.0 };
        Self {
            stream,
            frames: Deframer::new(most),
            method,
            id,
            not_run: settings.not_run.clone(),
            most,
            time_left: (!is_stream).then_some(settings.timeout.0),
            // The answer to a read can be asked for again.
            lease: if call.operation.only_reads() && !is_stream { lease } else { lease.for_answer() },
            had_message: false,
            outcome: None,
        }
    }

    pub fn into_lease(self) -> Lease {
        self.lease
    }

    /// The next message as JSON, which the lease then holds.
    pub async fn message(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(frame) = self.frame().await? else { return Ok(None) };
        self.had_message = true;
        let json = self.transcode(frame).await.map_err(|refusal| self.unusable(refusal))?;
        self.lease.reserve(json.len()).await.map_err(Failure::Unusable)?;
        Ok(Some(json))
    }

    /// Reads the status, which must come next.
    pub async fn end(&mut self) -> Result<End, Failure> {
        if self.frames.pending() > 0 || wait(&mut self.time_left, self.stream.next()).await?.is_some() {
            return Err(Failure::Broken("it sent more than one message".into()));
        }
        let trailers = wait(&mut self.time_left, self.stream.trailers()).await?;
        let headers = self.stream.headers().unwrap_or(&trailers);
        let status = Status::read(&trailers).or_else(|| Status::read(headers));
        let status = status.ok_or_else(|| Failure::Broken("it ended the call with no gRPC status".into()))?;
        let error =
            (status.code != Code::Ok).then(|| agent::read_error(self.method, self.id.as_deref(), &status));
        let named = error.as_ref().and_then(|error| error.named);
        let evidence = Evidence { status: &status, named, headers, had_message: self.had_message };
        let (outcome, was_retried) = (evidence.outcome(&self.not_run), evidence.was_retried());
        self.outcome = Some(outcome);
        Ok(End { status, trailers, outcome, error, was_retried })
    }

    async fn event(&mut self) -> Result<Option<Bytes>, Failure> {
        if self.outcome.is_some() {
            return Ok(None);
        }
        let (json, is_error) = match self.message().await? {
            Some(json) => (json, false),
            None => match self.end().await? {
                End { error: None, .. } => return Ok(None),
                End { outcome: Outcome::Unknown, status, .. } => {
                    return Err(Failure::Broken(describe(&status)));
                }
                End { error: Some(error), .. } => (error.body, true),
            },
        };
        let mut event = Vec::new();
        sse::write_event(&json, is_error && self.method.version == Version::V03, &mut event);
        // The caller's lease takes over, and may need the overdraft.
        let _ = self.lease.resize(0);
        Ok(Some(event.into()))
    }

    async fn frame(&mut self) -> Result<Option<Frame>, Failure> {
        loop {
            if let Some(frame) = self.frames.next_frame().map_err(|error| self.unusable(error.in_answer()))? {
                if self.frames.pending() == 0 {
                    // An idle stream holds no buffer.
                    self.frames = Deframer::new(self.most);
                }
                return Ok(Some(frame));
            }
            self.lease.reserve(self.frames.pending()).await.map_err(Failure::Unusable)?;
            match wait(&mut self.time_left, self.stream.next()).await? {
                Some(piece) => self.frames.push(&piece),
                None if self.frames.pending() == 0 => return Ok(None),
                None => return Err(Failure::Broken("it ended the call inside a message".into())),
            }
        }
    }

    /// Nothing tells how large the JSON will be, so it gets a likely room first, and more only if it needs it.
    async fn transcode(&mut self, frame: Frame) -> Result<Bytes, Refusal> {
        let named = self.stream.headers().and_then(|headers| headers.get(Encoding::HEADER));
        let encoding = Encoding::named(named.map(|name| name.as_bytes()).filter(|_| frame.is_compressed));
        let encoding = encoding.map_err(FrameError::in_answer)?;
        let mut room = SMALL.max(frame.bytes.len() / 2 * 3).min(self.most);
        loop {
            let (frame, method, id) = (frame.clone(), self.method, self.id.clone());
            // The JSON, as much again for scratch, and the message once it is decompressed.
            let needed = (room > SMALL).then(|| room.saturating_mul(2 + usize::from(frame.is_compressed)));
            let held = self.lease.size();
            let work = move || {
                let protobuf = frame.open(encoding, room).map_err(FrameError::in_answer)?;
                agent::read_answer(method, id.as_deref(), &protobuf, room)
            };
            match self.lease.offload(needed, work).await {
                Err(refusal) if refusal.reason == Reason::AnswerTooLarge && room < self.most => {
                    let _ = self.lease.resize(held);
                    room = room.saturating_mul(4).min(self.most);
                }
                done => return done,
            }
        }
    }

    fn unusable(&self, mut refusal: Refusal) -> Failure {
        if refusal.reason == Reason::AnswerTooLarge {
            let is_stream = self.method.operation.is_stream();
            refusal.cause += if is_stream { " (limits.max_event)" } else { " (limits.max_answer)" };
        }
        Failure::Unusable(refusal)
    }
}

/// Only a wait for the agent is held against its time, and not one for memory.
async fn wait<T>(
    time_left: &mut Option<Duration>,
    read: impl Future<Output = io::Result<T>>,
) -> Result<T, Failure> {
    let started = Instant::now();
    let read = timeout(time_left.unwrap_or(Duration::MAX), read).await.map_err(|_| Failure::TimedOut)?;
    *time_left = time_left.map(|left| left.saturating_sub(started.elapsed()));
    read.map_err(|error| Failure::Broken(error.to_string()))
}
