//! The status and headers of an agent's response.

use std::{io, mem::MaybeUninit};

use bytes::Bytes;

use super::{
    compression::Compression,
    headers::{push_header_line, without},
};

const MAX_HEADERS: usize = 128;

#[derive(Debug, PartialEq)]
pub struct Head {
    pub status: u16,
    /// Those that go on to the client, as `name:value\n` lines.
    pub headers: Bytes,
    pub is_event_stream: bool,
    pub length: Option<u64>,
    pub is_chunked: bool,
    pub keeps_alive: bool,
    pub compression: Option<Compression>,
    /// Of a redirect.
    pub location: Option<Box<str>>,
}

/// Takes a name in lower case.
pub fn is_hop_by_hop(name: &[u8]) -> bool {
    matches!(name, b"connection" | b"keep-alive" | b"te" | b"trailer" | b"transfer-encoding" | b"upgrade")
        || name.starts_with(b"proxy-")
}

impl Head {
    /// An HTTP/1 head and its length, or `None` until it is whole.
    pub fn parse(bytes: &[u8]) -> io::Result<Option<(usize, Self)>> {
        if bytes.is_empty() {
            return Ok(None);
        }
        let mut slots = [const { MaybeUninit::uninit() }; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut []);
        let parsed = httparse::ParserConfig::default().parse_response_with_uninit_headers(
            &mut response,
            bytes,
            &mut slots,
        );
        let httparse::Status::Complete(length) = parsed.map_err(|_| invalid("its answer is not HTTP"))?
        else {
            return Ok(None);
        };

        let headers = response.headers.iter().map(|header| (header.name.as_bytes(), header.value));
        let mut head = Self::new(response.code.unwrap_or_default(), headers)?;
        head.keeps_alive &= response.version == Some(1);
        Ok(Some((length, head)))
    }

    /// From the fields of either version of HTTP.
    pub fn new<'a>(status: u16, headers: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> io::Result<Self> {
        if !(100..600).contains(&status) {
            return Err(invalid("its status is invalid"));
        }
        let mut head = Self {
            status,
            headers: Bytes::new(),
            is_event_stream: false,
            length: None,
            is_chunked: false,
            keeps_alive: true,
            compression: None,
            location: None,
        };
        let (mut lines, mut connection_options) = (Vec::new(), Vec::new());
        for (name, value) in headers {
            let mut name = smallvec::SmallVec::<[u8; 32]>::from_slice(name);
            name.make_ascii_lowercase();
            let value = value.trim_ascii();
            match &*name {
                b"content-length" => {
                    let length = str::from_utf8(value).ok().and_then(|text| text.parse().ok());
                    let agreed = length.filter(|&length| head.length.is_none_or(|first| first == length));
                    head.length = Some(agreed.ok_or_else(|| invalid("its Content-Length is invalid"))?);
                }
                b"transfer-encoding" if value.eq_ignore_ascii_case(b"chunked") => head.is_chunked = true,
                b"transfer-encoding" if !value.eq_ignore_ascii_case(b"identity") => {
                    return Err(invalid("it compressed its answer unasked"));
                }
                b"content-encoding" => head.compression = Compression::read(value)?.or(head.compression),
                b"location" if (300..400).contains(&status) => {
                    head.location = Some(String::from_utf8_lossy(value).into());
                }
                b"connection" if value.eq_ignore_ascii_case(b"keep-alive") => {}
                b"connection" => {
                    connection_options.extend(value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii))
                }
                b"content-type" if value == b"application/json" => {}
                b"content-type"
                    if value.get(..17).is_some_and(|it| it.eq_ignore_ascii_case(b"text/event-stream")) =>
                {
                    head.is_event_stream = true;
                }
                // The gateway's to write, or they give away where the agent is.
                b"date" | b"server" | b"location" | b"alt-svc" | b"x-a2a-reason" | b"idempotent-replayed" => {
                }
                name if is_hop_by_hop(name) || name.starts_with(b"access-control-") => {}
                name => push_header_line(&mut lines, name, value),
            }
        }
        let is_option =
            |name: &[u8]| connection_options.iter().any(|option| option.eq_ignore_ascii_case(name));
        head.keeps_alive &= !is_option(b"close");
        head.headers = if connection_options.is_empty() { lines } else { without(&lines, is_option) }.into();
        Ok(head)
    }
}

fn invalid(cause: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}
