//! One HTTP/2 request and its response, on Pingora's session.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use http::{HeaderName, HeaderValue, header::CONTENT_LENGTH};
use pingora::{http::ResponseHeader, protocols::http::v2::server::HttpSession};

use super::{
    body::{self, broken},
    preamble::Preamble,
};
use crate::base::{budget::Lease, refusal::Refusal};

/// What a connection may hold for each stream, beyond the reach of the memory budget.
pub const SEND_BUFFER: usize = 32 << 10;

pub struct Http2(pub HttpSession);

impl Http2 {
    pub async fn read_body(&mut self, most: usize, lease: &mut Lease) -> Result<Bytes, Refusal> {
        let declared = self.declared_length().map(|length| body::check_length(length, most)).transpose()?;
        let mut body = Vec::new();
        while let Some(chunk) = self.0.read_body_bytes().await.map_err(broken)? {
            body::check_length(body.len() + chunk.len(), most)?;
            if body.is_empty() && Some(chunk.len()) == declared && self.0.is_body_done() {
                return lease.reserve(chunk.len()).await.map(|()| chunk);
            }
            lease.append(&mut body, &chunk, declared.unwrap_or(most)).await?;
        }
        Ok(body.into())
    }

    /// Reads a refused request's small body, or the stream would be reset under its client.
    pub async fn drain(&mut self) {
        let is_small = self.declared_length().is_some_and(|length| length <= body::MOST_DRAINED);
        if is_small && !self.0.is_body_done() && !body::expects_continue(&self.0.req_header().headers) {
            let _ = self.0.drain_request_body().await;
        }
    }

    pub fn start(&mut self, preamble: &Preamble<'_>) -> pingora::Result<()> {
        let mut head = Box::new(ResponseHeader::build_no_case(preamble.status, Some(4))?);
        preamble.each_header(|name, value| {
            if let (Ok(name), Ok(value)) = (HeaderName::from_bytes(name), HeaderValue::from_bytes(value)) {
                let _ = head.append_header(name, value);
            }
        });
        self.0.write_response_header(head, false)
    }

    pub async fn send(&mut self, body: Bytes, is_last: bool, sent: &AtomicUsize) -> pingora::Result<()> {
        if body.len() > SEND_BUFFER {
            for piece in body.chunks(SEND_BUFFER) {
                // A copy, since a slice that waits in the connection would keep all of the body alive.
                self.0.write_body(Bytes::copy_from_slice(piece), false).await?;
                sent.fetch_add(piece.len(), Relaxed);
            }
        } else if !body.is_empty() {
            self.0.write_body(body, is_last).await?;
        }
        if is_last { self.0.finish() } else { Ok(()) }
    }

    fn declared_length(&self) -> Option<usize> {
        self.0.req_header().headers.get(CONTENT_LENGTH).and_then(body::parse_length)
    }
}
