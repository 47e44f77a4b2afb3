//! What an agent said: kept as bytes, and read only for the ids in it.

use std::{ops::Range, sync::Arc};

use bytes::{Buf, BufMut, Bytes};

use super::{
    Dialect, Operation, TaskState,
    call::{ContextId, TaskId},
    headers::{header_lines, without},
    json::{self, Document, Fields, Json},
    timestamp,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Answer {
    /// The agent's.
    pub dialect: Dialect,
    pub status: u16,
    /// Those that go on to the client, as `name:value\n` lines. Without a content type, it is JSON.
    pub headers: Bytes,
    pub content: Content,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Whole(Payload),
    /// The data of each event of a stream.
    Events(Vec<Payload>),
}

/// A body, or the data of an event.
#[derive(Debug, Clone, PartialEq)]
pub struct Payload {
    pub bytes: Bytes,
    /// Where the JSON-RPC id is. Empty just inside the brace where it is missing, and at 0 where none belongs.
    pub id: Range<u32>,
}

impl Payload {
    pub fn opaque(bytes: Bytes) -> Self {
        Self { bytes, id: 0..0 }
    }

    /// The same bytes as the answer to the JSON-RPC request `id`.
    pub fn with_id(&self, id: Option<&[u8]>) -> Bytes {
        let (start, end) = (self.id.start as usize, self.id.end as usize);
        let (before, after, id) = (&self.bytes[..start], &self.bytes[end..], id.unwrap_or(b"null"));
        match start {
            0 => self.bytes.clone(),
            _ if start == end => [before, br#""id":"#, id, b",", after].concat().into(),
            _ => [before, id, after].concat().into(),
        }
    }
}

/// What a body or an event tells about a task.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Summary {
    pub task: Option<TaskId>,
    pub context: Option<ContextId>,
    pub state: Option<TaskState>,
    /// It is the task itself, not an update or a message.
    pub is_task: bool,
    pub is_message: bool,
    /// A 1.0 client could not read it as it is.
    pub is_nonstandard: bool,
    /// It starts as JSON, and is none.
    pub is_malformed: bool,
    /// Unix milliseconds: the time of the status in an answer to `GetTask`.
    pub status_time: Option<u64>,
    /// The stream may end here: a message, an error, or an event marked `final`.
    pub is_last: bool,
    /// A JSON-RPC error's code, or a REST error's status.
    pub error: Option<i64>,
}

/// Reads any dialect. What is not JSON passes unread.
pub fn observe(bytes: Bytes, dialect: Dialect, operation: Operation) -> (Payload, Summary) {
    const RESPONSE: Fields<2> = Fields::new(["result", "error"]);
    let skipped = if bytes.starts_with(json::BYTE_ORDER_MARK) { json::BYTE_ORDER_MARK.len() } else { 0 };
    let Ok(document) = Document::skim(&bytes[skipped..]) else {
        let is_malformed = bytes[skipped..].trim_ascii_start().starts_with(b"{");
        return (Payload::opaque(bytes), Summary { is_malformed, ..Summary::default() });
    };
    let root = document.root();
    let [result, error] = RESPONSE.find(root);
    let tells_of_task =
        dialect.version().is_some() && !operation.is_push() && operation != Operation::ExtendedCard;
    let summary = match error {
        Some(error) => {
            let code = error.get("code").and_then(|code| code.raw().parse().ok());
            Summary { error: code.or(Some(0)), is_last: true, ..Summary::default() }
        }
        None if tells_of_task => summarize(result.unwrap_or(root), operation),
        None => Summary::default(),
    };
    let is_response = dialect.is_rpc() && root.member("result").or_else(|| root.member("error")).is_some();
    let id = is_response.then(|| match root.member("id") {
        Some(id) => id.span(),
        None => root.span().start + 1..root.span().start + 1,
    });
    let id = id.map_or(0..0, |id| (id.start + skipped) as u32..(id.end + skipped) as u32);
    (Payload { bytes, id }, summary)
}

fn summarize(result: Json<'_>, operation: Operation) -> Summary {
    const OUTER: Fields<7> =
        Fields::new(["status", "artifact", "role", "task", "statusUpdate", "artifactUpdate", "message"]);
    const OBJECT: Fields<7> =
        Fields::new(["id", "taskId", "contextId", "sessionId", "status", "final", "role"]);
    const STATUS: Fields<2> = Fields::new(["state", "timestamp"]);
    let [status, artifact, role, wrappers @ ..] = OUTER.find(result);
    let is_bare = status.or(artifact).or(role).is_some();
    let wrapped = wrappers.into_iter().flatten().find(|inner| !is_bare && inner.is_object());
    let [id, task_id, context, session, status, is_final, role] = OBJECT.find(wrapped.unwrap_or(result));
    let text = |value: Option<Json<'_>>| value?.as_str().filter(|text| !text.is_empty()).map(Arc::from);
    let [state, time] = status.map(|status| STATUS.find(status)).unwrap_or_default();
    let (name, time) = (state.and_then(Json::as_str), time.and_then(Json::as_str));
    let numbered = |state: Json<'_>| TaskState::ALL.get(state.raw().parse::<usize>().ok()?).copied();
    let is_message = role.is_some();
    let should_be_wrapped = matches!(operation, Operation::Send | Operation::Stream | Operation::Subscribe);
    Summary {
        task: text(task_id.or(id.filter(|_| !is_message))).map(TaskId),
        context: text(context.or(session)).map(ContextId),
        state: state.map(|state| {
            name.as_deref().map(TaskState::parse).or_else(|| numbered(state)).unwrap_or_default()
        }),
        is_task: task_id.is_none() && status.is_some() && is_final.is_none(),
        is_message,
        is_nonstandard: (if should_be_wrapped { is_bare } else { wrapped.is_some() })
            || name.is_some_and(|name| !name.starts_with("TASK_STATE_"))
            || time.as_deref().is_some_and(|time| !timestamp::is_standard(time)),
        is_malformed: false,
        status_time: time
            .filter(|_| operation == Operation::GetTask)
            .and_then(|time| timestamp::unix_millis(&time)),
        is_last: is_message || is_final.is_some_and(|flag| flag.raw() == "true"),
        error: None,
    }
}

impl Summary {
    /// It is about a task, and is neither the task nor a message.
    pub fn is_update(&self) -> bool {
        self.task.is_some() && !self.is_task && !self.is_message
    }
}

/// What a replay must know about an answer. Each is stored as a header with no value, which no client gets.
#[derive(Clone, Copy)]
pub enum Mark {
    /// The client did not wait for the task, so this is no answer to a retry that does.
    Provisional,
    /// See `Summary::is_nonstandard`.
    Nonstandard,
}

impl Mark {
    const PREFIX: &[u8] = b"x-a2a-stored-";

    fn name(self) -> &'static [u8] {
        match self {
            Self::Provisional => b"provisional",
            Self::Nonstandard => b"nonstandard",
        }
    }
}

