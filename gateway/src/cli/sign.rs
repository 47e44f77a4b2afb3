//! `sign`: the headers of a signed request, or a signed envelope.

use std::{collections::BTreeMap, env, path::PathBuf, time::SystemTime};

use serde_json::Value;

use super::{Fallible, Outcome, input};
use crate::{
    base::clock,
    identity,
    policy::{self, Limits, Secret},
    wire::{decode, json},
};

#[derive(clap::Args)]
#[command(after_help = "A signature is good for 5 minutes, and covers the body byte for byte.

Examples:
  a2a-gateway sign --key-id k1 --secret-file k1.secret --path /a2a/shop request.json > headers.txt
  curl http://127.0.0.1:8080/a2a/shop -H @headers.txt --json @request.json

  a2a-gateway sign --key-id k1 --secret-file k1.secret --envelope quote.json |
    curl http://127.0.0.1:8080/a2a/messages --json @-")]
pub struct Args {
    /// The `key_id` of an entry under `auth.hmac`
    #[arg(long, value_name = "ID")]
    key_id: String,
    /// The file with the key's secret [default: the variable A2A_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// The body is an envelope: print it dated and signed, with a new message_id if it has none
    #[arg(long, requires = "body_file", conflicts_with_all = ["path", "method"])]
    envelope: bool,
    #[command(flatten)]
    request: input::Request,
}

pub fn run(Args { key_id, secret_file, envelope, request }: Args) -> Outcome {
    let secret = match secret_file {
        Some(path) => policy::read_secret(&path).map_err(|problem| problem.to_string())?,
        None => Secret::new(env::var("A2A_SECRET").unwrap_or_default()),
    };
    let secret = secret.expose().as_bytes();
    if secret.is_empty() {
        return Err("there is no secret; put it in a file for --secret-file, or in A2A_SECRET".into());
    }
    if key_id.is_empty() || !key_id.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("--key-id must be ASCII with no spaces".into());
    }
    let body = request.body()?;
    if envelope {
        return super::print(&seal(body, &key_id, secret)?);
    }
    let (time, method) = (clock::unix_seconds().to_string(), request.method());
    let signature =
        identity::sign(secret, &identity::request_pieces(&time, method.as_str(), &request.path, &body));
    super::print(&format!("X-A2A-Key-Id: {key_id}\nX-A2A-Timestamp: {time}\nX-A2A-Signature: {signature}\n"))
}

/// Takes the envelope with or without its `{"envelope": ...}` wrapper. Members stay JSON text, so that
/// numbers keep their spelling.
fn seal(body: Vec<u8>, key_id: &str, secret: &[u8]) -> Fallible<String> {
    let body = decode::as_utf8(body.into())?;
    let document = decode::parse(&body, &Limits::default().decoding())?;
    let envelope = document.root().get("envelope").unwrap_or(document.root());
    let lacks =
        |key: &&str| !envelope.is_object() || envelope.get(key).and_then(json::Json::as_str).is_none();
    if let Some(key) = ["sender", "verb"].into_iter().find(lacks) {
        return Err(format!("the envelope must be a JSON object with a string `{key}`").into());
    }

    let mut members: BTreeMap<_, _> =
        envelope.members().map(|(key, value)| (key.into_owned(), value.raw().to_owned())).collect();
    let quoted = |text: &str| Value::from(text).to_string();
    members.remove("signature");
    members.entry("message_id".into()).or_insert_with(|| quoted(&format!("{:032x}", fastrand::u128(..))));
    members.insert(
        "timestamp".into(),
        quoted(&humantime::format_rfc3339_seconds(SystemTime::now()).to_string()),
    );
    members.insert("key_id".into(), quoted(key_id));
    members.insert("signature".into(), quoted(&identity::sign(secret, &[canonical(&members)?.as_bytes()])));
    Ok(format!("{{\"envelope\":{}}}\n", canonical(&members)?))
}

fn canonical(members: &BTreeMap<String, String>) -> Fallible<String> {
    let pairs: Vec<_> =
        members.iter().map(|(key, value)| format!("{}:{value}", Value::from(&**key))).collect();
    let (text, mut written) = (format!("{{{}}}", pairs.join(",")), Vec::new());
    let document = decode::parse(text.as_bytes(), &Limits::default().decoding())?;
    json::write_canonical(document.root(), &mut |bytes| written.extend_from_slice(bytes));
    Ok(String::from_utf8(written)?)
}
