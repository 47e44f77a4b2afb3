//! HTTP/1.1, or HTTP/2 where the agent offers it. Both say whether a failed request may have run.

pub mod http1;
pub mod http2;
mod idle;

use std::time::Duration;

use super::{Failure, body::Body};
use crate::{
    base::batching,
    net::{Origin, transport::WriteBuffer},
    policy,
    wire::head::Head,
};

const MAX_HEAD: usize = 64 << 10;
/// A longer timeout could overflow the clock.
pub const NEVER: Duration = Duration::from_secs(u32::MAX as u64);

pub struct Request {
    pub buffer: WriteBuffer,
    /// Sending it twice does no harm.
    pub is_repeatable: bool,
}

pub async fn send(
    origin: &Origin,
    request: &Request,
    agent: &policy::Agent,
) -> Result<(Head, Body), Failure> {
    batching::yield_to_batch().await;
    let mut pooled = http1::take(origin);
    loop {
        let is_reused = pooled.is_some();
        let connection = match pooled.take() {
            Some(connection) => connection,
            None => match Box::pin(http2::send(origin, || http2::Request::of(request, origin), agent)).await?
            {
                http2::Sent::Answered(head, stream) => return Ok((head, Body::Http2(stream))),
                http2::Sent::NotOffered(stream) => http1::Connection::new(stream, origin),
            },
        };
        match http1::send(connection, request, agent.timeout.0).await {
            Ok((head, body)) => return Ok((head, Body::Http1(body))),
            Err(Failure::NotSent(_)) if is_reused => {}
            Err(Failure::Broken(_)) if is_reused && request.is_repeatable => {}
            Err(failure) => return Err(failure),
        }
    }
}

/// Runs on each worker for ever.
pub async fn tend_idle_connections() {
    loop {
        tokio::time::sleep(idle::ROUND).await;
        http1::tend();
        http2::tend();
    }
}
