//! The ledger in Redis. Each of its keys starts with the policy's prefix and has a TTL.
//!
//! Names from requests appear in keys only as digests (`digest`, in hex), so they can neither
//! collide nor pick a Cluster slot. Numbers are little-endian. A text is its length (4) and its bytes; an
//! absent one is the length `0xffffffff` alone.
//!
//! | key | type | value |
//! |-|-|-|
//! | `m:<message key>` | string | record version (1), progress (1), node (8), token (8), fingerprint (16), agent, task, then any answer as `Answer::write_to` has it |
//! | `i:<digest of a caller and an id>` | string | record version (1), then each message key as `MessageKey::entry` has it |
//! | `t:<digest of a task id>`, `c:<digest of a context id>` | hash | by the digest of (agent, owner), and for a task its replica: version (1), expiry (a double, in Unix µs), then the body: agent, replica, owner, skill, context, state (1), created (4), updated (8), and perhaps is closed (1) and two tags of messages (4 each) |
//! | `o:<digest of an owner>` | sorted set | the owner's latest 100,000 tasks, scored by `updated`: version (1), the digest of (agent, owner), the id |
//! | `n:<node>` | string | version (1); it exists while the node is alive |
//! | `{r}:<charge key>:<interval>:<burst>` | string | version (1), a time in Unix µs and the debt then in ns (doubles) |
//! | `s:{<tag>}` | hash | a shard's marker, as below |
//! | `upgraded` | string | the Unix second, in decimal, at which the first node of record version 2 found other keys here, or 0 |
//! | `probe:…` | string | written to see whether Redis is back, and whether it is sharded |
//!
//! Progress is `R` (running), `U` (unknown) or `A` (answered). `X` marks a released claim: it ends after the
//! token, reads as absent, and stops a late write of that claim. Rate limits share a slot, so that one script
//! can stop at the first that is used up. A value of another version is refused and never overwritten.
//!
//! Records are written as version 2, and all else as version 1. A record of version 1 has the same layout, the
//! older fingerprint and no index. A node that knows only version 1 refuses the others, where it would
//! otherwise take a retry for a reused id.
//!
//! A marker's numbers are decimal text, except in `@`:
//!
//! | field | value |
//! |-|-|
//! | `birth`, `peers` | a random number, set when the marker is made; `<tag>=<birth>` of every shard |
//! | `lost` | when a loss was last noticed, in Unix ms |
//! | `run`, `evicted` | `run_id` and `evicted_keys` at the last look |
//! | `#<node>` | how many claims the node has sent |
//! | `@<node>` | three doubles: the count that it has relied on, its share of the room for answers, and its last look in Unix s |
//! | `a<Unix s>` | the bytes of the answers that expire by then |

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};

use super::link::Fault;
use crate::{
    base::digest::digest,
    ledger::{IdKind, MessageKey, Ownership, Place, Progress, Record},
    wire::{TaskState, answer::Answer, call::TaskId},
};

const VERSION: u8 = 1;
const RECORD_VERSION: u8 = 2;
const ABSENT: u32 = u32::MAX;
const RELEASED: u8 = b'X';

/// Who wrote a record.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Author {
    pub node: u64,
    pub token: u64,
}

pub fn key(prefix: &str, kind: &str, name: &[u8]) -> Vec<u8> {
    let mut key = Vec::with_capacity(prefix.len() + kind.len() + 2 * name.len());
    key.put_slice(prefix.as_bytes());
    key.put_slice(kind.as_bytes());
    key.extend(
        name.iter()
            .flat_map(|byte| [byte >> 4, byte & 15])
            .map(|digit| b"0123456789abcdef"[usize::from(digit)]),
    );
    key
}

pub fn ownership_key(prefix: &str, kind: IdKind, id: &str) -> Vec<u8> {
    key(prefix, if kind == IdKind::Task { "t:" } else { "c:" }, &digest(&[id]))
}

pub fn marker_key(prefix: &str, tag: u32) -> Vec<u8> {
    format!("{prefix}s:{{{tag}}}").into()
}

pub fn owner_key(prefix: &str, owner: &str) -> Vec<u8> {
    key(prefix, "o:", &digest(&[owner]))
}

/// `None` is a released claim.
pub fn header(progress: Option<Progress>, author: Author) -> [u8; 18] {
    let mut header = [if progress.is_some() { RECORD_VERSION } else { VERSION }; 18];
    header[1] = match progress {
        Some(Progress::Running) => b'R',
        Some(Progress::Unknown) => b'U',
        Some(Progress::Answered) => b'A',
        None => RELEASED,
    };
    header[2..10].copy_from_slice(&author.node.to_le_bytes());
    header[10..].copy_from_slice(&author.token.to_le_bytes());
    header
}

