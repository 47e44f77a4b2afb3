//! API keys. They are found by their SHA-256, so the time of a lookup says nothing about a key.

use std::sync::Arc;

use foldhash::HashMap;
use hex::FromHex;
use sha2::{Digest, Sha256};

use super::{Caller, end_of_life};
use crate::{
    base::refusal::{Reason, Refusal},
    policy::{Loaded, Problem},
};

pub(super) struct ApiKeys(HashMap<[u8; 32], Holder>);

struct Holder {
    caller: Arc<Caller>,
    expires: u64,
}

impl ApiKeys {
    pub fn new(loaded: &Loaded) -> Result<Self, Problem> {
        let mut holders = HashMap::default();
        for (index, entry) in loaded.policy.auth.api_keys.iter().enumerate() {
            let digest = match &entry.key {
                Some(key) => Some(Sha256::digest(key.expose()).into()),
                None => entry.sha256.as_ref().and_then(|text| <[u8; 32]>::from_hex(text).ok()),
            };
            let lacking = "an API key needs `key`, or `sha256` as 64 hex digits";
            let digest = digest.ok_or_else(|| loaded.problem(&format!("auth.api_keys.{index}"), lacking))?;
            let expires = end_of_life(entry.expires.as_ref());
            holders.insert(digest, Holder { caller: Caller::named(&entry.caller), expires });
        }
        Ok(Self(holders))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn check(&self, key: &[u8], now: u64) -> Result<Arc<Caller>, Refusal> {
        let digest: [u8; 32] = Sha256::digest(key).into();
        // Hashing an unset variable by mistake must not admit an empty header.
        match self.0.get(&digest).filter(|_| !key.is_empty()) {
            Some(holder) if now < holder.expires => Ok(holder.caller.clone()),
            Some(_) => Err(Reason::InvalidApiKey.because("the API key has expired")),
            None => Err(Reason::InvalidApiKey.because("the API key is not known")),
        }
    }
}
