//! What the gateway knows about a request, whatever its dialect.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

use bytes::Bytes;
use http::Method;
use smallvec::SmallVec;

use super::{
    Dialect, Operation,
    cloudevent::Event,
    json::{Document, Fields, Json},
};
use crate::base::refusal::{Reason, Refusal};

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $name(pub Arc<str>);

        impl From<String> for $name {
            fn from(text: String) -> Self {
                Self(text.into())
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }
    )*};
}

ids!(MessageId, TaskId, ContextId);

/// Whether an agent could hand this id out again, as it would one from a counter or a clock. A random id is
/// long, and keeps changing between digits, small letters and capitals.
pub fn may_recur(id: &str) -> bool {
    let (mut length, mut changes, mut last) = (0, 0, None);
    for byte in id.bytes().filter(u8::is_ascii_alphanumeric) {
        length += 1;
        changes += usize::from(last.replace(byte >> 5).is_some_and(|last| last != byte >> 5));
    }
    length < 20 || changes < 6
}

/// It starts the name under which the ledger has an alias, and so no context's id.
pub const ALIAS_MARK: char = '\0';

/// The middle of each id that the gateway makes: a UUID of version 8, which is free for such marks.
const OWN_MARK: &str = "-a2a0-8";

/// A random UUID, for a task or a message that its client or its agent will not name.
pub fn new_id() -> Result<String, Refusal> {
    let hex = random_hex::<16>()?;
    Ok(format!("{}{OWN_MARK}{}-8{}-{}", &hex[..8], &hex[8..11], &hex[11..14], &hex[14..26]))
}

/// An id that nobody can guess, of a length that hosts accept.
pub fn new_session() -> Result<Arc<str>, Refusal> {
    random_hex::<32>().map(Into::into)
}

fn random_hex<const BYTES: usize>() -> Result<String, Refusal> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes)
        .map_err(|error| Reason::Overloaded.because(format!("no random numbers: {error}")))?;
    Ok(hex::encode(bytes))
}

pub fn is_own_id(id: &str) -> bool {
    id.len() == 36 && id.get(8..15) == Some(OWN_MARK)
}

/// A digest of a call's content. See `decode::fingerprint`.
pub type Fingerprint = [u8; 16];

#[derive(Debug, Clone)]
pub struct Call {
    pub dialect: Dialect,
    pub operation: Operation,
    pub style: Style,
    /// As it arrived, less a byte-order mark. Empty for a REST call with no body.
    pub body: Bytes,
    /// The JSON-RPC id as it was written.
    pub id: Option<Bytes>,
    /// A JSON-RPC call with no id, which gets no answer.
    pub is_notification: bool,
    /// A custom method, an envelope's verb or a bus message's type.
    pub verb: Option<String>,
    /// The rest of the URL, for a call that has its operation there.
    pub resource: Option<Resource>,

    pub message_id: Option<MessageId>,
    pub fingerprint: Fingerprint,
    pub task: Option<TaskId>,
    /// The id that a 0.1 client chose for a task which its agent names otherwise.
    pub alias: Option<TaskId>,
    pub context: Option<ContextId>,
    pub references: Vec<TaskId>,
    /// A `GetTask` that may have asked for only part of the history.
    pub limits_history: bool,
    /// The push configuration in a REST path.
    pub push_config: Option<String>,
    pub push_urls: Vec<String>,

    pub tenant: Option<String>,
    /// The agent that the message asks for, which must exist.
    pub agent: Option<String>,
    /// An envelope's `receiver`, which need not be the agent's name at the gateway.
    pub receiver: Option<String>,
    pub sender: Option<String>,
    pub skill: Option<String>,
    /// Where in the body the JSON of each data part, payload or set of tool arguments is.
    pub payloads: SmallVec<[Range<usize>; 2]>,
    /// Where in the body the JSON string of each text part is.
    pub texts: SmallVec<[Range<usize>; 2]>,
    pub seal: Option<Box<Seal>>,
}

