//! Certificates, tokens, signatures and API keys, turned into a [`Caller`].
//!
//! A request's proofs gather in [`Credentials`] as its headers, body and envelope are checked. Each must
//! be good, and all must name one caller. `identify` then says who that is.

mod api_key;
mod certificate;
mod challenge;
mod claims;
mod introspection;
mod jwks;
mod jwt;
mod key_set;
mod presented;
mod provider;
mod renewing;
mod signature;
#[cfg(test)]
mod tests;
mod token_cache;

use std::{sync::Arc, time::UNIX_EPOCH};

use api_key::ApiKeys;
pub use certificate::Certificate;
use certificate::CertificateNames;
use challenge::Challenges;
use http::HeaderMap;
use introspection::Introspection;
use jwt::Issuers;
pub use presented::{Presented, Subject};
use signature::{SignedRequest, SigningKeys};
pub use signature::{request_pieces, sign};

use crate::{
    base::refusal::{Reason, Refusal, quoted},
    net::Egress,
    policy::{Loaded, Moment, Problem},
    wire::call::Seal,
};

/// The longest `sub` or SAN that may name a caller, in bytes.
const MAX_NAME: usize = 512;

#[derive(Debug, Clone, PartialEq)]
pub struct Caller {
    /// A configured name, `<jwt name>:<sub>`, `cert:<SAN>` or `anonymous`. A `sub` or SAN may be any text.
    pub name: Arc<str>,
    /// From its token.
    pub scopes: Vec<String>,
    /// Null without a token.
    pub claims: serde_json::Value,
}

const ANONYMOUS: &str = "anonymous";

impl Caller {
    pub fn is_anonymous(&self) -> bool {
        &*self.name == ANONYMOUS
    }

    pub fn with_claims(name: Arc<str>, claims: serde_json::Value, scope_claims: &[String]) -> Self {
        Self { name, scopes: claims::scopes(&claims, scope_claims), claims }
    }

    /// The caller as an agent's credential may need it. `headers` are those by which it was identified.
    pub fn subject<'a>(&'a self, headers: &'a HeaderMap) -> Subject<'a> {
        let token = bearer_token_in(headers).filter(|_| !self.claims.is_null());
        Subject { name: &self.name, token: token.and_then(|token| str::from_utf8(token).ok()) }
    }

    fn named(name: &str) -> Arc<Self> {
        Arc::new(Self { name: name.into(), scopes: Vec::new(), claims: serde_json::Value::Null })
    }
}

/// What one request has proved so far.
#[derive(Default)]
pub struct Credentials<'a> {
    caller: Option<Arc<Caller>>,
    /// A signature that has not yet been checked against the body.
    unchecked: Option<SignedRequest<'a>>,
    signed_at: Option<u64>,
}

impl Credentials<'_> {
    /// The time of the oldest verified signature, in Unix seconds.
    pub fn signed_at(&self) -> Option<u64> {
        self.signed_at
    }

    fn add(&mut self, caller: Arc<Caller>) -> Result<(), Refusal> {
        match &self.caller {
            None => self.caller = Some(caller),
            Some(first) if first.name == caller.name => {}
            Some(first) => {
                let (first, second) = (quoted(&first.name), quoted(&caller.name));
                let cause = format!("the request's credentials name two callers, {first} and {second}");
                return Err(Reason::ConflictingCredentials.because(cause));
            }
        }
        Ok(())
    }

    fn add_signer(&mut self, caller: &Arc<Caller>, time: u64) -> Result<(), Refusal> {
        self.add(caller.clone())?;
        self.signed_at = Some(self.signed_at.map_or(time, |other| other.min(time)));
        Ok(())
    }
}

/// One policy's ways of telling who calls. A reload builds a new one.
pub struct Authenticator {
    issuers: Issuers,
    introspection: Option<Arc<Introspection>>,
    signing_keys: SigningKeys,
    api_keys: ApiKeys,
    certificate_names: CertificateNames,
    anonymous: Option<Arc<Caller>>,
    /// A kind of credential that the gateway does not know may then be meant for an agent.
    forwards_credentials: bool,
    pub challenges: Challenges,
}

impl Authenticator {
    /// Uses no network. Keys that `previous` fetched carry over where their source is the same.
    pub fn new(loaded: &Loaded, base_url: &str, previous: Option<&Self>) -> Result<Self, Problem> {
        let (policy, auth) = (&loaded.policy, &loaded.policy.auth);
        let introspection = auth.introspection.as_ref().map(|settings| {
            let old = previous.and_then(|previous| previous.introspection.as_deref());
            let built = Introspection::new(settings, &Egress::new(policy), old);
            built.map(Arc::new).map_err(|cause| loaded.problem("auth.introspection.ca", cause))
        });
        Ok(Self {
            issuers: Issuers::new(loaded, previous.map(|previous| &previous.issuers))?,
            introspection: introspection.transpose()?,
            signing_keys: SigningKeys::new(loaded)?,
            api_keys: ApiKeys::new(loaded)?,
            certificate_names: CertificateNames::new(&auth.mtls),
            anonymous: auth.anonymous.then(|| Caller::named(ANONYMOUS)),
            forwards_credentials: policy.agents.values().any(|agent| agent.forward_credentials),
            challenges: Challenges::new(policy, base_url),
        })
    }

    /// Fetches each issuer's keys now, and again from time to time. Never returns: drop it on reload.
    pub async fn keep_keys_fresh(&self) {
        self.issuers.keep_keys_fresh().await;
    }

