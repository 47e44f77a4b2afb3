//! The agent's side: an HTTP/1.1 client that can say whether a failed request may have run.
//!
//! No general client can. It also writes a request with one system call, and its pool takes no lock.

mod body;
mod head;
mod pool;

use std::{io, pin::pin, time::Duration};

use tokio::time::{Instant, timeout};

use self::pool::{Connection, Link};
pub use self::{
    body::{Body, Unread},
    head::{Head, is_hop_by_hop},
    pool::tend_idle_connections,
};
use crate::{
    base::{batching, deadline::before},
    directory::Origin,
    net::transport::WriteBuffer,
    policy,
};

/// An agent that refuses a body may answer before it has read it all.
const EARLY_ANSWER_WAIT: Duration = Duration::from_millis(100);
/// A longer timeout could overflow the clock.
const NEVER: Duration = Duration::from_secs(u32::MAX as u64);

pub enum Failure {
    /// The agent provably never had the whole request.
    NotSent(String),
    Broken(String),
    TimedOut,
}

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
    let mut pooled = pool::take(origin);
    loop {
        let is_reused = pooled.is_some();
        let mut connection = match pooled.take() {
            Some(connection) => connection,
            None => {
                Box::pin(pool::connect(origin, agent.connect_timeout.0)).await.map_err(Failure::NotSent)?
            }
        };
        let Connection { link, timer, .. } = &mut *connection;
        timer.as_mut().reset(Instant::now() + agent.timeout.0.min(NEVER));
        let answered = before(timer.as_mut(), pin!(exchange(link, request))).await;
        match answered {
            Some(Ok(head)) => {
                let body = Body::new(connection, &head);
                return Ok((head, body));
            }
            Some(Err(Failure::NotSent(_))) if is_reused => {}
            Some(Err(Failure::Broken(_))) if is_reused && request.is_repeatable => {}
            Some(Err(failure)) => return Err(failure),
            None => return Err(Failure::TimedOut),
        }
    }
}

async fn exchange(link: &mut Link, request: &Request) -> Result<Head, Failure> {
    if let Err(error) = link.transport.send(&request.buffer).await {
        return match Box::pin(timeout(EARLY_ANSWER_WAIT, head::read(link))).await {
            Ok(Ok(head)) => Ok(Head { keeps_alive: false, ..head }),
            _ => Err(Failure::NotSent(error.to_string())),
        };
    }
    head::read(link).await.map_err(|error| match never_arrived(link, &error) {
        true => Failure::NotSent(error.to_string()),
        false => Failure::Broken(error.to_string()),
    })
}

/// An orderly close acknowledges all that came before it. So if part of the request is unacknowledged, the
/// agent closed first, as it does with an idle connection. A reset proves nothing.
fn never_arrived(link: &Link, error: &io::Error) -> bool {
    use rustls::{AlertDescription::*, Error::AlertReceived};
    // In TLS 1.3, a client learns that its certificate was refused only when it reads.
    let alert = error.get_ref().and_then(|inner| inner.downcast_ref());
    let handshake_failed = matches!(
        alert,
        Some(AlertReceived(
            CertificateRequired | BadCertificate | UnknownCA | CertificateExpired | CertificateRevoked
        ))
    );
    let closed = error.kind() == io::ErrorKind::UnexpectedEof && link.inbox.is_empty();
    handshake_failed || (closed && has_unacknowledged_bytes(link))
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "no safe crate wraps this ioctl")]
fn has_unacknowledged_bytes(link: &Link) -> bool {
    use std::os::fd::AsRawFd;
    let mut count: libc::c_int = 0;
    // SAFETY: the descriptor is open, and TIOCOUTQ writes one int.
    let status = unsafe { libc::ioctl(link.transport.tcp().as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
    status == 0 && count > 0
}

#[cfg(not(target_os = "linux"))]
fn has_unacknowledged_bytes(_: &Link) -> bool {
    false
}
