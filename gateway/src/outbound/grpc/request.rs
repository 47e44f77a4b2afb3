//! A JSON request, made a gRPC one.

use bytes::Bytes;
use http::{
    HeaderValue, Uri,
    header::{ACCEPT, ACCEPT_ENCODING},
    uri::PathAndQuery,
};

use crate::{
    base::budget::Lease,
    outbound::{Failure, http::http2::Request},
    wire::{
        grpc::{self, Method, agent::write_request},
        json::Document,
    },
};

/// A body up to this size is transcoded at once, and not counted.
const SMALL: usize = 64 << 10;

/// Also gives the JSON-RPC id, for the answer. The lease then holds the protobuf.
pub async fn transcode(
    method: &'static Method,
    json: Request,
    lease: &mut Lease,
) -> Result<(Request, Option<Bytes>), Failure> {
    let Request { mut head, body, .. } = json;
    let mut uri = std::mem::take(&mut head.uri).into_parts();
    let target = uri.path_and_query.replace(PathAndQuery::from_static(method.path));
    head.uri = Uri::from_parts(uri).map_err(|error| Failure::NotSent(error.to_string()))?;
    head.method = http::Method::POST;
    let metadata = head.headers.iter().filter(|(name, value)| {
        *name != ACCEPT
            && *name != ACCEPT_ENCODING
            && grpc::is_metadata(name.as_str().as_bytes(), value.as_bytes())
    });
    head.headers = metadata.map(|(name, value)| (name.clone(), value.clone())).collect();
    head.headers.insert("content-type", HeaderValue::from_static(grpc::CONTENT_TYPE));
    head.headers.insert("te", HeaderValue::from_static("trailers"));

    let is_large = body.len() > SMALL;
    if is_large {
        lease.reserve(grpc::memory_to_write(&body)).await.map_err(Failure::Unsendable)?;
    }
    let write = move || {
        let protobuf = write_request(method, target.as_ref().map_or("", PathAndQuery::as_str), &body)?;
        Ok((protobuf, rpc_id(&body)))
    };
    let (body, id) = lease.offload(is_large.then_some(0), write).await.map_err(Failure::Unsendable)?;
    let _ = lease.resize(body.len().min(lease.size()));
    Ok((Request { head, body, ..json }, id))
}

/// A copy, or a long stream would keep all of the body.
fn rpc_id(body: &[u8]) -> Option<Bytes> {
    Some(Bytes::copy_from_slice(Document::skim(body).ok()?.root().member("id")?.raw().as_bytes()))
}
