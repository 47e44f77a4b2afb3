//! Stands in for an identity provider.

use std::fs;
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::json;

const KEY_ID: &str = "bench";
const LIFETIME_SECONDS: u64 = 24 * 3600;

#[derive(clap::Args)]
pub struct Options {
    #[arg(long)]
    dir: PathBuf,
    #[arg(long)]
    issuer: String,
    #[arg(long)]
    audience: String,
    /// Each token names a different caller.
    #[arg(long, default_value_t = 64)]
    count: usize,
}

pub fn write(options: &Options) -> Result<()> {
    let key = KeyPair::generate(KeySize::Rsa2048)?;
    let public = PublicKeyComponents::<Vec<u8>>::from(key.public_key());
    let jwks = json!({"keys": [{
        "kty": "RSA", "alg": "RS256", "use": "sig", "kid": KEY_ID,
        "n": BASE64.encode(public.n), "e": BASE64.encode(public.e),
    }]});

    let header = BASE64.encode(json!({"alg": "RS256", "typ": "JWT", "kid": KEY_ID}).to_string());
    let now = UNIX_EPOCH.elapsed()?.as_secs();
    let mut tokens = String::new();
    for caller in 0..options.count {
        let claims = json!({
            "iss": options.issuer, "aud": options.audience, "sub": format!("caller-{caller}"),
            "iat": now, "exp": now + LIFETIME_SECONDS,
        });
        let signed = format!("{header}.{}", BASE64.encode(claims.to_string()));
        let mut signature = vec![0; key.public_modulus_len()];
        key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)?;
        tokens += &format!("{signed}.{}\n", BASE64.encode(signature));
    }

    for (name, text) in [("jwks.json", jwks.to_string()), ("tokens.txt", tokens)] {
        let path = options.dir.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
