//! The keys that verify one issuer's tokens, each tied to the algorithms that fit it.

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::DecodingKey;
use serde::Deserialize;
use serde_json::Value;

pub(super) const MAX_MEBIBYTES: usize = 1;
/// A token with no `kid` is tried against every key, so their number bounds its cost.
const MAX_KEYS: usize = 100;
/// 2048 to 8192 bits.
const RSA_MODULUS_BYTES: std::ops::RangeInclusive<usize> = 256..=1024;

pub(super) const SECRET_ALGORITHM: &str = "HS256";
pub(super) const PUBLIC_ALGORITHMS: [&str; 10] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"];

/// The parts of a token that its signature check needs.
pub(super) struct Signed<'a> {
    pub algorithm: String,
    pub key_id: Option<String>,
    pub message: &'a str,
    pub signature: &'a str,
}

#[derive(PartialEq)]
pub(super) struct KeySet(Vec<Key>);

#[derive(PartialEq)]
struct Key {
    id: Option<String>,
    algorithms: Vec<&'static str>,
    material: Material,
}

#[derive(PartialEq)]
enum Material {
    Secret(Vec<u8>),
    Rsa { n: Vec<u8>, e: Vec<u8> },
    CurvePoint(Vec<u8>),
    Ed25519(Vec<u8>),
}

impl KeySet {
    pub fn from_secret(secret: &str) -> Self {
        let material = Material::Secret(secret.into());
        Self(vec![Key { id: None, algorithms: vec![SECRET_ALGORITHM], material }])
    }

    /// Reads a JWKS, skipping the keys that cannot verify a token.
    pub fn parse(json: &[u8]) -> Result<Self, String> {
        let json = json.strip_prefix(b"\xef\xbb\xbf").unwrap_or(json);
        let document: Value =
            serde_json::from_slice(json).map_err(|error| format!("is not JSON: {error}"))?;
        let listed = document["keys"].as_array().ok_or("is not a JWKS: it has no `keys` list")?;
        let keys: Vec<_> = listed.iter().filter_map(|jwk| Jwk::deserialize(jwk).ok()?.into_key()).collect();
        if keys.len() > MAX_KEYS {
            return Err(format!("has more than {MAX_KEYS} keys"));
        }
        Ok(Self(keys))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_key_named_by(&self, token: &Signed<'_>) -> bool {
        token.key_id.is_some() && self.0.iter().any(|key| key.id == token.key_id)
    }

    /// The error is the cause in words.
    pub fn verify(&self, token: &Signed<'_>) -> Result<(), &'static str> {
        let mut cause = "the issuer has no key with the token's `kid`";
        let is_named = |key: &&Key| key.id.is_none() || token.key_id.is_none() || key.id == token.key_id;
        let mut was_tried = false;
        for key in self.0.iter().filter(is_named) {
            cause = "the token's algorithm does not fit the issuer's key";
            if key.algorithms.contains(&token.algorithm.as_str()) {
                if key.material.verifies(token) {
                    return Ok(());
                }
                was_tried = true;
            }
        }
        Err(if was_tried { "the token's signature does not match" } else { cause })
    }
}

impl Material {
    fn verifies(&self, Signed { algorithm, message, signature, .. }: &Signed<'_>) -> bool {
        let key = match self {
            // jsonwebtoken has no ES512.
            Self::CurvePoint(point) if algorithm == "ES512" => {
                let key = UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point);
                let signature = URL_SAFE_NO_PAD.decode(signature);
                return signature.is_ok_and(|signature| key.verify(message.as_bytes(), &signature).is_ok());
            }
            Self::CurvePoint(point) => Ok(DecodingKey::from_ec_der(point)),
            Self::Ed25519(point) => Ok(DecodingKey::from_ed_der(point)),
            Self::Rsa { n, e } => Ok(DecodingKey::from_rsa_raw_components(n, e)),
            Self::Secret(secret) => DecodingKey::from_secret(secret),
        };
        key.and_then(|key| {
            jsonwebtoken::crypto::verify(signature, message.as_bytes(), &key, algorithm.parse()?)
        })
        .unwrap_or(false)
    }
}

#[derive(Deserialize)]
struct Jwk {
    kty: String,
    kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    purpose: Option<String>,
    key_ops: Option<Vec<String>>,
    crv: Option<String>,
    n: Option<String>,
    e: Option<String>,
    x: Option<String>,
    y: Option<String>,
}

impl Jwk {
    /// A symmetric key is never taken from a set, since sets are public.
    fn into_key(self) -> Option<Key> {
        let (mut algorithms, material) = match (self.kty.as_str(), self.crv.as_deref()) {
            ("RSA", _) => {
                let n = number(self.n.as_deref()).filter(|n| RSA_MODULUS_BYTES.contains(&n.len()))?;
                let algorithms = PUBLIC_ALGORITHMS.into_iter().filter(|name| name.starts_with(['R', 'P']));
                (algorithms.collect(), Material::Rsa { n, e: number(self.e.as_deref())? })
            }
            ("EC", Some("P-256")) => (vec!["ES256"], self.curve_point(32)?),
            ("EC", Some("P-384")) => (vec!["ES384"], self.curve_point(48)?),
            ("EC", Some("P-521")) => (vec!["ES512"], self.curve_point(66)?),
            ("OKP", Some("Ed25519")) => {
                (vec!["EdDSA"], Material::Ed25519(bytes(self.x.as_deref()).filter(|x| x.len() == 32)?))
            }
            _ => return None,
        };
        algorithms.retain(|name| self.alg.as_deref().is_none_or(|only| only == *name));
        let may_verify = self.purpose.is_none_or(|purpose| purpose == "sig" || purpose == "jwt-svid")
            && self.key_ops.is_none_or(|operations| operations.iter().any(|it| it == "verify"));
        (may_verify && !algorithms.is_empty()).then_some(Key { id: self.kid, algorithms, material })
    }

    /// The uncompressed form of SEC 1.
    fn curve_point(&self, width: usize) -> Option<Material> {
        let mut point = vec![4];
        for coordinate in [&self.x, &self.y] {
            let digits = number(coordinate.as_deref())?;
            point.resize(point.len() + width.checked_sub(digits.len())?, 0);
            point.extend(digits);
        }
        Some(Material::CurvePoint(point))
    }
}

fn bytes(text: Option<&str>) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text?.trim_end_matches('=')).ok()
}

/// Without leading zeros, which some issuers add and others drop.
fn number(text: Option<&str>) -> Option<Vec<u8>> {
    let digits = bytes(text)?;
    Some(digits[digits.iter().position(|digit| *digit != 0)?..].to_vec())
}
