//! Checks an agent's card against the keys in the policy. Keys that a card points to (`jku`) count for nothing.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, jwk::Jwk};
use serde_json::Value;

use super::{
    Card, Object,
    canonical::{DEFAULT_VERSION_03, Form},
    members::{objects, text},
    signer::encode,
};

const MOST_SIGNATURES: usize = 16;

pub struct Verifier {
    keys: Vec<Key>,
}

struct Key {
    id: Option<String>,
    key: DecodingKey,
}

struct Signature<'a> {
    protected: &'a str,
    signature: &'a str,
    algorithm: Algorithm,
    key_id: Option<String>,
}

impl Verifier {
    /// Takes a JWKS, one JWK, or public keys in PEM form.
    pub fn from_bytes(jwks_or_public_pem: &[u8]) -> Result<Self, String> {
        let text = str::from_utf8(jwks_or_public_pem).map_err(|_| "the keys are neither JSON nor PEM")?;
        let text = text.trim_start_matches('\u{feff}').trim_start();
        let keys = if text.starts_with('{') { Key::from_jwks(text)? } else { Key::from_pem(text)? };
        if keys.is_empty() {
            return Err("found no EC, Ed25519 or RSA public key for signatures, as JWKS or PEM".into());
        }
        Ok(Self { keys })
    }

    /// A signature must cover all that the gateway reads from the card's interfaces and capabilities, and its
    /// skills. The SDKs' signatures never cover a skill's `parameters`.
    pub fn verify(&self, card: &Card) -> Result<(), String> {
        let listed: Vec<_> = objects(&card.json, "signatures").collect();
        match listed.len() {
            0 => return Err("the card is not signed".into()),
            1..=MOST_SIGNATURES => {}
            _ => return Err(format!("the card has more than {MOST_SIGNATURES} signatures")),
        }
        let signatures: Vec<_> = listed.into_iter().filter_map(Signature::read).collect();
        let mut fault = "no signature on the card matches its content and a configured key";
        for form in Form::ALL {
            let covered = form.covered(&card.json);
            let Some(payload) = form.text(&covered).map(encode) else { continue };
            if signatures.iter().any(|signature| self.accepts(signature, &payload)) {
                if form == Form::Whole || reads_the_same(card, covered, form) {
                    return Ok(());
                }
                fault = "the card has interfaces or capabilities that its signature does not cover";
            }
        }
        Err(fault.into())
    }

    fn accepts(&self, signature: &Signature<'_>, payload: &str) -> bool {
        let Signature { protected, signature, algorithm, key_id } = signature;
        let message = format!("{protected}.{payload}");
        self.keys.iter().any(|Key { id, key }| {
            key.family() == algorithm.family()
                && (id.is_none() || key_id.is_none() || id == key_id)
                && jsonwebtoken::crypto::verify(signature, message.as_bytes(), key, *algorithm)
                    .unwrap_or(false)
        })
    }
}

/// Every form covers the one `skills` list, but only its own generation's endpoints.
fn reads_the_same(card: &Card, mut covered: Object, form: Form) -> bool {
    if form == Form::Python03 {
        covered.entry("protocolVersion").or_insert(DEFAULT_VERSION_03.into());
    }
    let abilities = |card: &Card| (card.streaming, card.push, card.extended);
    Card::read(covered, &[]).is_ok_and(|signed| {
        (&signed.interfaces, &signed.grpc) == (&card.interfaces, &card.grpc)
            && abilities(&signed) == abilities(card)
    })
}

impl Key {
    fn from_jwks(text: &str) -> Result<Vec<Self>, String> {
        let json: Value =
            serde_json::from_str(text).map_err(|error| format!("the JWKS is not JSON: {error}"))?;
        let listed = json["keys"].as_array().map_or(std::slice::from_ref(&json), Vec::as_slice);
        let keys = listed.iter().filter(|jwk| jwk["use"] != "enc").filter_map(|jwk| {
            let jwk: Jwk = serde_json::from_value(jwk.clone()).ok()?;
            let key = DecodingKey::from_jwk(&jwk).ok().filter(|key| key.family() != AlgorithmFamily::Hmac)?;
            Some(Self { id: jwk.common.key_id, key })
        });
        Ok(keys.collect())
    }

    fn from_pem(text: &str) -> Result<Vec<Self>, String> {
        const BEGIN: &str = "-----BEGIN ";
        if text.contains("PRIVATE KEY-----") {
            return Err("this is a private key; give the public one".into());
        }
        let keys = text.split(BEGIN).skip(1).enumerate().map(|(index, block)| {
            let pem = format!("{BEGIN}{block}").into_bytes();
            let key = DecodingKey::from_ec_pem(&pem)
                .or_else(|_| DecodingKey::from_ed_pem(&pem))
                .or_else(|_| DecodingKey::from_rsa_pem(&pem))
                .ok()
                .filter(|_| block.starts_with("PUBLIC KEY") || block.starts_with("RSA PUBLIC KEY"))
                .ok_or_else(|| format!("PEM block {} is not an EC, Ed25519 or RSA public key", index + 1))?;
            Ok(Self { id: None, key })
        });
        keys.collect()
    }
}

impl<'a> Signature<'a> {
    fn read(entry: &'a Object) -> Option<Self> {
        let (protected, signature) = (text(entry, "protected")?, text(entry, "signature")?);
        let header: Object = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(protected).ok()?).ok()?;
        // RFC 7515 voids a signature with a critical extension that the reader does not know.
        if header.contains_key("crit") {
            return None;
        }
        let key_id = text(&header, "kid").map(String::from);
        Some(Self { protected, signature, algorithm: text(&header, "alg")?.parse().ok()?, key_id })
    }
}
