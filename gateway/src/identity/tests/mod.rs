//! Authentication, from a policy's text to a caller's name.

mod envelopes;
mod fetching;
mod handshakes;
mod requests;
mod tokens;

use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use http::{HeaderMap, HeaderName};
use serde_json::{Value, json};

use super::{Authenticator, Caller};
use crate::{
    base::refusal::{Reason, Refusal},
    policy::{self, Loaded},
};

/// 2026-01-15T04:00:00Z.
const NOW: u64 = 1_768_449_600;

fn policy_with(auth: &str, agent_keys: &str) -> Loaded {
    let yaml = format!(
        "version: 1\nlisteners: [{{address: '127.0.0.1:0'}}]\nauth: {auth}\n\
         agents: {{shop: {{endpoints: ['http://127.0.0.1:1'], {agent_keys}}}}}"
    );
    policy::from_text("p.yaml", &yaml).unwrap()
}

fn authenticator(auth: &str) -> Authenticator {
    Authenticator::new(&policy_with(auth, ""), "", None).unwrap()
}

fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, value)| (HeaderName::from_static(name), value.as_bytes().try_into().unwrap()))
        .collect()
}

/// Takes `POST /a2a?x=1` with the body `{}` through every stage.
async fn call(
    gate: &Authenticator,
    pairs: &[(&'static str, &str)],
    now: u64,
) -> Result<Arc<Caller>, Refusal> {
    let mut credentials = gate.check_headers(&headers(pairs), now).await?;
    gate.check_body(&mut credentials, "POST", "/a2a?x=1", b"{}")?;
    gate.identify(&credentials, None, now)
}

async fn present(gate: &Authenticator, token: &str, now: u64) -> Result<Arc<Caller>, Refusal> {
    call(gate, &[("authorization", &format!("Bearer {token}"))], now).await
}

#[track_caller]
fn assert_refused(outcome: Result<Arc<Caller>, Refusal>, reason: Reason, words: &str) {
    let refusal = outcome.unwrap_err();
    assert!(refusal.reason == reason && refusal.cause.contains(words), "{refusal}, not {reason:?}: {words}");
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn claims(issuer: &str) -> Value {
    json!({"iss": issuer, "aud": "a2a", "sub": "ann", "exp": NOW + 60})
}

fn token(header: &Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let message = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
    format!("{message}.{}", encode(sign(message.as_bytes())))
}

struct EdKey(&'static str, Ed25519KeyPair);

impl EdKey {
    fn new(id: &'static str) -> Self {
        Self(id, Ed25519KeyPair::generate().unwrap())
    }

    fn jwk(&self) -> Value {
        json!({"kty": "OKP", "crv": "Ed25519", "kid": self.0, "x": encode(self.1.public_key())})
    }

    fn token(&self, issuer: &str) -> String {
        token(&json!({"alg": "EdDSA", "kid": self.0}), &claims(issuer), |text| {
            self.1.sign(text).as_ref().into()
        })
    }
}
