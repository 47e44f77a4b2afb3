//! The format on disk, version 2.
//!
//! The folder holds `format` (the version, in decimal), `lock`, `spare` (space that is given up when the disk
//! is full) and fjall's database in `data`. There, each of three series is a row of keyspaces named
//! `SERIES.START`, with START in Unix seconds. A key's value is the one in the latest keyspace that has it.
//!
//! | series | key | value, after the header |
//! |-|-|-|
//! | `messages` | `m`, the message key | `StoredRecord`, then the answer if any (see `Answer::write_to`) |
//! | `messages` | `i`, digest of a caller and an id | each message key as `MessageKey::entry` has it |
//! | `holdings` | `t` (task) or `c` (context), digest of the id | the id, then for each holder a `StoredOwnership`, whether it is closed, and two tags of messages |
//! | `listings` | `o`, half a digest of the owner, `!updated`, digest of the task id | nothing |
//! | each | `@`, a second in which the life of one of the keyspace's values starts | nothing |
//!
//! A digest is `digest` of one part, and numbers in keys are 8 bytes, big-endian. The header is the version
//! (1 byte) and the Unix second from which the value's life counts (8 bytes, little-endian), which is 0 for a
//! released message. Structs and text are in postcard's encoding. A listing is only a hint: it counts while the
//! ownership agrees with it.
//!
//! Values of version 1 are read where they lie. Their messages have no index, and their ownerships end after the
//! `StoredOwnership`. A folder that has some also has the file `upgraded`, with the Unix second of the change.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Fault;
use crate::{
    base::digest::digest,
    ledger::{IdKind, MOST_SIBLINGS, MessageKey, Ownership, Place, Progress, Record},
    wire::{
        TaskState,
        answer::Answer,
        call::{Fingerprint, TaskId},
    },
};

pub const VERSION: u8 = 2;
pub const STAMP: u8 = b'@';
const HEADER: usize = 9;

/// Of a message, of an index, or of the ownerships of an id.
pub type Key = [u8; 17];
pub type Listing = [u8; 33];

#[derive(Serialize, Deserialize)]
struct StoredRecord<'a> {
    fingerprint: Fingerprint,
    is_answered: bool,
    agent: &'a str,
    task: Option<&'a str>,
}

#[derive(Serialize, Deserialize)]
struct StoredOwnership<'a> {
    used: u64,
    state: u8,
    created: u32,
    updated: u64,
    owner: &'a str,
    agent: &'a str,
    replica: Option<&'a str>,
    skill: Option<&'a str>,
    context: Option<&'a str>,
}

pub fn message_key(key: MessageKey) -> Key {
    joined(&[b"m", &key.digest])
}

pub fn index_key(key: MessageKey) -> Key {
    joined(&[b"i", &key.id])
}

pub fn write_index(keys: &[MessageKey], last: MessageKey, since: u64) -> Vec<u8> {
    let keys = &keys[keys.len().saturating_sub(MOST_SIBLINGS)..];
    header(since).into_iter().chain(keys.iter().chain([&last]).flat_map(MessageKey::entry)).collect()
}

/// The other keys in an index.
pub fn read_siblings(key: MessageKey, value: &[u8]) -> Vec<MessageKey> {
    key.siblings(&value[HEADER..])
}

pub fn ownership_key(kind: IdKind, id: &str) -> Key {
    joined(&[if kind == IdKind::Task { b"t" } else { b"c" }, &digest(&[id])])
}

pub fn stamp_key(second: u64) -> [u8; 9] {
    joined(&[&[STAMP], &second.to_be_bytes()])
}

pub fn read_stamp(key: &[u8]) -> Result<u64, Fault> {
    key.last_chunk().copied().map(u64::from_be_bytes).ok_or_else(damaged)
}

/// The latest come first.
pub fn listing(owner: &str, updated: u64, task: &Key) -> Listing {
    joined(&[b"o", &digest(&[owner])[..8], &(!updated).to_be_bytes(), &task[1..]])
}

/// When the task was updated, and the key of its ownerships.
pub fn read_listing(listing: &Listing) -> (u64, Key) {
    (!u64::from_be_bytes(joined(&[&listing[9..17]])), joined(&[b"t", &listing[17..]]))
}

pub fn header(since: u64) -> [u8; HEADER] {
    joined(&[&[VERSION], &since.to_le_bytes()])
}

