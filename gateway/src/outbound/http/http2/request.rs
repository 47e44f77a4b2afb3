//! A request in the form that HTTP/2 takes.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, request::Parts};

use crate::{base::refusal::Reason, net::Origin, outbound::Failure};

#[derive(Clone)]
pub struct Request {
    pub head: Parts,
    pub body: Bytes,
    /// Sending it twice does no harm.
    pub is_repeatable: bool,
    /// After this time, go on as if a 200 had come. The real head is then read with the body.
    pub head_wait: Option<Duration>,
}

impl Request {
    /// Every transport starts from the one head that is written for HTTP/1.1.
    pub fn of(request: &super::super::Request, origin: &Origin) -> Result<Self, Failure> {
        let (head, body) = request.buffer.parts();
        let head = convert(head, origin).ok_or_else(|| {
            Failure::Unsendable(Reason::MalformedHttp.because("HTTP/2 cannot carry the request's head"))
        })?;
        Ok(Self { head, body, is_repeatable: request.is_repeatable, head_wait: None })
    }
}

fn convert(head: &[u8], origin: &Origin) -> Option<Parts> {
    let mut slots = vec![httparse::EMPTY_HEADER; memchr::memchr_iter(b'\n', head).count()];
    let mut parsed = httparse::Request::new(&mut slots);
    parsed.parse(head).ok()?;
    let scheme = if origin.tls.is_some() { "https" } else { "http" };
    let uri = http::Uri::builder().scheme(scheme).authority(&*origin.authority).path_and_query(parsed.path?);
    let mut request = http::Request::builder().method(parsed.method?).uri(uri.build().ok()?);
    for header in parsed.headers.iter().filter(|header| header.name != "host") {
        let mut value = HeaderValue::from_bytes(header.value).ok()?;
        // Callers share the connection's compression table, so their secrets stay out of it.
        value.set_sensitive(matches!(header.name, "authorization" | "cookie" | "x-api-key"));
        request = request.header(header.name, value);
    }
    Some(request.body(()).ok()?.into_parts().0)
}
