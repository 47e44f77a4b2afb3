//! Headers, which every transport has in some form: a request's, and an answer's as `name:value\n` lines.

use http::{HeaderMap, header::AsHeaderName};

pub const MCP_SESSION: &str = "mcp-session-id";

/// A request's headers. One pass over its few, for those that every call is asked for, costs less than looking
/// each up.
pub struct Headers<'a> {
    pub all: &'a HeaderMap,
    pub content_type: Option<&'a [u8]>,
    pub content_encoding: Option<&'a [u8]>,
    pub accept: Option<&'a [u8]>,
    pub version: Option<&'a [u8]>,
    pub traceparent: Option<&'a [u8]>,
    pub repeats_media_type: bool,
    pub has_origin: bool,
    pub has_user_agent: bool,
    pub has_event_attributes: bool,
}

impl<'a> Headers<'a> {
    /// Of a repeated header, the first counts.
    pub fn new(all: &'a HeaderMap) -> Self {
        let [mut content_type, mut content_encoding, mut accept, mut version, mut traceparent] = [None; 5];
        let [mut repeats_media_type, mut has_origin, mut has_user_agent, mut has_event_attributes] =
            [false; 4];
        for (name, value) in all {
            let (slot, is_media_type) = match name.as_str() {
                "content-type" => (&mut content_type, true),
                "content-encoding" => (&mut content_encoding, true),
                "accept" => (&mut accept, false),
                "a2a-version" => (&mut version, false),
                "traceparent" => (&mut traceparent, false),
                other => {
                    has_origin |= other == "origin";
                    has_user_agent |= other == "user-agent";
                    has_event_attributes |= other.starts_with("ce-");
                    continue;
                }
            };
            repeats_media_type |= is_media_type && slot.is_some();
            slot.get_or_insert(value.as_bytes());
        }
        Self {
            all,
            content_type,
            content_encoding,
            accept,
            version,
            traceparent,
            repeats_media_type,
            has_origin,
            has_user_agent,
            has_event_attributes,
        }
    }

    /// A2A's version may be a query parameter instead.
    pub fn with_query(mut self, query: Option<&'a str>) -> Self {
        if let Some(query) = query.filter(|_| self.version.is_none()) {
            let mut pairs = query.split('&').filter_map(|pair| pair.split_once('='));
            self.version = pairs
                .find(|(key, _)| key.eq_ignore_ascii_case("a2a-version"))
                .map(|(_, value)| value.as_bytes());
        }
        self
    }

    pub fn text(&self, name: impl AsHeaderName) -> Option<&'a str> {
        self.all.get(name).map(|value| as_text(value.as_bytes()))
    }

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

pub fn header_lines(lines: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    lines.split(|&byte| byte == b'\n').filter_map(|line| {
        let (name, value) = line.split_at(memchr::memchr(b':', line)?);
        Some((name, &value[1..]))
    })
}

pub fn push_header_line(lines: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    lines.extend(name.iter().map(u8::to_ascii_lowercase));
    lines.push(b':');
    lines.extend_from_slice(value);
    lines.push(b'\n');
}

pub fn without(lines: &[u8], is_dropped: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let mut kept = Vec::new();
    for (name, value) in header_lines(lines).filter(|(name, _)| !is_dropped(name)) {
        push_header_line(&mut kept, name, value);
    }
    kept
}