/// The second from which a value's life counts. Call it before reading the rest.
pub fn since(value: &[u8]) -> Result<u64, Fault> {
    match value {
        [1..=VERSION, rest @ ..] => rest.first_chunk().copied().map(u64::from_le_bytes).ok_or_else(damaged),
        [version, ..] if *version > VERSION => Err(Fault::Failed(format!(
            "a record has format {version}, from a newer gateway; this one reads format {VERSION}"
        ))),
        _ => Err(damaged()),
    }
}

pub fn write_record(record: &Record, since: u64) -> Result<Vec<u8>, Fault> {
    let Record { fingerprint, agent, progress, task, answer } = record;
    let is_answered = *progress == Progress::Answered;
    let mut value = Vec::with_capacity(128 + answer.as_ref().map_or(0, Answer::stored_len));
    value.extend(header(since));
    append(
        &mut value,
        &StoredRecord { fingerprint: *fingerprint, is_answered, agent, task: task.as_deref() },
    )?;
    answer.iter().for_each(|answer| answer.write_to(&mut value));
    Ok(value)
}

pub fn read_record(value: &Bytes) -> Result<Record, Fault> {
    let mut rest = &value[HEADER..];
    let stored: StoredRecord<'_> = take(&mut rest)?;
    let answer = (!rest.is_empty()).then(|| Answer::read(value.slice_ref(rest)).ok_or_else(damaged));
    Ok(Record {
        fingerprint: stored.fingerprint,
        agent: stored.agent.into(),
        progress: if stored.is_answered { Progress::Answered } else { Progress::Unknown },
        task: stored.task.map(|task| TaskId(task.into())),
        answer: answer.transpose()?,
    })
}

/// Each ownership comes with the second of its last use.
pub fn write_ownerships<'a>(
    id: &str,
    ownerships: impl Iterator<Item = (u64, &'a Ownership)>,
    since: u64,
) -> Result<Vec<u8>, Fault> {
    let mut value = Vec::with_capacity(256);
    value.extend(header(since));
    append(&mut value, &id)?;
    for (used, Ownership { place, context, state, created, updated, is_closed, messages, .. }) in ownerships {
        let stored = StoredOwnership {
            used,
            state: *state as u8,
            created: *created,
            updated: *updated,
            owner: &place.owner,
            agent: &place.agent,
            replica: place.replica.as_deref(),
            skill: place.skill.as_deref(),
            context: context.as_deref(),
        };
        append(&mut value, &(stored, is_closed, messages))?;
    }
    Ok(value)
}

pub fn read_ownerships(key: &Key, value: &[u8]) -> Result<Vec<(u64, Ownership)>, Fault> {
    let (mut rest, mut ownerships) = (&value[HEADER..], Vec::new());
    let id: &str = take(&mut rest)?;
    while !rest.is_empty() {
        let StoredOwnership { used, state, created, updated, owner, agent, replica, skill, context } =
            take(&mut rest)?;
        let (is_closed, messages) = if value[0] == 1 { Default::default() } else { take(&mut rest)? };
        let (replica, skill) = (replica.map(Arc::from), skill.map(Arc::from));
        let ownership = Ownership {
            kind: if key[0] == b't' { IdKind::Task } else { IdKind::Context },
            id: id.into(),
            place: Place { owner: owner.into(), agent: agent.into(), replica, skill }.into(),
            context: context.map(Arc::from),
            state: *TaskState::ALL.get(usize::from(state)).ok_or_else(damaged)?,
            created,
            updated,
            is_closed,
            messages,
        };
        ownerships.push((used, ownership));
    }
    Ok(ownerships)
}

pub fn damaged() -> Fault {
    Fault::Failed("a record is damaged".into())
}

fn append(value: &mut Vec<u8>, part: &impl Serialize) -> Result<(), Fault> {
    let written = postcard::to_io(part, value).map(drop);
    written.map_err(|error| Fault::Failed(format!("a record cannot be encoded: {error}")))
}

fn take<'a, T: Deserialize<'a>>(rest: &mut &'a [u8]) -> Result<T, Fault> {
    let part;
    (part, *rest) = postcard::take_from_bytes(rest).map_err(|_| damaged())?;
    Ok(part)
}

fn joined<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    let (mut bytes, mut at) = ([0; N], 0);
    for part in parts {
        bytes[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
    bytes
}
