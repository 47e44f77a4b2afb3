//! `token`: a development JWT, from an issuer whose secret is in the policy.

use std::path::PathBuf;

use jsonwebtoken::{EncodingKey, Header};
use serde_json::{Map, Value};

use crate::{
    base::clock,
    policy::{self, Span},
};

#[derive(clap::Args)]
#[command(after_help = "The policy needs an issuer with a secret (HS256):
  auth: {jwt: [{name: dev, issuer: dev, audience: a2a, secret_file: dev.secret}]}

Examples:
  a2a-gateway token -c a2a-policy --subject alice
  a2a-gateway token -c a2a-policy --subject alice --scope buy --claims '{\"tier\": \"gold\"}' --lifetime 5min")]
pub struct Args {
    /// A policy file, or a folder whose *.yaml and *.yml files merge
    #[arg(short, long, value_name = "PATH", env = "A2A_CONFIG")]
    config: PathBuf,
    /// The token's `sub`. The caller is then ISSUER_NAME:SUB
    #[arg(long, value_name = "SUB", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    subject: String,
    /// The `name` of an entry under `auth.jwt` [default: the only one with a secret]
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// A scope to grant
    #[arg(long = "scope", value_name = "SCOPE", num_args = 1..)]
    scopes: Vec<String>,
    /// More claims, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
    claims: Option<Map<String, Value>>,
    /// How long the token is good for
    #[arg(long, value_name = "DURATION", default_value = "1h")]
    lifetime: Span,
}

pub fn run(args: Args) -> super::Outcome {
    let loaded = policy::load(&args.config)?;
    let mut usable: Vec<_> =
        loaded.policy.auth.jwt.iter().filter_map(|entry| Some((entry, entry.secret.as_ref()?))).collect();
    let names = usable.iter().map(|(entry, _)| &*entry.name).collect::<Vec<_>>().join(", ");
    usable.retain(|(entry, _)| args.issuer.as_ref().is_none_or(|name| *name == entry.name));
    let (entry, secret) = match usable[..] {
        [only] => only,
        _ if names.is_empty() => Err("no entry under `auth.jwt` has a `secret`; --help shows one to add")?,
        _ => Err(format!("--issuer must name an entry under `auth.jwt` that has a secret: {names}"))?,
    };

    let now = clock::unix_seconds();
    let names = entry.claim_names();
    let mut claims =
        Map::from_iter(entry.issuer.0.first().map(|issuer| ("iss".to_owned(), Value::from(&**issuer))));
    claims.extend([
        (names.audience, entry.audience.0.first().cloned().into()),
        (names.subject.unwrap_or_else(|| "sub".into()), args.subject.into()),
        ("iat".to_owned(), now.into()),
        ("exp".to_owned(), (now + args.lifetime.0.as_secs()).into()),
    ]);
    if !args.scopes.is_empty() {
        claims.insert(
            names.scopes.0.first().map_or("scope", String::as_str).into(),
            args.scopes.join(" ").into(),
        );
    }
    claims.extend(args.claims.unwrap_or_default());
    let key = EncodingKey::from_secret(secret.expose().as_bytes())?;
    super::print(&format!("{}\n", jsonwebtoken::encode(&Header::default(), &claims, &key)?))
}
