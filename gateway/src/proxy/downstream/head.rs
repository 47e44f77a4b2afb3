//! A request's method, target and headers.

use http::{HeaderMap, Method, Uri, header::AsHeaderName, request::Parts};

pub struct Head {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
}

/// The headers that every call is asked for. One pass over a request's few costs less than looking each up.
#[derive(Default)]
pub struct Usual<'a> {
    pub content_type: Option<&'a [u8]>,
    pub content_encoding: Option<&'a [u8]>,
    pub accept: Option<&'a [u8]>,
    pub version: Option<&'a [u8]>,
    pub traceparent: Option<&'a [u8]>,
    pub repeats_media_type: bool,
    pub has_origin: bool,
    pub has_event_attributes: bool,
}

impl From<Parts> for Head {
    fn from(Parts { method, uri, headers, .. }: Parts) -> Self {
        Self { method, uri, headers }
    }
}

impl Head {
    pub fn text(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name).map(|value| as_text(value.as_bytes()))
    }

    /// Of a repeated header, the first counts.
    pub fn usual(&self) -> Usual<'_> {
        let mut usual = Usual::default();
        for (name, value) in &self.headers {
            let (slot, is_media_type) = match name.as_str() {
                "content-type" => (&mut usual.content_type, true),
                "content-encoding" => (&mut usual.content_encoding, true),
                "accept" => (&mut usual.accept, false),
                "a2a-version" => (&mut usual.version, false),
                "traceparent" => (&mut usual.traceparent, false),
                other => {
                    usual.has_origin |= other == "origin";
                    usual.has_event_attributes |= other.starts_with("ce-");
                    continue;
                }
            };
            usual.repeats_media_type |= is_media_type && slot.is_some();
            slot.get_or_insert(value.as_bytes());
        }
        usual
    }
}

impl Usual<'_> {
    /// As nearly every call is: it needs no closer look at its media type, and is no CloudEvent.
    pub fn is_plain_json(&self) -> bool {
        self.content_type == Some(b"application/json")
            && self.content_encoding.is_none()
            && !self.repeats_media_type
            && !self.has_event_attributes
    }
}

pub fn as_text(value: &[u8]) -> &str {
    str::from_utf8(value).unwrap_or("\u{FFFD}")
}
