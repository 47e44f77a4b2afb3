//! Tells a retry from another message with the same id, whichever dialect each came in.
//!
//! A client that changes dialect says the same thing in other words, and Protobuf drops empty fields and turns
//! 42 into 42.0. So a message is read as A2A 1.0 would have it, less its id and whatever names its skill.

use std::borrow::Cow;

use base64::{Engine, engine::general_purpose::STANDARD};
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::wire::{
    Call, Dialect,
    call::Fingerprint,
    grpc::{read_double, write_double},
    json::{self, Document, Fields, Json, Rules, is_same_name},
};

/// A message's fingerprint is this many bytes of content, then the tag of the skill that the request names.
const CONTENT: usize = 12;

/// `labels` keep apart what the values alone would not, such as two methods with the same parameters.
pub(super) fn of_values(labels: &[&str], values: &[Option<Json<'_>>]) -> Fingerprint {
    let mut print = Print::new(labels);
    for value in values {
        value.iter().for_each(|value| json::write_canonical(*value, &mut |bytes| print.0.update(bytes)));
        print.0.update(b"\0");
    }
    print.finish()
}

/// `labels` are the task and the context, and `metadata` is the request's.
pub(super) fn of_message(
    dialect: Dialect,
    labels: [&str; 2],
    message: Json<'_>,
    metadata: Option<Json<'_>>,
) -> Fingerprint {
    let mut print = Print::new(&labels);
    let mut rest = fields(message);
    if let Some(parts) = take(&mut rest, "parts").or_else(|| take(&mut rest, "content")) {
        parts.items().chain(parts.is_object().then_some(parts)).for_each(|part| print.part(dialect, part));
    }
    let role = take(&mut rest, "role").map(Json::raw);
    if matches!(role, Some(r#""agent""# | r#""ROLE_AGENT""# | "2")) {
        print.0.update(b"agent");
    }
    rest.retain(|(name, _)| !matches!(&**name, "kind" | "messageid" | "taskid" | "contextid"));
    print.fields(rest);
    print.fields(metadata.map(|metadata| ("metadata".into(), metadata)).into_iter().collect());
    with_skill(print.finish(), 0)
}

/// The same as for the A2A message that it stands for.
pub(super) fn of_envelope(envelope: Json<'_>) -> Fingerprint {
    const FRAME: [&str; 7] = ["messageid", "timestamp", "sender", "receiver", "verb", "keyid", "signature"];
    let mut rest = fields(envelope);
    let context = take(&mut rest, "correlationid").map(|id| id.as_str().unwrap_or(id.raw().into()));
    let mut print = Print::new(&["", &context.unwrap_or_default()]);
    print.data(take(&mut rest, "payload"));
    print.fields(Members::new());
    rest.retain(|(name, _)| !FRAME.contains(&&**name));
    print.fields(rest);
    print.fields(Members::new());
    with_skill(print.finish(), 0)
}

pub fn with_skill(mut message: Fingerprint, skill: u32) -> Fingerprint {
    message[CONTENT..].copy_from_slice(&skill.to_le_bytes());
    message
}

/// A retry need not name the skill again, but it may not name another.
pub fn matches(first: Fingerprint, second: Fingerprint) -> bool {
    let names_no_skill = |print: Fingerprint| print[CONTENT..] == [0; 4];
    first == second
        || (first[..CONTENT] == second[..CONTENT] && (names_no_skill(first) || names_no_skill(second)))
}

/// What a record of format 1 holds for this message: a digest of its JSON as it was sent.
pub fn in_format_1(call: &Call) -> Option<Fingerprint> {
    let document = Document::parse(&call.body, Rules::LENIENT).ok()?;
    let root = document.root();
    if call.dialect == Dialect::Envelope {
        let mut print = Print::new(&[]);
        let is_content = |key: &str| !matches!(key, "signature" | "key_id" | "timestamp");
        for (key, value) in json::sorted_members(root.get("envelope")?).filter(|(key, _)| is_content(key)) {
            json::write_string(&key, &mut |bytes| print.0.update(bytes));
            print.0.update(b":");
            json::write_canonical(value, &mut |bytes| print.0.update(bytes));
            print.0.update(b",");
        }
        return Some(print.finish());
    }
    const PARAMS: Fields<2> = Fields::new(["message", "metadata"]);
    let params = root.get("params").filter(|_| call.dialect.is_rpc()).unwrap_or(root);
    let labels = [call.task.as_deref(), call.context.as_deref()].map(Option::unwrap_or_default);
    Some(of_values(&labels, &PARAMS.find(params)))
}

/// The fields of a protocol object, by their names in lower case and without underscores.
type Members<'a> = SmallVec<[(Cow<'a, str>, Json<'a>); 8]>;

fn fields(object: Json<'_>) -> Members<'_> {
    let fold = |name: Cow<'_, str>| match &*name {
        "messageId" => Cow::Borrowed("messageid"),
        name => Cow::Owned(name.replace('_', "").to_ascii_lowercase()),
    };
    let is_folded = |name: &str| !name.bytes().any(|byte| byte == b'_' || byte.is_ascii_uppercase());
    let members = object.members().filter(|(_, value)| !is_empty(*value));
    members.map(|(name, value)| (if is_folded(&name) { name } else { fold(name) }, value)).collect()
}

fn take<'a>(members: &mut Members<'a>, name: &str) -> Option<Json<'a>> {
    let at = members.iter().position(|(own, _)| own == name)?;
    Some(members.swap_remove(at).1)
}

