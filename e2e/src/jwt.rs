//! A token issuer whose keys are made at run time.

use std::sync::Arc;

pub use jsonwebtoken::Algorithm;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{EncodingKey, Header};
use parking_lot::Mutex;
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ED25519, PKCS_RSA_SHA256};
use serde_json::{Value, json};

use crate::{MockServer, Reply, now, with};

pub struct JwtKey {
    id: String,
    algorithm: Algorithm,
    key: EncodingKey,
}

impl JwtKey {
    pub fn generate(id: &str, algorithm: Algorithm) -> Self {
        let pem = |kind| KeyPair::generate_for(kind).unwrap().serialize_pem().into_bytes();
        let key = match algorithm {
            Algorithm::RS256 | Algorithm::PS256 => EncodingKey::from_rsa_pem(&pem(&PKCS_RSA_SHA256)),
            Algorithm::ES256 => EncodingKey::from_ec_pem(&pem(&PKCS_ECDSA_P256_SHA256)),
            Algorithm::EdDSA => EncodingKey::from_ed_pem(&pem(&PKCS_ED25519)),
            other => panic!("no key pair for {other:?}"),
        };
        Self { id: id.to_owned(), algorithm, key: key.unwrap() }
    }

    pub fn shared(id: &str, secret: &str) -> Self {
        let key = EncodingKey::from_secret(secret.as_bytes()).unwrap();
        Self { id: id.to_owned(), algorithm: Algorithm::HS256, key }
    }

    pub fn jwk(&self) -> Value {
        with(json!(Jwk::from_encoding_key(&self.key, self.algorithm).unwrap()), "kid", self.id.as_str())
    }

    /// A good token for `subject`.
    pub fn token(&self, subject: &str) -> String {
        self.sign(&JwtIssuer::claims(subject))
    }

    pub fn sign(&self, claims: &Value) -> String {
        let mut header = Header::new(self.algorithm);
        header.kid = Some(self.id.clone());
        jsonwebtoken::encode(&header, claims, &self.key).unwrap()
    }
}

/// Serves a JWKS.
pub struct JwtIssuer {
    pub server: MockServer,
    keys: Arc<Mutex<Vec<Value>>>,
}

impl JwtIssuer {
    const ISSUER: &str = "https://idp.example.com";

    pub fn start(keys: &[&JwtKey]) -> Self {
        let keys = Arc::new(Mutex::new(keys.iter().map(|key| key.jwk()).collect::<Vec<_>>()));
        let served = keys.clone();
        Self { server: MockServer::start(move |_| Reply::json(&json!({"keys": *served.lock()}))), keys }
    }

    pub fn publish(&self, key: &JwtKey) {
        self.keys.lock().push(key.jwk());
    }

    /// This issuer's entry for `auth.jwt`, under the name `idp`.
    pub fn entry(&self) -> Value {
        with(Self::entry_without_keys(), "jwks_url", format!("{}/jwks.json", self.server.url()))
    }

    pub fn entry_without_keys() -> Value {
        json!({"name": "idp", "issuer": Self::ISSUER, "audience": "a2a"})
    }

    pub fn claims(subject: &str) -> Value {
        json!({"iss": Self::ISSUER, "aud": "a2a", "sub": subject, "exp": now() + 600})
    }
}
