//! Bearer tokens: which issuer vouches for one, and what its claims say.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;

use super::{
    Caller,
    claims::{self, invalid},
    jwks::{REFETCH_PAUSE, RemoteKeys},
    key_set::{KeySet, MAX_MEBIBYTES, PUBLIC_ALGORITHMS, SECRET_ALGORITHM, Signed},
    token_cache::{self, Verified},
};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    net::{Egress, tls},
    policy::{ClaimNames, FilePath, Loaded, Problem, Texts},
};

pub(super) struct Issuers {
    entries: Vec<Issuer>,
    /// One for each source, however many entries share it.
    remotes: Vec<Arc<RemoteKeys>>,
    /// Unique in the process, so that no cached token outlives its policy.
    generation: u64,
}

struct Issuer {
    name: String,
    /// None stands for tokens that name none, as SPIFFE's need not.
    issuer: Texts,
    audience: Texts,
    names: ClaimNames,
    keys: Keys,
}

enum Keys {
    Fixed(KeySet),
    Remote(Arc<RemoteKeys>),
}

impl Issuers {
    pub fn new(loaded: &Loaded, previous: Option<&Self>) -> Result<Self, Problem> {
        static GENERATIONS: AtomicU64 = AtomicU64::new(0);
        let (mut entries, mut remotes) = (Vec::new(), Vec::<Arc<RemoteKeys>>::new());
        for (index, entry) in loaded.policy.auth.jwt.iter().enumerate() {
            let problem = |key, cause| loaded.problem(&format!("auth.jwt.{index}.{key}"), cause);
            let keys = if let Some(secret) = &entry.secret {
                Keys::Fixed(KeySet::from_secret(secret.expose()))
            } else if let Some(path) = &entry.jwks_file {
                Keys::Fixed(read_keys(path).map_err(|cause| problem("jwks_file", cause))?)
            } else if let Some(shared) = remotes.iter().find(|remote| remote.serves(entry)) {
                Keys::Remote(shared.clone())
            } else {
                let old = previous.and_then(|it| it.remotes.iter().find(|remote| remote.serves(entry)));
                let remote = Arc::new(
                    RemoteKeys::new(entry, &Egress::new(&loaded.policy), old)
                        .map_err(|cause| problem("ca", cause))?,
                );
                remotes.push(remote.clone());
                Keys::Remote(remote)
            };
            let (name, issuer, audience) = (entry.name.clone(), entry.issuer.clone(), entry.audience.clone());
            entries.push(Issuer { name, issuer, audience, names: entry.claim_names(), keys });
        }
        Ok(Self { entries, remotes, generation: GENERATIONS.fetch_add(1, Ordering::Relaxed) })
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub async fn keep_keys_fresh(&self) {
        futures_util::future::join_all(self.remotes.iter().map(|remote| remote.keep_fresh())).await;
        std::future::pending().await
    }

    pub fn cached(&self, token: &[u8], now: u64) -> Option<Arc<Caller>> {
        token_cache::find(token, |verified| self.still_holds(verified, now))
    }

    /// The first entry that has the token's issuer and audience, and verifies it, names the caller.
    pub async fn verify(&self, token: &[u8], now: u64) -> Result<Arc<Caller>, Refusal> {
        let (signed, claims) = parse(token)?;
        let life = match claims["iss"].as_str() {
            _ if self.entries.iter().any(|entry| entry.has_issued(&claims)) => claims::life(&claims, now)?,
            Some(issuer) => {
                return Err(invalid(format!("the token's issuer {} is not trusted", quoted(issuer))));
            }
            None => return Err(invalid("the token has no issuer (`iss`)")),
        };
        let mut refusal = None;
        for (index, entry) in self.entries.iter().enumerate() {
            if !entry.has_issued(&claims) {
                continue;
            }
            if let Err(for_others) = claims::check_audience(&claims, &entry.names, &entry.audience) {
                refusal.get_or_insert(for_others);
                continue;
            }
            match entry.keys.verify(&signed).await {
                Ok(keys_version) => {
                    let subject = entry.names.subject.as_deref().unwrap_or("sub");
                    let caller = claims::caller(&entry.name, &entry.names, subject, claims)?;
                    let generation = self.generation;
                    let verified =
                        Verified { caller: caller.clone(), life, generation, issuer: index, keys_version };
                    token_cache::keep(token, verified, |other| self.still_holds(other, now));
                    return Ok(caller);
                }
                // Trying the next entry would give the same token another name during an outage.
                Err(outage) if outage.reason == Reason::KeysUnavailable => return Err(outage),
                Err(other) => refusal = Some(other),
            }
        }
        Err(refusal.unwrap_or_else(|| invalid("the token's issuer is not trusted")))
    }

    /// Whether the token is a JWT that claims to be from one of these issuers.
    pub fn know(&self, token: &[u8]) -> bool {
        let claims = token.split(|&byte| byte == b'.').nth(1).and_then(object);
        claims.is_some_and(|claims| self.entries.iter().any(|entry| entry.has_issued(&claims)))
    }

    fn still_holds(&self, verified: &Verified, now: u64) -> bool {
        verified.generation == self.generation
            && verified.life.contains(&now)
            && self.entries.get(verified.issuer).is_some_and(|it| it.keys.version() == verified.keys_version)
    }
}

impl Issuer {
    fn has_issued(&self, claims: &Value) -> bool {
        match &claims["iss"] {
            Value::String(issuer) => self.issuer.contains(issuer),
            other => other.is_null() && self.issuer.0.is_empty(),
        }
    }
}

impl Keys {
    fn version(&self) -> u64 {
        match self {
            Self::Fixed(_) => 0,
            Self::Remote(remote) => remote.version(),
        }
    }

