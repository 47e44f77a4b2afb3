//! A token issuer whose keys are made at run time.

use std::sync::Arc;

pub use jsonwebtoken::Algorithm;
use jsonwebtoken::Algorithm::{ES256, EdDSA, HS256, PS256, RS256};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{DecodingKey, EncodingKey, Header};
use parking_lot::Mutex;
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ED25519, PKCS_RSA_SHA256};
use serde_json::{Value, json};

use crate::{MockServer, Reply, now, with};

type FromPem<Key> = fn(&[u8]) -> jsonwebtoken::errors::Result<Key>;

pub struct JwtKey {
    id: String,
    algorithm: Algorithm,
    key: EncodingKey,
    verifier: DecodingKey,
    /// The private key. Empty for a shared secret.
    pub pem: String,
}

impl JwtKey {
    pub fn generate(id: &str, algorithm: Algorithm) -> Self {
        let (kind, private, public): (_, FromPem<_>, FromPem<_>) = match algorithm {
            RS256 | PS256 => (&PKCS_RSA_SHA256, EncodingKey::from_rsa_pem, DecodingKey::from_rsa_pem),
            ES256 => (&PKCS_ECDSA_P256_SHA256, EncodingKey::from_ec_pem, DecodingKey::from_ec_pem),
            EdDSA => (&PKCS_ED25519, EncodingKey::from_ed_pem, DecodingKey::from_ed_pem),
            other => panic!("no key pair for {other:?}"),
        };
        let pair = KeyPair::generate_for(kind).unwrap();
        let key = private(pair.serialize_pem().as_bytes()).unwrap();
        Self {
            id: id.to_owned(),
            algorithm,
            key,
            pem: pair.serialize_pem(),
            verifier: public(pair.public_key_pem().as_bytes()).unwrap(),
        }
    }

    pub fn shared(id: &str, secret: &str) -> Self {
        let key = EncodingKey::from_secret(secret.as_bytes()).unwrap();
        let verifier = DecodingKey::from_secret(secret.as_bytes()).unwrap();
        Self { id: id.to_owned(), algorithm: HS256, key, verifier, pem: String::new() }
    }

    pub fn jwk(&self) -> Value {
        let jwk = Jwk::from_decoding_key(&self.verifier, Some(self.algorithm)).unwrap();
        with(json!(jwk), "kid", self.id.as_str())
    }

    /// A good token for `subject`.
    pub fn token(&self, subject: &str) -> String {
        self.sign(&JwtIssuer::claims(subject))
    }

    /// Adds a detached JWS. For a card of ASCII text, sorted compact JSON is its canonical form.
    pub fn sign_card(&self, mut card: Value) -> Value {
        card.sort_all_objects();
        let token = self.sign(&card);
        let parts: Vec<_> = token.split('.').collect();
        with(card, "signatures", json!([{"protected": parts[0], "signature": parts[2]}]))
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
