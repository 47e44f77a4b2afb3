//! Reads a protocol object so that no agent can read it otherwise.
//!
//! Agents accept `task_id` for `taskId`, Go's also `TASKID`, and they disagree on which wins. So one
//! camelCase or snake_case spelling is the field, and any other spelling, or a second one, is refused.

use smallvec::SmallVec;

use super::Json;
use crate::refusal::{Reason, Refusal, quoted};

pub struct Fields<const N: usize> {
    names: [&'static str; N],
    hashes: [u64; N],
}

impl<const N: usize> Fields<N> {
    pub const fn new(names: [&'static str; N]) -> Self {
        let (mut hashes, mut index) = ([0; N], 0);
        while index < N {
            hashes[index] = hash_ascii(names[index].as_bytes());
            index += 1;
        }
        Self { names, hashes }
    }

    /// The value of each field, in order. A null counts as absent.
    pub fn read<'a>(&self, object: Json<'a>) -> Result<[Option<Json<'a>>; N], Refusal> {
        let mut values = [None; N];
        let mut seen = SmallVec::<[u64; 16]>::new();
        for (key, value) in object.members() {
            let hash = folded_hash(&key);
            seen.push(hash);
            let Some(index) = self.hashes.iter().position(|&known| known == hash) else { continue };
            let name = self.names[index];
            if key != name && !is_snake_case_of(&key, name) {
                let cause = format!("{} is no valid spelling of `{name}`", quoted(&key));
                return Err(Reason::AmbiguousRequest.because(cause));
            }
            values[index] = Some(value).filter(|value| !value.is_null());
        }
        refuse_repeats(object, &mut seen)?;
        Ok(values)
    }

    /// For what agents write: any spelling will do.
    pub fn find<'a>(&self, object: Json<'a>) -> [Option<Json<'a>>; N] {
        let mut values = [None; N];
        for (key, value) in object.members().filter(|(_, value)| !value.is_null()) {
            let hash = folded_hash(&key);
            if let Some(index) = self.hashes.iter().position(|&known| known == hash) {
                values[index] = Some(value);
            }
        }
        values
    }
}

/// Refuses two spellings of one key at any depth, for a payload that a rule or a schema judges.
pub fn refuse_twins(value: Json<'_>) -> Result<(), Refusal> {
    let mut seen: SmallVec<[u64; 16]> = value.members().map(|(key, _)| folded_hash(&key)).collect();
    refuse_repeats(value, &mut seen)?;
    value.members().map(|(_, member)| member).chain(value.items()).try_for_each(refuse_twins)
}

fn refuse_repeats(object: Json<'_>, hashes: &mut [u64]) -> Result<(), Refusal> {
    hashes.sort_unstable();
    let Some(pair) = hashes.windows(2).find(|pair| pair[0] == pair[1]) else { return Ok(()) };
    let twins = object.members().filter(|(key, _)| folded_hash(key) == pair[0]).take(2);
    let twins = twins.map(|(key, _)| quoted(&key)).collect::<Vec<_>>().join(" and ");
    Err(Reason::AmbiguousRequest.because(format!("{twins} are two spellings of one field: send one")))
}

/// The same for all spellings of a key, case and underscores aside.
pub fn folded_hash(key: &str) -> u64 {
    match key.is_ascii() {
        true => hash_ascii(key.as_bytes()),
        // Go's JSON takes the Kelvin sign for k and the long s for s.
        false => hash_ascii(key.replace('\u{212A}', "k").replace('\u{17F}', "s").as_bytes()),
    }
}

/// FNV-1a. A collision can only cause a refusal.
const fn hash_ascii(key: &[u8]) -> u64 {
    let (mut hash, mut index) = (0xcbf2_9ce4_8422_2325_u64, 0);
    while index < key.len() {
        if key[index] != b'_' {
            hash = (hash ^ key[index].to_ascii_lowercase() as u64).wrapping_mul(0x100_0000_01b3);
        }
        index += 1;
    }
    hash
}

fn is_snake_case_of(key: &str, name: &str) -> bool {
    let snake_case = name.bytes().flat_map(|byte| {
        byte.is_ascii_uppercase().then_some(b'_').into_iter().chain([byte.to_ascii_lowercase()])
    });
    key.bytes().eq(snake_case)
}
