//! Opens a connection to an agent, through Pingora's connector.

use std::{
    net::SocketAddr,
    os::fd::BorrowedFd,
    sync::{Arc, LazyLock, atomic::Ordering::Relaxed},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use pingora::{
    connectors::{ConnectorOptions, TransportConnector},
    protocols::{Stream, TcpKeepalive, l4, tls::client::handshake},
    upstreams::peer::HttpPeer,
};
use rustls::ClientConfig;
use tokio::{select, time::sleep};
use tokio_rustls::TlsConnector;

use super::{Origin, tunnel};

/// How long an address has to itself before the next is tried beside it, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);

/// Finds a dead peer within a minute, and keeps a quiet stream alive in a NAT's table.
const KEEPALIVE: TcpKeepalive = TcpKeepalive {
    idle: Duration::from_secs(30),
    interval: Duration::from_secs(10),
    count: 3,
    #[cfg(target_os = "linux")]
    user_timeout: Duration::ZERO,
};

/// It has no authorities: it would load the system's, and panic on any that it cannot read.
static CONNECTOR: LazyLock<TransportConnector> = LazyLock::new(|| {
    TransportConnector::new(Some(ConnectorOptions {
        ca_file: Some("/dev/null".into()),
        ..ConnectorOptions::new(1)
    }))
});

/// The connector opens a file, which must not wait until descriptors have run out.
pub(super) fn prepare() {
    LazyLock::force(&CONNECTOR);
}

/// With TLS, if the origin has it. The caller enforces `limit`, and addresses are tried to fit it.
pub async fn connect(origin: &Origin, limit: Duration) -> Result<Stream, String> {
    let stream = connect_tcp(origin, limit).await?;
    let Some(tls) = &origin.tls else { return Ok(stream) };
    let stream =
        stream.into_any().downcast::<l4::stream::Stream>().map_err(|_| "the connection is not TCP")?;
    // Given a peer's settings, the connector would verify nothing for an empty name, rewrite one with `_`, and
    // resume no session. Its handshake, given ours, does none of that.
    let mut config = ClientConfig::clone(&tls.config);
    config.alpn_protocols = origin.alpn().iter().map(|name| name.to_vec()).collect();
    match handshake(&TlsConnector::from(Arc::new(config)), &tls.server_name, *stream).await {
        Ok(stream) => Ok(Box::new(stream)),
        Err(error) => Err(format!("the TLS handshake with {} failed: {}", tls.server_name, cause(&error))),
    }
}

pub async fn connect_tcp(origin: &Origin, limit: Duration) -> Result<Stream, String> {
    let Origin { host, port, egress, .. } = origin;
    let mut addresses = Vec::from_iter(origin.addresses.iter().map(|&ip| SocketAddr::new(ip, *port)));
    if let Some(proxy) = origin.proxy() {
        let named = || if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        let target = addresses.first().map_or_else(named, SocketAddr::to_string);
        let own = egress.resolve(proxy.host_str().unwrap_or_default(), proxy.port().unwrap_or(80));
        let stream = async { first_to_answer(&alternate_families(own.await?), limit).await }.await;
        let stream = stream.map_err(|cause| format!("{} is unreachable: {cause}", tunnel::PROXYS_FAULT))?;
        return Box::pin(tunnel::open(stream, proxy, &target)).await;
    }
    if addresses.is_empty() {
        addresses = egress.resolve(host, *port).await?;
        let v4 = addresses.iter().filter(|address| address.is_ipv4()).count();
        origin.has_several_addresses.store(v4.max(addresses.len() - v4) > 1, Relaxed);
    }
    first_to_answer(&alternate_families(addresses), limit).await
}

/// The socket under a connection.
#[expect(unsafe_code, reason = "Pingora gives only the descriptor's number")]
pub fn descriptor(stream: &Stream) -> BorrowedFd<'_> {
    // SAFETY: a stream's id is its socket, which stays open until the stream is dropped.
    unsafe { BorrowedFd::borrow_raw(stream.id()) }
}

/// A network that drops one family would otherwise have to time out on each of its addresses.
fn alternate_families(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let prefers_v6 = addresses.first().is_some_and(SocketAddr::is_ipv6);
    let mut counts = [0, 0];
    let mut ranked = Vec::from_iter(addresses.into_iter().map(|address| {
        let family = usize::from(address.is_ipv6() != prefers_v6);
        counts[family] += 1;
        ((counts[family], family), address)
    }));
    ranked.sort();
    ranked.into_iter().map(|(_, address)| address).collect()
}