    /// The version of the keys that verified the token.
    async fn verify(&self, token: &Signed<'_>) -> Result<u64, Refusal> {
        let remote = match self {
            Self::Fixed(keys) => return keys.verify(token).map(|()| self.version()).map_err(invalid),
            Self::Remote(_) if token.algorithm == SECRET_ALGORITHM => {
                return Err(invalid("the token's algorithm does not fit the issuer's public keys"));
            }
            Self::Remote(remote) => remote,
        };
        if let Some((version, keys)) = remote.current() {
            let outcome = keys.verify(token);
            if outcome.is_ok() || keys.has_key_named_by(token) {
                return outcome.map(|()| version).map_err(invalid);
            }
        }
        remote.look_for(token).await;
        let (version, keys) = remote.current().ok_or_else(|| {
            Reason::KeysUnavailable
                .because("the issuer's keys could not be fetched")
                .retry_after(REFETCH_PAUSE)
        })?;
        keys.verify(token).map(|()| version).map_err(invalid)
    }
}

fn read_keys(path: &FilePath) -> Result<KeySet, String> {
    let cause = match KeySet::parse(&tls::read_file(path, MAX_MEBIBYTES)?) {
        Ok(keys) if !keys.is_empty() => return Ok(keys),
        Ok(_) => "has no usable signing key: RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519".into(),
        Err(cause) => cause,
    };
    Err(format!("{} {cause}", path.display()))
}

fn parse(token: &[u8]) -> Result<(Signed<'_>, Value), Refusal> {
    let split = || {
        let (message, signature) = str::from_utf8(token).ok()?.rsplit_once('.')?;
        let (header, claims) = message.split_once('.')?;
        Some((object(header.as_bytes())?, object(claims.as_bytes())?, message, signature))
    };
    let (header, claims, message, signature) =
        split().ok_or_else(|| invalid("the bearer token is not a well-formed JWT"))?;
    let algorithm = header["alg"].as_str().unwrap_or_default().to_owned();
    if algorithm != SECRET_ALGORITHM && !PUBLIC_ALGORITHMS.contains(&algorithm.as_str()) {
        return Err(invalid(format!("the token's algorithm {} is not accepted", quoted(&algorithm))));
    }
    if header.get("crit").is_some() {
        return Err(invalid("the token needs an extension (`crit`) that the gateway does not know"));
    }
    let key_id = match &header["kid"] {
        Value::Null => None,
        Value::String(id) => Some(id.clone()),
        _ => return Err(invalid("the token's `kid` is not a string")),
    };
    Ok((Signed { algorithm, key_id, message, signature }, claims))
}

fn object(part: &[u8]) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok().filter(Value::is_object)
}
