//! What a message is known by.
//!
//! A message has one record for each addressee that its requests name, since one id may be sent to several
//! agents on purpose. But `/`, `/a2a/shop` and `/skills/quote` can all lead to one agent. So a store also keeps
//! an index of the keys that share a caller and an id, and hands a new claim these siblings.

use std::{
    hash::{BuildHasher, Hash, Hasher},
    sync::LazyLock,
};

use crate::base::digest::{digest, tag};

/// A claim that has this many siblings is refused.
pub const MOST_SIBLINGS: usize = 4096;

/// Its digests and tags are part of the stored formats, except `caller`.
#[derive(Debug, Clone, Copy)]
pub struct MessageKey {
    /// Of the caller, the addressee and the id. It names the record.
    pub digest: [u8; 16],
    /// Of the caller and the id. It names the index.
    pub id: [u8; 16],
    pub addressee: Addressee,
    /// Tells callers apart within this process.
    pub caller: u32,
}

/// The tags of the agent and the skill that a request names, or 0 for none.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Addressee {
    pub agent: u32,
    pub skill: u32,
}

impl MessageKey {
    /// An index entry: the record's digest, then the tags of the agent and the skill, little-endian.
    pub const ENTRY: usize = 24;

    /// `name` is the kind of addressee and its name. `id` is the kind of id, the id, and what qualifies it.
    pub fn new(caller: &str, name: [&str; 2], id: [&str; 3], addressee: Addressee) -> Self {
        Self {
            digest: digest(&[caller, name[0], name[1], id[0], id[1], id[2]]),
            id: digest(&[caller, id[0], id[1], id[2]]),
            addressee,
            caller: caller_hash(caller),
        }
    }

    pub fn entry(&self) -> [u8; Self::ENTRY] {
        let mut entry = [0; Self::ENTRY];
        entry[..16].copy_from_slice(&self.digest);
        entry[16..20].copy_from_slice(&self.addressee.agent.to_le_bytes());
        entry[20..].copy_from_slice(&self.addressee.skill.to_le_bytes());
        entry
    }

    /// The other keys in this key's index.
    pub fn siblings(&self, entries: &[u8]) -> Vec<Self> {
        let read = |entry: &[u8]| {
            let (digest, tags) = entry.split_first_chunk()?;
            let (agent, skill) = (*tags.first_chunk()?, *tags.last_chunk()?);
            let addressee = Addressee { agent: u32::from_le_bytes(agent), skill: u32::from_le_bytes(skill) };
            Some(Self { digest: *digest, addressee, ..*self })
        };
        entries.chunks_exact(Self::ENTRY).filter_map(read).filter(|other| other != self).collect()
    }
}

impl PartialEq for MessageKey {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Eq for MessageKey {}

impl Hash for MessageKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

impl Addressee {
    pub fn new(agent: Option<&str>, skill: Option<&str>) -> Self {
        Self { agent: agent.map_or(0, tag), skill: skill.map_or(0, tag) }
    }
}

/// Seeded by chance, so that nobody can pick a name that counts as another's.
pub fn caller_hash(name: &str) -> u32 {
    static HASHER: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);
    HASHER.hash_one(name) as u32
}

#[cfg(test)]
impl MessageKey {
    /// A key with no siblings.
    pub fn lone(name: &str) -> Self {
        Self { digest: digest(&[name]), id: digest(&[name]), addressee: Addressee::default(), caller: 0 }
    }
}
