//! The life of a connection: TLS, then requests over HTTP/1.1 or HTTP/2.

use std::{
    net::IpAddr,
    sync::{Arc, LazyLock},
    time::Duration,
};

use pingora::protocols::{
    Digest, Shutdown,
    http::v2::server::{self as h2, H2Accept},
};
use tokio::{
    net::TcpStream,
    select,
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    admin,
    base::{batching, clock::Throttle, refusal::Reason},
    inbound::{
        Head, Peer, grpc,
        http::{self, Client, HeadFault, Http1, Http2, Line, SEND_BUFFER, Socket},
    },
    net::{
        proxy_protocol::{self, Fault},
        transport::Transport,
    },
    pipeline::Response,
    policy::{Limits, Policy},
    state::{Node, Role},
    wire,
    wire::Dialect,
};

const H2_STREAMS: u32 = 512;
/// A call goes on after its stream is reset, so the limit on streams does not limit calls.
const H2_REQUESTS: u32 = 2 * H2_STREAMS;
/// A gRPC client keeps to one connection, and queues its calls while long ones fill it. So it is told to open
/// another once it adds a stream to this many, or they have lasted for a while. Its running calls go on.
/// The rest of the limit is for those that it starts before it has heard.
const H2_CROWDED: (u32, Duration) = (192, Duration::from_secs(1));
const H2_WINDOW: u32 = 256 << 10;
/// Each is cheap for a client to send, and makes no request that a limit would count.
const H2_MALFORMED_STREAMS: usize = 32;

pub async fn serve(node: Arc<Node>, stream: std::net::TcpStream, from: IpAddr, role: Role) {
    let open = (role != Role::Admin).then(|| node.connections.enter());
    let limits = node.snapshot().policy.limits.clone();
    if open.as_ref().is_some_and(|open| open.count > limits.max_connections) {
        return node.telemetry.refused_connection(Reason::Overloaded);
    }
    let opened = timeout(limits.header_timeout.0, Box::pin(open_socket(&node, stream, from, role))).await;
    match opened {
        Ok(Some((socket, peer, true))) => {
            let slots = Arc::new(Semaphore::new(H2_REQUESTS as usize));
            Box::pin(serve_http2(&node, socket, peer, &limits, &slots)).await;
            // As on HTTP/1.1, the connection counts until its calls have ended.
            drop(slots.acquire_many(H2_REQUESTS).await);
        }
        Ok(Some((socket, peer, false))) => serve_http1(&node, socket, &peer).await,
        _ => {}
    }
}

/// Also returns whether the client speaks HTTP/2.
async fn open_socket(
    node: &Node,
    stream: std::net::TcpStream,
    from: IpAddr,
    role: Role,
) -> Option<(Box<Socket>, Peer, bool)> {
    let mut stream = TcpStream::from_std(stream).ok()?;
    stream.set_nodelay(true).ok()?;
    let snapshot = node.snapshot();
    let from = client_address(node, &snapshot.policy, &mut stream, from, role).await?;
    let Some(tls) = snapshot.tls(role) else {
        let mut socket = Box::new(Socket::new(Transport::Plain(stream)));
        let is_http2 = socket.first_bytes().await?.starts_with(b"PRI * ");
        return Some((socket, Peer::new(from, role, &[], 0), is_http2));
    };
    let stream = match TlsAcceptor::from(tls.config.clone()).accept(stream).into_fallible().await {
        Ok(stream) => stream,
        // A load balancer's check connects and leaves.
        Err((error, _)) if error.kind() == std::io::ErrorKind::UnexpectedEof => return None,
        Err((error, stream)) => {
            tracing::debug!(client = %from, %error, "TLS handshake failed");
            node.telemetry.handshake_failed();
            // Lets the client read the alert that says why.
            Shutdown::shutdown(&mut Socket::new(Transport::Plain(stream))).await;
            return None;
        }
    };
    let session = stream.get_ref().1;
    let peer = Peer::new(from, role, session.peer_certificates().unwrap_or_default(), snapshot.generation);
    let is_http2 = session.alpn_protocol() == Some(b"h2");
    Some((Box::new(Socket::new(Transport::Tls(Box::new(stream.into())))), peer, is_http2))
}

/// Anyone but a trusted proxy is a client itself, and its PROXY header a malformed request.
async fn client_address(
    node: &Node,
    policy: &Policy,
    stream: &mut TcpStream,
    from: IpAddr,
    role: Role,
) -> Option<IpAddr> {
    static WARNING: LazyLock<Throttle> = LazyLock::new(Throttle::default);
    let expects_header = matches!(role, Role::Gateway(index) if policy.listeners.get(index)?.proxy_protocol);
    if !expects_header || !policy.trusted_proxies.iter().any(|proxy| proxy.0.contains(&from)) {
        return Some(from);
    }
    match proxy_protocol::read(stream).await {
        Ok(client) => Some(client.unwrap_or(from).to_canonical()),
        Err(Fault::Closed) => None,
        Err(Fault::Malformed) => {
            node.telemetry.refused_connection(Reason::MalformedHttp);
            if WARNING.is_due() {
                tracing::warn!(proxy = %from, "a trusted proxy sent no PROXY header to a listener with `proxy_protocol`");
            }
            None
        }
    }
}