/// How a client bends its dialect, and so wants to be answered.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Standard,
    /// Parameters and results with no JSON-RPC frame.
    Bare,
    /// A bare message, whose answer is its text in pieces.
    Text,
    /// 0.3's methods with 1.0's structures, as fasta2a 2 has them. The answer is then in both forms at once.
    Hybrid {
        has_1_0_enums: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Resource {
    pub method: Method,
    /// Below the agent's base URL, from its `/`, in the one encoding that the gateway accepts.
    pub path: String,
    pub query: Option<String>,
}

/// What a call came in.
#[derive(Clone, Copy, PartialEq)]
pub enum Container<'a> {
    Alone,
    /// With its position.
    Batch(usize),
    CloudEvent(&'a Event),
}

/// An envelope's signature and what it covers.
#[derive(Debug, Clone)]
pub struct Seal {
    pub key_id: Option<String>,
    pub signature: Option<String>,
    /// Unix seconds.
    pub timestamp: i64,
    /// The canonical text of the envelope without its signature.
    pub(super) text: Vec<u8>,
    /// The member `"key_id":...,` in that text. `message_id` sorts later, so the comma is always there.
    pub(super) key_member: Range<usize>,
}

impl Seal {
    /// The texts that may have been signed, each in pieces: some signers fill in `key_id` afterwards.
    pub fn signed_forms(&self) -> [[&[u8]; 3]; 3] {
        let (before, after) = (&self.text[..self.key_member.start], &self.text[self.key_member.end..]);
        [[&self.text, b"", b""], [before, br#""key_id":null,"#, after], [before, b"", after]]
    }
}

impl Call {
    pub fn new(dialect: Dialect, operation: Operation, body: Bytes) -> Self {
        Self {
            dialect,
            operation,
            style: Style::Standard,
            body,
            id: None,
            is_notification: false,
            verb: None,
            resource: None,
            message_id: None,
            fingerprint: Fingerprint::default(),
            task: None,
            alias: None,
            context: None,
            references: Vec::new(),
            limits_history: false,
            push_config: None,
            push_urls: Vec::new(),
            tenant: None,
            agent: None,
            receiver: None,
            sender: None,
            skill: None,
            payloads: SmallVec::new(),
            texts: SmallVec::new(),
            seal: None,
        }
    }

    /// Whether bodies pass between this client and such an agent as they are.
    pub fn shares_dialect(&self, agents: Dialect) -> bool {
        let is_same = agents == self.dialect || (agents == Dialect::Rpc01 && self.may_be_0_1());
        is_same && self.alias.is_none() && !matches!(self.style, Style::Hybrid { .. })
    }

    /// 0.1 and 0.3 share three methods. A task that the gateway has named is a later client's.
    pub fn may_be_0_1(&self) -> bool {
        let is_shared =
            matches!(self.operation, Operation::GetTask | Operation::Cancel | Operation::Subscribe);
        self.dialect == Dialect::Rpc01
            || (self.dialect == Dialect::Rpc03 && is_shared && !self.task.as_deref().is_some_and(is_own_id))
    }

    /// In A2A 0.1 the client picks the id of a new task, so an unknown id is no error.
    pub fn may_create_task(&self) -> bool {
        self.dialect == Dialect::Rpc01 && self.operation.is_message() && self.alias.is_none()
    }

    /// The object that has the call's parameters.
    pub fn params<'a>(&self, root: Json<'a>) -> Option<Json<'a>> {
        if self.dialect.is_rpc() && !matches!(self.style, Style::Bare | Style::Text) {
            root.get("params")
        } else {
            Some(root)
        }
    }

    /// Whether a send asks to be answered only when its task's turn has ended.
    pub fn waits(&self) -> bool {
        const FLAGS: Fields<2> = Fields::new(["returnImmediately", "blocking"]);
        let Ok(document) = Document::skim(&self.body) else { return true };
        let configuration = self.params(document.root()).and_then(|params| params.get("configuration"));
        let flags = configuration.map(|configuration| FLAGS.find(configuration)).unwrap_or_default();
        let [returns_at_once, blocks] = flags.map(|flag| flag.map(|flag| flag.raw() == "true"));
        match self.dialect {
            Dialect::Rpc1 | Dialect::Rest1 => returns_at_once != Some(true),
            Dialect::Rest03 => blocks == Some(true),
            _ => blocks != Some(false) && returns_at_once != Some(true),
        }
    }

    /// The start of the message's text, for finding a skill from words.
    pub fn words(&self) -> String {
        const LONGEST: usize = 1024;
        let texts = self.texts.iter().take(8);
        let texts = texts.filter_map(|span| serde_json::from_slice::<String>(&self.body[span.clone()]).ok());
        let mut words = texts.collect::<Vec<_>>().join(" ");
        words.truncate(words.floor_char_boundary(LONGEST));
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn own_ids_are_told_from_others() {
        let id = new_id().unwrap();
        assert!(is_own_id(&id) && id != new_id().unwrap(), "{id}");
        assert!(!is_own_id("e0a158b1-a2a0-42cb-a88c-0c2201fb245b"));
    }

    #[test]
    fn counted_ids_may_recur_and_random_ones_do_not() {
        for id in ["1", "task-17", "00000000-0000-4000-8000-00000000001f", "order_20260115T040000Z_000001"] {
            assert!(may_recur(id), "{id}");
        }
        for id in
            ["e0a158b1-d2d2-42cb-a88c-0c2201fb245b", "01ARZ3NDEKTSV4RRFFQ69G5FAV", "V1StGXR8_Z5jdHi6BamyT"]
        {
            assert!(!may_recur(id), "{id}");
        }
    }
}
