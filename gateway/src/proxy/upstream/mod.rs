//! The agent's side: an HTTP/1.1 client that can say whether a failed request may have run.
//!
//! No general client can. It also writes a request with one system call, and its pool takes no lock.

mod body;
mod head;
mod pool;

use std::{io, time::Duration};

use bytes::{Buf, Bytes};
use tokio::{io::AsyncWriteExt, time::timeout};

use self::pool::Connection;
pub use self::{
    body::Body,
    head::{Head, is_hop_by_hop},
    pool::tend_idle_connections,
};
use crate::{directory::Origin, policy, proxy::cohort};

/// An agent that refuses a body may answer before it has read it all.
const EARLY_ANSWER_WAIT: Duration = Duration::from_millis(100);

pub enum Failure {
    /// The agent provably never had the whole request.
    NotSent(String),
    Broken(String),
    TimedOut,
}

pub struct Request {
    /// A small body is in here too: one buffer is cheaper for the kernel than two.
    pub head: Vec<u8>,
    pub body: Bytes,
    /// Sending it twice does no harm.
    pub is_repeatable: bool,
}

pub async fn send(
    origin: &Origin,
    request: &Request,
    agent: &policy::Agent,
) -> Result<(Head, Body), Failure> {
    cohort::step_aside().await;
    let mut pooled = pool::take(origin);
    loop {
        let is_reused = pooled.is_some();
        let mut connection = match pooled.take() {
            Some(connection) => connection,
            None => {
                Box::pin(pool::connect(origin, agent.connect_timeout.0)).await.map_err(Failure::NotSent)?
            }
        };
        match timeout(agent.timeout.0, exchange(&mut connection, request)).await {
            Ok(Ok(head)) => {
                let body = Body::new(connection, &head);
                cohort::step_aside().await;
                return Ok((head, body));
            }
            Ok(Err(Failure::NotSent(_))) if is_reused => {}
            Ok(Err(Failure::Broken(_))) if is_reused && request.is_repeatable => {}
            Ok(Err(failure)) => return Err(failure),
            Err(_) => return Err(Failure::TimedOut),
        }
    }
}

async fn exchange(connection: &mut Connection, request: &Request) -> Result<Head, Failure> {
    let write = async {
        match request.body.is_empty() {
            true => connection.transport.write_all(&request.head).await?,
            false => connection.transport.write_all_buf(&mut request.head.chain(&*request.body)).await?,
        }
        connection.transport.flush().await
    };
    if let Err(error) = write.await {
        return match timeout(EARLY_ANSWER_WAIT, Box::pin(head::read(connection))).await {
            Ok(Ok(head)) => Ok(Head { keeps_alive: false, ..head }),
            _ => Err(Failure::NotSent(error.to_string())),
        };
    }
    head::read(connection).await.map_err(|error| match never_arrived(connection, &error) {
        true => Failure::NotSent(error.to_string()),
        false => Failure::Broken(error.to_string()),
    })
}

/// An orderly close acknowledges all that came before it. So if part of the request is unacknowledged, the
/// agent closed first, as it does with an idle connection. A reset proves nothing.
fn never_arrived(connection: &Connection, error: &io::Error) -> bool {
    use rustls::{AlertDescription::*, Error::AlertReceived};
    // In TLS 1.3, a client learns that its certificate was refused only when it reads.
    let alert = error.get_ref().and_then(|inner| inner.downcast_ref());
    let handshake_failed = matches!(
        alert,
        Some(AlertReceived(
            CertificateRequired | BadCertificate | UnknownCA | CertificateExpired | CertificateRevoked
        ))
    );
    let closed = error.kind() == io::ErrorKind::UnexpectedEof && connection.inbox.is_empty();
    handshake_failed || (closed && has_unacknowledged_bytes(connection))
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "no safe crate wraps this ioctl")]
fn has_unacknowledged_bytes(connection: &Connection) -> bool {
    use std::os::fd::AsRawFd;
    let mut count: libc::c_int = 0;
    // SAFETY: the descriptor is open, and TIOCOUTQ writes one int.
    let status =
        unsafe { libc::ioctl(connection.transport.tcp().as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
    status == 0 && count > 0
}

#[cfg(not(target_os = "linux"))]
fn has_unacknowledged_bytes(_: &Connection) -> bool {
    false
}