async fn first_to_answer(addresses: &[SocketAddr], limit: Duration) -> Result<Stream, String> {
    let head_start = HEAD_START.min(limit / u32::try_from(addresses.len() + 1).unwrap_or(u32::MAX));
    let (mut untried, mut attempts) = (addresses.iter(), FuturesUnordered::new());
    let mut failure = String::from("its name has no address");
    loop {
        attempts.extend(untried.next().copied().map(attempt));
        select! {
            ended = attempts.next() => match ended {
                Some(Ok(stream)) => return Ok(stream),
                Some(Err(cause)) => failure = cause,
                None => return Err(failure),
            },
            () = sleep(head_start), if untried.len() > 0 => {}
        }
    }
}

async fn attempt(address: SocketAddr) -> Result<Stream, String> {
    // Given an address, `HttpPeer` looks nothing up, and so cannot panic.
    let mut peer = HttpPeer::new(address, false, String::new());
    peer.options.tcp_keepalive = Some(KEEPALIVE);
    CONNECTOR.new_stream(&peer).await.map_err(|error| cause(&error))
}

/// Without Pingora's own account, which has the agent's address and is not for clients.
fn cause(error: &pingora::Error) -> String {
    let first = std::iter::successors(Some(error), |error| {
        Some(&**error.cause.as_ref()?.downcast_ref::<pingora::BError>()?)
    });
    let first = first.last().unwrap_or(error);
    match (&first.cause, &first.context) {
        (Some(cause), _) => {
            let sources =
                std::iter::successors(Some(&**cause as &dyn std::error::Error), |error| error.source());
            sources.last().map(ToString::to_string).unwrap_or_default()
        }
        // A failed handshake comes as text alone.
        (None, Some(text)) => {
            let text = text.as_str().split_once("cause: ").map_or(text.as_str(), |(_, cause)| cause);
            text.rsplit_once(", SNI: ").map_or(text, |(cause, _)| cause).to_owned()
        }
        (None, None) => first.etype.as_str().to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        net::{TcpListener, TcpSocket, TcpStream},
        time::timeout,
    };

    use super::*;

    const LIMIT: Duration = Duration::from_secs(30);

    fn bound() -> TcpSocket {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket
    }

    fn peer(stream: &Stream) -> SocketAddr {
        *stream.get_socket_digest().unwrap().peer_addr().unwrap().as_inet().unwrap()
    }

    /// Linux drops what a listener's full backlog has no room for.
    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn a_silent_or_closed_address_gives_way_to_the_next() {
        let (silent, closed, live) = (bound().listen(0).unwrap(), bound(), bound().listen(8).unwrap());
        let addresses = [silent.local_addr(), closed.local_addr(), live.local_addr()].map(Result::unwrap);
        let _fills_the_backlog = TcpStream::connect(addresses[0]).await.unwrap();

        let stream = timeout(LIMIT, first_to_answer(&addresses, LIMIT)).await.unwrap().unwrap();
        assert_eq!(peer(&stream), addresses[2]);
    }

    #[tokio::test]
    async fn a_failure_names_its_cause_and_not_the_address() {
        let closed = bound();
        let cause = first_to_answer(&[closed.local_addr().unwrap()], LIMIT).await.unwrap_err();
        assert!(cause.contains("refused") && !cause.contains("127.0.0.1"), "{cause}");
        assert!(first_to_answer(&[], LIMIT).await.is_err());
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn a_connection_has_keepalive_and_no_delay() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = attempt(listener.local_addr().unwrap()).await.unwrap();
        let descriptor = descriptor(&stream);
        let socket = socket2::SockRef::from(&descriptor);
        assert!(socket.keepalive().unwrap() && socket.tcp_nodelay().unwrap());
        assert_eq!(socket.tcp_keepalive_time().unwrap(), KEEPALIVE.idle);
    }

    #[test]
    fn families_take_turns() {
        let addresses = |texts: [&str; 4]| texts.map(|text| text.parse().unwrap()).to_vec();
        let ordered = alternate_families(addresses(["[::1]:2", "[::1]:1", "[::1]:3", "127.0.0.1:1"]));
        assert_eq!(ordered, addresses(["[::1]:2", "127.0.0.1:1", "[::1]:1", "[::1]:3"]));
    }
}
