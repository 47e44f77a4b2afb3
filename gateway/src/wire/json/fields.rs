//! Reads a protocol object so that no agent can read it otherwise.
//!
//! Agents accept `task_id` for `taskId`, Go's also `TASKID`, and they disagree on which wins. So one
//! camelCase or snake_case spelling is the field, and any other spelling, or a second one, is refused.

use smallvec::SmallVec;

use super::{
    Json,
    spelling::{folded_hash, hash_of_key, hash_of_name},
};
use crate::base::refusal::{Reason, Refusal, quoted};

pub struct Fields<const N: usize> {
    names: [&'static str; N],
    hashes: [u64; N],
}

impl<const N: usize> Fields<N> {
    pub const fn new(names: [&'static str; N]) -> Self {
        let (mut hashes, mut index) = ([0; N], 0);
        while index < N {
            hashes[index] = hash_of_name(names[index]);
            index += 1;
        }
        Self { names, hashes }
    }

    /// The value of each field, in order. A null counts as absent.
    pub fn read<'a>(&self, object: Json<'a>) -> Result<[Option<Json<'a>>; N], Refusal> {
        let mut values = [None; N];
        read_into(&mut values, &self.names, &self.hashes, object).map(|()| values)
    }

    /// For what agents write: any spelling will do.
    pub fn find<'a>(&self, object: Json<'a>) -> [Option<Json<'a>>; N] {
        let mut values = [None; N];
        find_into(&mut values, &self.hashes, object);
        values
    }
}

/// One copy serves every list of fields, and stays in the CPU's cache.
#[inline(never)]
fn read_into<'a>(
    values: &mut [Option<Json<'a>>],
    names: &[&str],
    hashes: &[u64],
    object: Json<'a>,
) -> Result<(), Refusal> {
    // One bit for each hash, so that most objects need no search for a repeat.
    let (mut seen, mut may_repeat) = ([0_u64; 4], false);
    for (key, value) in object.entries() {
        let hash = hash_of_key(key);
        let (word, bit) = (&mut seen[(hash >> 62) as usize], 1 << (hash % 64));
        may_repeat |= *word & bit != 0;
        *word |= bit;
        let Some(index) = hashes.iter().position(|&known| known == hash) else { continue };
        if !key.spells(names[index]) {
            check_spelling(&key.as_str().unwrap_or_default(), names[index])?;
        }
        values[index] = Some(value).filter(|value| !value.is_null());
    }
    if may_repeat { refuse_repeats(object) } else { Ok(()) }
}

#[inline(never)]
fn find_into<'a>(values: &mut [Option<Json<'a>>], hashes: &[u64], object: Json<'a>) {
    for (hash, value) in object.hashed_members().filter(|(_, value)| !value.is_null()) {
        if let Some(index) = hashes.iter().position(|&known| known == hash) {
            values[index] = Some(value);
        }
    }
}

/// Refuses two spellings of one key at any depth, for a payload that a rule or a schema judges.
pub fn refuse_twins(value: Json<'_>) -> Result<(), Refusal> {
    refuse_repeats(value)?;
    value.members().map(|(_, member)| member).chain(value.items()).try_for_each(refuse_twins)
}

fn refuse_repeats(object: Json<'_>) -> Result<(), Refusal> {
    let mut hashes: SmallVec<[u64; 16]> = object.hashed_members().map(|(hash, _)| hash).collect();
    hashes.sort_unstable();
    let Some(pair) = hashes.windows(2).find(|pair| pair[0] == pair[1]) else { return Ok(()) };
    let twins = object.members().filter(|(key, _)| folded_hash(key) == pair[0]).take(2);
    let twins = twins.map(|(key, _)| quoted(&key)).collect::<Vec<_>>().join(" and ");
    Err(Reason::AmbiguousRequest.because(format!("{twins} are two spellings of one field: send one")))
}

#[cold]
fn check_spelling(key: &str, name: &str) -> Result<(), Refusal> {
    let snake_case = name.bytes().flat_map(|byte| {
        byte.is_ascii_uppercase().then_some(b'_').into_iter().chain([byte.to_ascii_lowercase()])
    });
    match key.bytes().eq(snake_case) {
        true => Ok(()),
        false => {
            Err(Reason::AmbiguousRequest.because(format!("{} is no valid spelling of `{name}`", quoted(key))))
        }
    }
}