async fn serve_http1(node: &Node, mut socket: Box<Socket>, peer: &Peer) {
    let mut idle_timeout = node.snapshot().policy.limits.idle_timeout.0;
    // One timer for the connection, moved on for each request, is cheaper than a new one each time.
    let mut idle = std::pin::pin!(sleep(idle_timeout));
    let mut closing = std::pin::pin!(node.until_closing(peer.role));
    loop {
        idle.as_mut().reset(tokio::time::Instant::now() + idle_timeout);
        select! {
            biased;
            bytes = socket.first_bytes() => if bytes.is_none() { return },
            () = &mut idle => return,
            () = &mut closing => return,
        }
        let running = node.requests.enter();
        batching::yield_to_batch().await;
        let snapshot = node.snapshot();
        let limits = &snapshot.policy.limits;
        idle_timeout = limits.idle_timeout.0;
        let (mut http1, head) = match Http1::read(socket, limits).await {
            Ok(request) => request,
            Err((http1, fault)) => {
                drop(running);
                return Box::pin(refuse_head(node, &snapshot.policy, http1, fault)).await;
            }
        };
        http1.keeps_alive &= !node.is_closing(peer.role);
        let mut client = Client::new(Line::Http1(http1), Some(&head), &snapshot.policy, &node.bodies);
        match peer.role {
            Role::Admin => Box::pin(admin::serve(node, &snapshot, &head, &mut client)).await,
            Role::Gateway(_) => http::serve(node, &snapshot, peer, &head, &mut client).await,
        }
        drop(running);
        let Some(reused) = client.finish().await else { return };
        socket = reused;
    }
}

async fn refuse_head(node: &Node, policy: &Policy, http1: Http1, fault: HeadFault) {
    let refusal = match fault {
        HeadFault::Closed => return,
        HeadFault::Malformed => Reason::MalformedHttp.because("the request is not valid HTTP/1.1"),
        HeadFault::TooLarge => Reason::HeadersTooLarge.because(format!(
            "the request's headers are over {} bytes (limits.max_header)",
            policy.limits.max_header.0
        )),
        HeadFault::TooSlow => {
            Reason::RequestTimeout.because("the request's headers came too slowly (limits.header_timeout)")
        }
    };
    node.telemetry.refused_connection(refusal.reason);
    let mut client = Client::new(Line::Http1(http1), None, policy, &node.bodies);
    client.respond(Response::refusal(&refusal, Dialect::Rest1, None, &node.telemetry.trace(None))).await;
    client.finish().await;
}

async fn serve_http2(
    node: &Arc<Node>,
    socket: Box<Socket>,
    peer: Peer,
    limits: &Limits,
    slots: &Arc<Semaphore>,
) {
    let mut options = h2::default_h2_options();
    options
        .max_header_list_size(u32::try_from(limits.max_header.0).unwrap_or(u32::MAX))
        .max_concurrent_streams(H2_STREAMS)
        .max_send_buffer_size(SEND_BUFFER)
        .initial_window_size(H2_WINDOW)
        .initial_connection_window_size(H2_WINDOW);
    let Ok(Ok(mut connection)) = timeout(limits.header_timeout.0, h2::handshake(socket, Some(options))).await
    else {
        return;
    };
    // While it is open, the last frames of a finished request may still be unsent.
    let _open = node.multiplexed.enter();
    let (peer, digest) = (Arc::new(peer), Arc::new(Digest::default()));
    let mut closing = std::pin::pin!(node.until_closing(peer.role));
    let (mut is_closing, mut is_grpc, mut malformed) = (false, false, 0);
    let is_full = || slots.available_permits() <= (H2_REQUESTS - H2_CROWDED.0) as usize;
    let mut patience = H2_CROWDED.1;
    while malformed < H2_MALFORMED_STREAMS {
        select! {
            accepted = h2::HttpSession::from_h2_conn(&mut connection, digest.clone()) => match accepted {
                Ok(Some(H2Accept::Session(session))) => {
                    let Ok(slot) = slots.clone().try_acquire_owned() else {
                        node.telemetry.refused_connection(Reason::Overloaded);
                        continue;
                    };
                    is_grpc = grpc::is_grpc(&session.req_header().headers);
                    let is_stream = is_grpc && wire::grpc::Method::at(session.req_header().uri.path()).is_some_and(|it| it.operation.is_stream());
                    patience = if is_stream { Duration::ZERO } else { H2_CROWDED.1 };
                    tokio::spawn(serve_stream(node.clone(), peer.clone(), session, slot));
                }
                Ok(Some(H2Accept::Rejected)) => malformed += 1,
                _ => return,
            },
            () = &mut closing, if !is_closing => {
                is_closing = true;
                connection.graceful_shutdown();
            }
            () = async { sleep(patience).await }, if is_grpc && !is_closing && is_full() => {
                if is_full() {
                    is_closing = true;
                    connection.graceful_shutdown();
                }
            }
            () = sleep(limits.idle_timeout.0) => {
                // Each running request holds the peer.
                if Arc::strong_count(&peer) == 1 {
                    if std::mem::replace(&mut is_closing, true) {
                        return;
                    }
                    connection.graceful_shutdown();
                }
            }
        }
    }
}

async fn serve_stream(
    node: Arc<Node>,
    peer: Arc<Peer>,
    session: h2::HttpSession,
    _slot: OwnedSemaphorePermit,
) {
    let (_running, snapshot) = (node.requests.enter(), node.snapshot());
    let head: Head = session.req_header().as_owned_parts().into();
    if peer.role != Role::Admin && grpc::is_grpc(&head.headers) {
        return Box::pin(grpc::serve(&node, snapshot, &peer, head, session)).await;
    }
    let mut client =
        Client::new(Line::Http2(Box::new(Http2(session))), Some(&head), &snapshot.policy, &node.bodies);
    match peer.role {
        Role::Admin => Box::pin(admin::serve(&node, &snapshot, &head, &mut client)).await,
        Role::Gateway(_) => http::serve(&node, &snapshot, &peer, &head, &mut client).await,
    }
}