pub fn write_record(record: &Record, author: Author) -> Vec<u8> {
    let mut out = Vec::with_capacity(128 + record.answer.as_ref().map_or(0, Answer::stored_len));
    out.put_slice(&header(Some(record.progress), author));
    out.put_slice(&record.fingerprint);
    put_text(&mut out, Some(&record.agent));
    put_text(&mut out, record.task.as_deref());
    if let Some(answer) = &record.answer {
        answer.write_to(&mut out);
    }
    out
}

pub fn is_released(stored: &[u8]) -> bool {
    stored.starts_with(&[VERSION, RELEASED])
}

pub fn read_record(mut stored: Bytes) -> Result<Option<(Record, Author)>, Fault> {
    let progress = match stored.get(..2) {
        Some([VERSION | RECORD_VERSION, b'R']) => Progress::Running,
        Some([VERSION | RECORD_VERSION, b'U']) => Progress::Unknown,
        Some([VERSION | RECORD_VERSION, b'A']) => Progress::Answered,
        Some([VERSION, RELEASED]) => return Ok(None),
        _ => return Err(Fault::Unreadable),
    };
    stored.advance(2);
    let read = || {
        let author = Author { node: stored.try_get_u64_le().ok()?, token: stored.try_get_u64_le().ok()? };
        let fingerprint = stored.try_get_u128_le().ok()?.to_le_bytes();
        let (agent, task) = (text(&mut stored)??.into(), text(&mut stored)?.map(TaskId::from));
        let answer = if stored.is_empty() { None } else { Some(Answer::read(stored)?) };
        Some((Record { fingerprint, agent, progress, task, answer }, author))
    };
    read().map(Some).ok_or(Fault::Unreadable)
}

/// The other keys in an index.
pub fn read_siblings(key: MessageKey, index: &[u8]) -> Result<Vec<MessageKey>, Fault> {
    index.strip_prefix(&[RECORD_VERSION]).map(|entries| key.siblings(entries)).ok_or(Fault::Unreadable)
}

pub fn holder(place: &Place) -> [u8; 16] {
    digest(&[&place.agent, &place.owner])
}

/// The field, then the body.
pub fn write_ownership(ownership: &Ownership) -> Vec<u8> {
    let Place { owner, agent, replica, skill } = &*ownership.place;
    let mut out = Vec::with_capacity(192);
    out.put_slice(&match replica.as_ref().filter(|_| ownership.kind == IdKind::Task) {
        Some(replica) => digest(&[agent, owner, replica]),
        None => holder(&ownership.place),
    });
    for text in
        [Some(&**agent), replica.as_deref(), Some(owner), skill.as_deref(), ownership.context.as_deref()]
    {
        put_text(&mut out, text);
    }
    out.put_u8(ownership.state as u8);
    out.put_u32_le(ownership.created);
    out.put_u64_le(ownership.updated);
    if ownership.is_closed || ownership.messages != [0; 2] {
        out.put_u8(ownership.is_closed.into());
        ownership.messages.into_iter().for_each(|tag| out.put_u32_le(tag));
    }
    out
}

/// How many bytes of a body these leading texts take.
pub fn length_of(texts: &[&str]) -> u64 {
    texts.iter().map(|text| 4 + text.len() as u64).sum()
}

pub fn read_ownership(kind: IdKind, id: &str, mut body: Bytes) -> Option<Ownership> {
    let mut name = || text(&mut body).map(|text| text.map(Arc::from));
    let place = Place { agent: name()??, replica: name()?, owner: name()??, skill: name()? };
    Some(Ownership {
        kind,
        id: id.into(),
        place: place.into(),
        context: text(&mut body)?.map(Arc::from),
        state: *TaskState::ALL.get(usize::from(body.try_get_u8().ok()?))?,
        created: body.try_get_u32_le().ok()?,
        updated: body.try_get_u64_le().ok()?,
        is_closed: body.try_get_u8().is_ok_and(|flag| flag == 1),
        messages: std::array::from_fn(|_| body.try_get_u32_le().unwrap_or(0)),
    })
}

pub fn write_member(task: &Ownership) -> Vec<u8> {
    [&[VERSION], &holder(&task.place)[..], task.id.as_bytes()].concat()
}

/// The holder and the task's id.
pub fn read_member(member: &[u8]) -> Option<(&[u8; 16], &str)> {
    let (field, id) = member.strip_prefix(&[VERSION])?.split_first_chunk()?;
    Some((field, str::from_utf8(id).ok()?))
}

fn put_text(out: &mut Vec<u8>, text: Option<&str>) {
    out.put_u32_le(text.map_or(ABSENT, |text| text.len() as u32));
    out.put_slice(text.unwrap_or_default().as_bytes());
}

/// The outer `None` is damage, and the inner one an absent text.
fn text(stored: &mut Bytes) -> Option<Option<String>> {
    let length = stored.try_get_u32_le().ok()?;
    if length == ABSENT {
        return Some(None);
    }
    let text = str::from_utf8(stored.get(..length as usize)?).ok()?.to_owned();
    stored.advance(text.len());
    Some(Some(text))
}