    /// Checks all that can be checked before the body is read.
    pub async fn check_headers(&self, headers: &HeaderMap, now: u64) -> Result<Credentials<'_>, Refusal> {
        let [authorization, api_key, key_id, timestamp, signature] = credential_headers(headers)?;
        let mut credentials = Credentials::default();
        if key_id.or(timestamp).or(signature).is_some() {
            if self.signing_keys.is_empty() {
                self.unknown_kind(Reason::InvalidSignature, "signed requests are")?;
            } else {
                credentials.unchecked = Some(self.signing_keys.begin(key_id, timestamp, signature, now)?);
            }
        }
        match api_key {
            Some(_) if self.api_keys.is_empty() => {
                self.unknown_kind(Reason::InvalidApiKey, "API keys are")?
            }
            Some(key) => credentials.add(self.api_keys.check(key, now)?)?,
            None => {}
        }
        match authorization.map(bearer_token) {
            Some(Some(token)) if !self.issuers.is_empty() || self.introspection.is_some() => {
                let caller = match self.issuers.cached(token, now) {
                    Some(caller) => caller,
                    // Boxed, so that the slow path does not enlarge the future of every request.
                    None => Box::pin(self.verify(token, now)).await?,
                };
                credentials.add(caller)?;
            }
            Some(Some(_)) => self.unknown_kind(Reason::InvalidToken, "bearer tokens are")?,
            Some(None) => self.unknown_kind(Reason::InvalidToken, "this kind of Authorization header is")?,
            None => {}
        }
        Ok(credentials)
    }

    async fn verify(&self, token: &[u8], now: u64) -> Result<Arc<Caller>, Refusal> {
        match self.introspection.as_ref().filter(|_| !self.issuers.know(token)) {
            Some(provider) => provider.verify(token).await,
            None => self.issuers.verify(token, now).await,
        }
    }

    /// Whether the request has any chance without an envelope.
    pub fn may_identify(&self, credentials: &Credentials<'_>, certificate: Option<&Certificate>) -> bool {
        credentials.caller.is_some()
            || credentials.unchecked.is_some()
            || self.anonymous.is_some()
            || certificate.is_some_and(|certificate| self.certificate_names.can_name(certificate))
    }

    pub fn accepts_envelopes(&self) -> bool {
        !self.signing_keys.is_empty()
    }

    /// Does nothing unless the request is signed.
    pub fn check_body(
        &self,
        credentials: &mut Credentials<'_>,
        method: &str,
        path_and_query: &str,
        body: &[u8],
    ) -> Result<(), Refusal> {
        let Some(request) = &credentials.unchecked else { return Ok(()) };
        let (caller, time) = request.verify(method, path_and_query, body)?;
        credentials.add_signer(caller, time)?;
        credentials.unchecked = None;
        Ok(())
    }

    pub fn check_envelope<'a>(
        &'a self,
        credentials: &mut Credentials<'a>,
        seal: &Seal,
        sender: &str,
        now: u64,
    ) -> Result<(), Refusal> {
        let (caller, time) = self.signing_keys.verify_envelope(seal, sender, now)?;
        credentials.add_signer(caller, time)
    }

    /// The caller that a credential names, else the certificate's, else the anonymous one.
    pub fn identify(
        &self,
        credentials: &Credentials<'_>,
        certificate: Option<&Certificate>,
        now: u64,
    ) -> Result<Arc<Caller>, Refusal> {
        if credentials.unchecked.is_some() {
            return Err(Reason::InvalidSignature.because("the signature was not verified against the body"));
        }
        if let Some(caller) = &credentials.caller {
            return claims::check_binding(&caller.claims, certificate).map(|()| caller.clone());
        }
        let lack = match certificate {
            None => "the request has no credential",
            Some(it) if it.has_expired(now) => "the client certificate has expired",
            Some(it) if it.sans.is_empty() => "the client certificate has no URI, DNS or email SAN",
            Some(it) => return self.certificate_names.caller(it),
        };
        self.anonymous.clone().ok_or_else(|| {
            Reason::MissingCredentials
                .because(format!("{lack}; this gateway accepts {}", self.challenges.accepted))
        })
    }

    fn unknown_kind(&self, reason: Reason, these_are: &str) -> Result<(), Refusal> {
        if self.forwards_credentials {
            return Ok(());
        }
        Err(reason
            .because(format!("{these_are} not accepted; this gateway accepts {}", self.challenges.accepted)))
    }
}

/// One pass over a request's few headers costs less than five lookups.
fn credential_headers(headers: &HeaderMap) -> Result<[Option<&[u8]>; 5], Refusal> {
    let mut found = [None; 5];
    for (name, value) in headers {
        let slot = match name.as_str() {
            "authorization" => 0,
            "x-api-key" => 1,
            "x-a2a-key-id" => 2,
            "x-a2a-timestamp" => 3,
            "x-a2a-signature" => 4,
            _ => continue,
        };
        if found[slot].replace(value.as_bytes().trim_ascii()).is_some() {
            return Err(Reason::ConflictingCredentials.because(format!("the header `{name}` is repeated")));
        }
    }
    Ok(found)
}

pub fn bearer_token_in(headers: &HeaderMap) -> Option<&[u8]> {
    bearer_token(headers.get(http::header::AUTHORIZATION)?.as_bytes().trim_ascii())
}

/// A tab after the scheme counts too, so that no token passes unchecked as some other kind of credential.
fn bearer_token(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, rest) = authorization.split_at_checked("bearer".len())?;
    let is_bearer =
        scheme.eq_ignore_ascii_case(b"bearer") && rest.first().is_none_or(u8::is_ascii_whitespace);
    is_bearer.then(|| rest.trim_ascii_start())
}

fn fits_a_name(text: &str) -> bool {
    (1..=MAX_NAME).contains(&text.len())
}

/// The Unix second from which a key is refused.
fn end_of_life(expires: Option<&Moment>) -> u64 {
    expires.map_or(u64::MAX, |moment| moment.0.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs()))
}