impl Answer {
    pub fn mark(&mut self, mark: Mark) {
        self.headers = [&self.headers, Mark::PREFIX, mark.name(), b":\n"].concat().into();
    }

    pub fn has(&self, mark: Mark) -> bool {
        header_lines(&self.headers).any(|(name, _)| name.strip_prefix(Mark::PREFIX) == Some(mark.name()))
    }

    pub fn headers_for_client(&self) -> Vec<u8> {
        match self.headers.ends_with(b":\n") {
            true => without(&self.headers, |name| name.starts_with(Mark::PREFIX)),
            false => self.headers.to_vec(),
        }
    }
}

/// The stored form, little-endian: dialect (1 byte), is a stream (1), status (2), the headers' length (4), the
/// headers; then for each payload its id's start (4) and end (4), its length (4) and its bytes.
impl Answer {
    pub fn payloads(&self) -> &[Payload] {
        match &self.content {
            Content::Whole(payload) => std::slice::from_ref(payload),
            Content::Events(events) => events,
        }
    }

    pub fn stored_len(&self) -> usize {
        8 + self.headers.len() + self.payloads().iter().map(|payload| 12 + payload.bytes.len()).sum::<usize>()
    }

    pub fn write_to(&self, out: &mut Vec<u8>) {
        out.put_u8(self.dialect as u8);
        out.put_u8(u8::from(matches!(self.content, Content::Events(_))));
        out.put_u16_le(self.status);
        out.put_u32_le(self.headers.len() as u32);
        out.put_slice(&self.headers);
        for payload in self.payloads() {
            out.put_u32_le(payload.id.start);
            out.put_u32_le(payload.id.end);
            out.put_u32_le(payload.bytes.len() as u32);
            out.put_slice(&payload.bytes);
        }
    }

    pub fn read(mut stored: Bytes) -> Option<Self> {
        fn sized(stored: &mut Bytes) -> Option<Bytes> {
            let length = stored.try_get_u32_le().ok()? as usize;
            (length <= stored.len()).then(|| stored.split_to(length))
        }
        fn payload(stored: &mut Bytes) -> Option<Payload> {
            let id = stored.try_get_u32_le().ok()?..stored.try_get_u32_le().ok()?;
            let bytes = sized(stored)?;
            (id.start <= id.end && id.end as usize <= bytes.len()).then_some(Payload { bytes, id })
        }
        let dialect = *Dialect::ALL.get(usize::from(stored.try_get_u8().ok()?))?;
        let is_stream = stored.try_get_u8().ok()? == 1;
        let status = stored.try_get_u16_le().ok()?;
        let headers = sized(&mut stored)?;
        let content = if is_stream {
            let events = std::iter::from_fn(|| stored.has_remaining().then(|| payload(&mut stored)));
            Content::Events(events.collect::<Option<_>>()?)
        } else {
            Content::Whole(payload(&mut stored)?)
        };
        Some(Self { dialect, status, headers, content })
    }
}
