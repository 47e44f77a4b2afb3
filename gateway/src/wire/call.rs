//! What the gateway knows about a request, whatever its dialect.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

use bytes::Bytes;
use http::Method;
use smallvec::SmallVec;

use super::{Dialect, Operation, cloudevent::Event};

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

/// A digest of a call's content. See `decode::fingerprint`.
pub type Fingerprint = [u8; 16];

#[derive(Debug, Clone)]
pub struct Call {
    pub dialect: Dialect,
    pub operation: Operation,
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
            body,
            id: None,
            is_notification: false,
            verb: None,
            resource: None,
            message_id: None,
            fingerprint: Fingerprint::default(),
            task: None,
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

    /// 0.1 and 0.3 share methods, and nothing is translated between them.
    pub fn shares_dialect(&self, agents: Dialect) -> bool {
        agents == self.dialect || agents == Dialect::Rpc01
    }

    /// In A2A 0.1 the client picks the id of a new task, so an unknown id is no error.
    pub fn may_create_task(&self) -> bool {
        self.dialect == Dialect::Rpc01 && self.operation.is_message()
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
    use super::may_recur;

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
