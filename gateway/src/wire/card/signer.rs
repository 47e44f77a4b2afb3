//! The gateway's own key, which signs served cards and webhook tokens.

use std::{collections::HashSet, path::Path};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{
        ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair,
        KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
    },
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Object, canonical::Form};

pub struct Signer {
    key: Key,
    key_id: String,
}

enum Key {
    P256(EcdsaKeyPair),
    P384(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    Rsa(RsaKeyPair),
}

impl Signer {
    /// Takes a P-256, P-384, Ed25519 or RSA key. The default id is its RFC 7638 thumbprint.
    pub fn from_pem(pem: &[u8], key_id: Option<&str>) -> Result<Self, String> {
        let der = PrivateKeyDer::from_pem_slice(pem)
            .map_err(|error| format!("found no unencrypted private key in PEM form: {error}"))?;
        let key = Key::from_der(der.secret_der())
            .ok_or("the private key is not P-256, P-384, Ed25519, or RSA of 2048 to 8192 bits")?;
        let key_id = match key_id {
            Some("") => return Err("the key id is empty".into()),
            Some(key_id) => key_id.into(),
            None => encode(Sha256::digest(key.public_members().to_string())),
        };
        Ok(Self { key, key_id })
    }

    /// The error names the file.
    pub fn from_file(path: &Path, key_id: Option<&str>) -> Result<Self, String> {
        let pem = std::fs::read(path).map_err(|error| error.to_string());
        pem.and_then(|pem| Self::from_pem(&pem, key_id))
            .map_err(|error| format!("{}: {error}", path.display()))
    }

    /// The public key.
    pub fn jwk(&self) -> Value {
        let mut jwk = self.key.public_members();
        jwk["kid"] = self.key_id.as_str().into();
        jwk["alg"] = self.key.algorithm().into();
        jwk["use"] = "sig".into();
        jwk
    }

    pub fn jwt(&self, claims: &Value) -> Result<String, String> {
        let payload = encode(claims.to_string());
        let (protected, signature) = self.sign("JWT", &payload)?;
        Ok(format!("{protected}.{payload}.{signature}"))
    }

    /// Adds a detached signature for each distinct text that some verifier makes of the card.
    pub(super) fn sign_card(&self, card: &mut Object) {
        let mut texts: Vec<_> = Form::ALL.iter().filter_map(|form| form.text(&form.covered(card))).collect();
        let mut seen = HashSet::new();
        texts.retain(|text| seen.insert(Sha256::digest(text)));
        let signatures = texts.iter().filter_map(|text| self.sign("JOSE", &encode(text)).ok());
        let signatures =
            signatures.map(|(protected, signature)| json!({"protected": protected, "signature": signature}));
        card.insert("signatures".into(), signatures.collect());
    }

    /// The protected header and the signature.
    fn sign(&self, kind: &str, payload: &str) -> Result<(String, String), String> {
        let protected =
            encode(json!({"alg": self.key.algorithm(), "typ": kind, "kid": self.key_id}).to_string());
        let signature = self.key.sign(format!("{protected}.{payload}").as_bytes());
        Ok((protected, signature.ok_or("the key failed to sign")?))
    }
}

impl Key {
    fn from_der(der: &[u8]) -> Option<Self> {
        let key = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der).map(Self::P256);
        key.or_else(|_| {
            EcdsaKeyPair::from_private_key_der(&ECDSA_P384_SHA384_FIXED_SIGNING, der).map(Self::P384)
        })
        .or_else(|_| Ed25519KeyPair::from_pkcs8(der).map(Self::Ed25519))
        .or_else(|_| RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)).map(Self::Rsa))
        .ok()
    }

    fn algorithm(&self) -> &'static str {
        match self {
            Self::P256(_) => "ES256",
            Self::P384(_) => "ES384",
            Self::Ed25519(_) => "EdDSA",
            Self::Rsa(_) => "RS256",
        }
    }

    /// The members that a thumbprint covers, in its order.
    fn public_members(&self) -> Value {
        match self {
            Self::P256(key) => point("P-256", key),
            Self::P384(key) => point("P-384", key),
            Self::Ed25519(key) => json!({"crv": "Ed25519", "kty": "OKP", "x": encode(key.public_key())}),
            Self::Rsa(key) => json!({
                "e": encode(key.public_key().exponent().big_endian_without_leading_zero()),
                "kty": "RSA",
                "n": encode(key.public_key().modulus().big_endian_without_leading_zero()),
            }),
        }
    }

    fn sign(&self, message: &[u8]) -> Option<String> {
        match self {
            Self::P256(key) | Self::P384(key) => key.sign(&SystemRandom::new(), message).ok().map(encode),
            Self::Ed25519(key) => key.try_sign(message).ok().map(encode),
            Self::Rsa(key) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).ok()?;
                Some(encode(signature))
            }
        }
    }
}

fn point(curve: &str, key: &EcdsaKeyPair) -> Value {
    // A tag comes before the two coordinates.
    let coordinates = &key.public_key().as_ref()[1..];
    let (x, y) = coordinates.split_at(coordinates.len() / 2);
    json!({"crv": curve, "kty": "EC", "x": encode(x), "y": encode(y)})
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}
