//! An HTTP/1.1 exchange that can say whether a failed request may have run, which Pingora's cannot.
//!
//! It also writes a request with one system call, and its pool takes no lock.

mod body;
mod pool;

use std::{io, pin::pin, time::Duration};

use bytes::Buf;
use tokio::time::{Instant, timeout};

use self::pool::Link;
pub use self::{
    body::Body,
    pool::{Connection, take, tend},
};
use super::{MAX_HEAD, NEVER, Request};
use crate::{base::deadline::before, outbound::Failure, wire::head::Head};

/// An agent that refuses a body may answer before it has read it all.
const EARLY_ANSWER_WAIT: Duration = Duration::from_millis(100);

pub async fn send(
    mut connection: Box<Connection>,
    request: &Request,
    limit: Duration,
) -> Result<(Head, Body), Failure> {
    let Connection { link, timer, .. } = &mut *connection;
    timer.as_mut().reset(Instant::now() + limit.min(NEVER));
    let head = before(timer.as_mut(), pin!(exchange(link, request))).await.ok_or(Failure::TimedOut)??;
    let body = Body::new(connection, &head);
    Ok((head, body))
}

async fn exchange(link: &mut Link, request: &Request) -> Result<Head, Failure> {
    if let Err(error) = request.buffer.write_to(&mut link.stream).await {
        return match Box::pin(timeout(EARLY_ANSWER_WAIT, read_head(link))).await {
            Ok(Ok(head)) => Ok(Head { keeps_alive: false, ..head }),
            _ => Err(Failure::NotSent(error.to_string())),
        };
    }
    read_head(link).await.map_err(|error| match never_arrived(link, &error) {
        true => Failure::NotSent(error.to_string()),
        false => Failure::Broken(error.to_string()),
    })
}

async fn read_head(link: &mut Link) -> io::Result<Head> {
    let mut skipped = 0;
    loop {
        match Head::parse(&link.inbox)? {
            Some((length, head)) => {
                link.inbox.advance(length);
                if head.status >= 200 {
                    return Ok(head);
                }
                skipped += length;
            }
            None => link.fill(4096).await?,
        }
        if skipped + link.inbox.len() > MAX_HEAD && Head::parse(&link.inbox)?.is_none() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "its headers are too large"));
        }
    }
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
    let mut count: libc::c_int = 0;
    // SAFETY: the descriptor is open, and TIOCOUTQ writes one int.
    let status = unsafe { libc::ioctl(link.stream.id(), libc::TIOCOUTQ, &raw mut count) };
    status == 0 && count > 0
}

#[cfg(not(target_os = "linux"))]
fn has_unacknowledged_bytes(_: &Link) -> bool {
    false
}
