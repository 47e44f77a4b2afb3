//! HMAC-SHA256 over requests and envelopes.

use std::sync::Arc;

use foldhash::HashMap;
use hex::FromHex;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::{Caller, end_of_life};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    policy::{Loaded, Problem},
    wire::call::Seal,
};

/// How many seconds a signature's time may be from now, either way.
const MAX_SKEW: u64 = crate::policy::SIGNATURE_LIFE.0.as_secs() / 2;

type Schedule = Hmac<Sha256>;
type Tag = [u8; 32];

/// The hex HMAC-SHA256 of the pieces, joined.
pub fn sign(secret: &[u8], pieces: &[&[u8]]) -> String {
    hex::encode(absorb(schedule(secret), pieces).finalize().into_bytes())
}

/// What the signature of a request covers.
pub fn request_pieces<'a>(time: &'a str, method: &'a str, target: &'a str, body: &'a [u8]) -> [&'a [u8]; 7] {
    [time.as_bytes(), b"\n", method.as_bytes(), b"\n", target.as_bytes(), b"\n", body]
}

pub(super) struct SigningKeys(HashMap<Box<[u8]>, Key>);

struct Key {
    schedule: Schedule,
    caller: Arc<Caller>,
    sender: String,
    expires: u64,
}

/// A request whose signature headers are in order, and whose body is still to come.
pub(super) struct SignedRequest<'a> {
    key: &'a Key,
    time: u64,
    tag: Tag,
}

impl SigningKeys {
    pub fn new(loaded: &Loaded) -> Result<Self, Problem> {
        let mut keys = HashMap::default();
        for (index, entry) in loaded.policy.auth.hmac.iter().enumerate() {
            let lacking = || loaded.problem(&format!("auth.hmac.{index}"), "an `hmac` key needs a secret");
            let secret = entry.secret.as_ref().filter(|it| !it.expose().is_empty()).ok_or_else(lacking)?;
            let key = Key {
                schedule: schedule(secret.expose().as_bytes()),
                caller: Caller::named(&entry.caller),
                sender: entry.sender.as_ref().unwrap_or(&entry.caller).clone(),
                expires: end_of_life(entry.expires.as_ref()),
            };
            keys.insert(entry.key_id.as_bytes().into(), key);
        }
        Ok(Self(keys))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The key is looked up last, so that no other refusal depends on whether it exists.
    pub fn begin(
        &self,
        key_id: Option<&[u8]>,
        timestamp: Option<&[u8]>,
        signature: Option<&[u8]>,
        now: u64,
    ) -> Result<SignedRequest<'_>, Refusal> {
        let (Some(key_id), Some(timestamp), Some(signature)) = (key_id, timestamp, signature) else {
            return Err(invalid("a signed request needs X-A2A-Key-Id, X-A2A-Timestamp and X-A2A-Signature"));
        };
        let time = unix_seconds(timestamp).ok_or_else(|| invalid("X-A2A-Timestamp must be Unix seconds"))?;
        check_fresh(time, now)?;
        Ok(SignedRequest { tag: tag(signature)?, key: self.live_key(key_id, now)?, time })
    }

    /// Who signed, and when.
    pub fn verify_envelope(
        &self,
        seal: &Seal,
        sender: &str,
        now: u64,
    ) -> Result<(&Arc<Caller>, u64), Refusal> {
        let (Some(key_id), Some(signature)) = (&seal.key_id, &seal.signature) else {
            return Err(invalid("an envelope must be signed: it needs `key_id` and `signature`"));
        };
        let time = u64::try_from(seal.timestamp).unwrap_or(0);
        check_fresh(time, now)?;
        let tag = tag(signature.as_bytes())?;
        let key = self.live_key(key_id.as_bytes(), now)?;
        if !seal.signed_forms().iter().any(|pieces| key.signed(pieces, &tag)) {
            return Err(mismatch());
        }
        if sender != key.sender {
            return Err(invalid(format!("this key does not sign for the sender {}", quoted(sender))));
        }
        Ok((&key.caller, time))
    }

    fn live_key(&self, key_id: &[u8], now: u64) -> Result<&Key, Refusal> {
        self.0.get(key_id).filter(|key| now < key.expires).ok_or_else(mismatch)
    }
}

impl<'a> SignedRequest<'a> {
    /// Who signed, and when.
    pub fn verify(&self, method: &str, target: &str, body: &[u8]) -> Result<(&'a Arc<Caller>, u64), Refusal> {
        let mut digits = itoa::Buffer::new();
        let pieces = request_pieces(digits.format(self.time), method, target, body);
        self.key.signed(&pieces, &self.tag).then_some((&self.key.caller, self.time)).ok_or_else(mismatch)
    }
}

impl Key {
    /// Compares in constant time.
    fn signed(&self, pieces: &[&[u8]], tag: &Tag) -> bool {
        absorb(self.schedule.clone(), pieces).verify_slice(tag).is_ok()
    }
}

#[expect(clippy::expect_used, reason = "no input can make it fail")]
fn schedule(secret: &[u8]) -> Schedule {
    Schedule::new_from_slice(secret).expect("HMAC takes a key of any length")
}

fn absorb(schedule: Schedule, pieces: &[&[u8]]) -> Schedule {
    pieces.iter().fold(schedule, Mac::chain_update)
}

/// One spelling only, with no sign or leading zero, since the number stands for the text that was signed.
fn unix_seconds(text: &[u8]) -> Option<u64> {
    let is_plain = matches!(text, [b'1'..=b'9', ..] | b"0");
    str::from_utf8(text).ok().filter(|_| is_plain)?.parse().ok()
}

fn tag(signature: &[u8]) -> Result<Tag, Refusal> {
    Tag::from_hex(signature).map_err(|_| invalid("the signature must be 64 hex digits"))
}

fn check_fresh(time: u64, now: u64) -> Result<(), Refusal> {
    let skew = time.abs_diff(now);
    if skew <= MAX_SKEW {
        return Ok(());
    }
    let side = if time < now { "behind" } else { "ahead of" };
    let cause = format!("the timestamp is {skew} s {side} the gateway's clock; the most is {MAX_SKEW} s");
    Err(Reason::StaleSignature.because(cause))
}

fn mismatch() -> Refusal {
    invalid("the signature does not match, or its key is unknown or has expired")
}

fn invalid(cause: impl Into<String>) -> Refusal {
    Reason::InvalidSignature.because(cause)
}