fn is_empty(value: Json<'_>) -> bool {
    let is_hollow = || value.items().next().is_none() && value.members().next().is_none();
    value.is_null() || value.raw() == r#""""# || ((value.is_array() || value.is_object()) && is_hollow())
}

struct Print(Sha256);

impl Print {
    fn new(labels: &[&str]) -> Self {
        let mut hasher = Sha256::new();
        for label in labels {
            hasher.update(label);
            hasher.update(b"\0");
        }
        Self(hasher)
    }

    fn finish(self) -> Fingerprint {
        let digest = self.0.finalize();
        std::array::from_fn(|index| digest[index])
    }

    fn part(&mut self, dialect: Dialect, part: Json<'_>) {
        if !part.is_object() {
            return self.value(part);
        }
        let mut rest = fields(part);
        for (name, value) in take(&mut rest, "file").map(fields).unwrap_or_default() {
            let name = match &*name {
                "bytes" | "filewithbytes" => "raw".into(),
                "uri" | "filewithuri" => "url".into(),
                "mimetype" => "mediatype".into(),
                "name" => "filename".into(),
                _ => name,
            };
            rest.push((name, value));
        }
        // Before 1.0 only a file has labels.
        let is_file = rest.iter().any(|(name, _)| name == "raw" || name == "url");
        rest.retain(|(name, _)| match &**name {
            "kind" | "type" => false,
            "mediatype" | "filename" => is_file,
            _ => true,
        });
        if let Some(raw) = take(&mut rest, "raw") {
            self.base64(dialect, &raw.as_str().unwrap_or(raw.raw().into()));
        }
        let data = take(&mut rest, "data");
        self.data(if dialect == Dialect::Rest03 { data.and_then(|data| data.get("data")) } else { data });
        self.fields(rest);
    }

    /// `{"skill_id": "quote", "parameters": {...}}` stands for its parameters.
    fn data(&mut self, data: Option<Json<'_>>) {
        let Some(data) = data.filter(|data| !is_empty(*data)) else { return };
        let is_skill = |key: &str| key == "skill_id" || key == "skillId";
        if !data.members().any(|(key, _)| is_skill(&key)) {
            return self.value(data);
        }
        let others = || json::sorted_members(data).filter(|(key, _)| !is_skill(key));
        match (others().count(), data.get("parameters").filter(|inner| inner.is_object())) {
            (0, _) => {}
            (1, Some(parameters)) if is_empty(parameters) => {}
            (1, Some(parameters)) => self.value(parameters),
            _ => self.object(others()),
        }
    }

    /// Either alphabet, with or without padding. The 0.3 SDK on REST encodes twice.
    fn base64(&mut self, dialect: Dialect, text: &str) {
        let inner = (dialect == Dialect::Rest03).then(|| STANDARD.decode(text).ok()).flatten();
        let inner = inner.filter(|inner| STANDARD.decode(inner).is_ok());
        for chunk in inner.as_deref().unwrap_or(text.as_bytes()).chunks(1024) {
            let digits = chunk.iter().filter(|byte| !matches!(byte, b'=' | b'\r' | b'\n'));
            let standard = digits.map(|byte| match byte {
                b'-' => b'+',
                b'_' => b'/',
                byte => *byte,
            });
            self.0.update(standard.collect::<SmallVec<[u8; 1024]>>());
        }
        self.0.update(b"\0");
    }

    fn fields(&mut self, mut members: Members<'_>) {
        members.sort_unstable_by(|(first, _), (second, _)| first.cmp(second));
        for (name, value) in members {
            if name == "metadata" && value.is_object() {
                let names_skill = |key: &str, value: Json<'_>| {
                    is_same_name(key, "skillId") || (is_same_name(key, "skill") && value.is_string())
                };
                let others = json::sorted_members(value).filter(|(key, value)| !names_skill(key, *value));
                let mut others = others.peekable();
                if others.peek().is_some() {
                    self.0.update(b"metadata");
                    self.object(others);
                }
            } else {
                self.text(&name);
                self.value(value);
            }
        }
        self.0.update(b";");
    }

    fn value(&mut self, value: Json<'_>) {
        if value.is_object() {
            self.object(json::sorted_members(value));
        } else if value.is_array() {
            self.0.update(b"[");
            value.items().for_each(|item| self.value(item));
            self.0.update(b"]");
        } else if let Some(text) = value.as_str() {
            self.text(&text);
        } else {
            let raw = value.raw();
            let has_spellings = value.is_number() && (raw.contains(['.', 'e', 'E']) || raw.len() > 19);
            match has_spellings.then(|| read_double(raw)).flatten() {
                Some(double) => {
                    let mut text = Vec::new();
                    write_double(double, &mut text);
                    self.0.update(text);
                }
                None => self.0.update(raw),
            }
            self.0.update(b",");
        }
    }

    fn object<'a>(&mut self, members: impl Iterator<Item = (Cow<'a, str>, Json<'a>)>) {
        self.0.update(b"{");
        for (key, value) in members {
            self.text(&key);
            self.value(value);
        }
        self.0.update(b"}");
    }

    fn text(&mut self, text: &str) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        self.0.update([b'"', a, b, c, d]);
        self.0.update(text);
    }
}
