//! One connection's request, rewritten in place for each message.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use aws_lc_rs::hmac;

use super::options::{Auth, Call, Options};
use crate::template::{Slot, Template, Uuid, digits, random_hex};

const PATH: &str = "/a2a";
const PROSE: &str = "Please quote two pairs of trail shoes, size 42, with delivery to Hanoi by Friday. ";

pub struct Request {
    wire: Template,
    signer: Option<Signer>,
    skills: u64,
    call_id: u64,
}

struct Signer {
    key: hmac::Key,
    signed_text: Template,
    second: u64,
}

impl Request {
    pub fn new(options: &Options, credential: &str) -> Result<Self> {
        let overhead = body(options, "").len();
        let padding = (options.body_bytes as usize)
            .checked_sub(overhead)
            .with_context(|| format!("--body-bytes must be at least {overhead}"))?;
        let mut text = PROSE.repeat(padding.div_ceil(PROSE.len()));
        text.truncate(padding);
        let body = body(options, &text);

        let (time, signature) = (Slot::UnixTime, Slot::Signature);
        let (path, credentials, signed_text) = match options.auth {
            Auth::Jwt => (PATH, format!("authorization: Bearer {credential}\r\n"), None),
            Auth::SignedRequest => (
                PATH,
                format!("x-a2a-key-id: bench\r\nx-a2a-timestamp: {time}\r\nx-a2a-signature: {signature}\r\n"),
                Some(format!("{time}\nPOST\n{PATH}\n{body}")),
            ),
            Auth::SignedEnvelope => ("/a2a/messages", String::new(), Some(canonical_envelope(&text))),
        };
        let version = if options.call == Call::LegacySend { "0.3" } else { "1.0" };
        let wire = format!(
            "POST {path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n\
             a2a-version: {version}\r\ntraceparent: 00-{}-00f067aa0ba902b7-01\r\n{credentials}\
             content-length: {}\r\n\r\n{body}",
            Slot::TraceId,
            body.len(),
        );
        let signer = signed_text.map(|text| Signer {
            key: hmac::Key::new(hmac::HMAC_SHA256, credential.as_bytes()),
            signed_text: Template::new(text),
            second: 0,
        });
        // Ten digits from the start: JSON allows no leading zeros.
        Ok(Self { wire: Template::new(wire), signer, skills: options.skills.into(), call_id: 1_000_000_000 })
    }

    /// The same `message_id` gives the same message again, in a new call with a new trace.
    pub fn next(&mut self, message_id: &Uuid) -> Result<&[u8]> {
        self.call_id += 1;
        let hash = message_id[..8].iter().fold(0, |hash, &byte| hash * 131 + u64::from(byte));
        self.set(Slot::MessageId, message_id);
        self.set(Slot::CallId, &self.call_id());
        self.set(Slot::Skill, &digits::<5>(hash % self.skills));
        self.set(Slot::TraceId, &random_hex::<32>());
        self.sign()?;
        Ok(self.wire.bytes())
    }

    pub fn call_id(&self) -> [u8; 10] {
        digits(self.call_id)
    }

    fn set(&mut self, slot: Slot, value: &[u8]) {
        self.wire.set(slot, value);
        if let Some(signer) = &mut self.signer {
            signer.signed_text.set(slot, value);
        }
    }

    fn sign(&mut self) -> Result<()> {
        let Some(signer) = &mut self.signer else { return Ok(()) };
        let now = SystemTime::now();
        let second = now.duration_since(UNIX_EPOCH)?.as_secs();
        if std::mem::replace(&mut signer.second, second) != second {
            let iso = humantime::format_rfc3339_seconds(now).to_string();
            for template in [&mut self.wire, &mut signer.signed_text] {
                template.set(Slot::UnixTime, &digits::<10>(second));
                template.set(Slot::IsoTime, iso.as_bytes());
            }
        }
        let mut signature = [0; 64];
        hex::encode_to_slice(hmac::sign(&signer.key, signer.signed_text.bytes()), &mut signature)?;
        self.wire.set(Slot::Signature, &signature);
        Ok(())
    }
}

fn body(options: &Options, text: &str) -> String {
    if options.auth == Auth::SignedEnvelope {
        return envelope(text);
    }
    let think = format!(r#""thinkMs":{}"#, options.think_ms);
    let (method, wish) = match options.call {
        Call::Send => ("SendMessage", think),
        Call::LegacySend => ("message/send", think),
        Call::Stream => ("SendStreamingMessage", format!(r#""events":{}"#, options.events)),
        Call::Hold => ("SendStreamingMessage", r#""events":0"#.to_owned()),
    };
    let (role, part_kind) = match options.call {
        Call::LegacySend => (r#""kind":"message","role":"user""#, r#""kind":"text","#),
        _ => (r#""role":"ROLE_USER""#, ""),
    };
    format!(
        concat!(
            r#"{{"jsonrpc":"2.0","id":{},"method":"{}","params":{{"message":{{"messageId":"{}",{},"#,
            r#""metadata":{{"skillId":"skill-{}",{}}},"parts":[{{{}"text":"{}"}}]}}}}}}"#,
        ),
        Slot::CallId,
        method,
        Slot::MessageId,
        role,
        Slot::Skill,
        wish,
        part_kind,
        text,
    )
}

/// In the order that signers write it, so that the gateway has to sort it.
fn envelope(text: &str) -> String {
    format!(
        concat!(
            r#"{{"envelope":{{"message_id":"{}","correlation_id":null,"timestamp":"{}","sender":"signer","#,
            r#""receiver":"agent-0","verb":"skill-{}","payload":{{"sku":"SKU002","qty":2,"note":"{}"}},"#,
            r#""key_id":"bench","signature":"{}"}}}}"#,
        ),
        Slot::MessageId,
        Slot::IsoTime,
        Slot::Skill,
        text,
        Slot::Signature,
    )
}

fn canonical_envelope(text: &str) -> String {
    format!(
        concat!(
            r#"{{"correlation_id":null,"key_id":"bench","message_id":"{}","#,
            r#""payload":{{"note":"{}","qty":2,"sku":"SKU002"}},"#,
            r#""receiver":"agent-0","sender":"signer","timestamp":"{}","verb":"skill-{}"}}"#,
        ),
        Slot::MessageId,
        text,
        Slot::IsoTime,
        Slot::Skill,
    )
}
