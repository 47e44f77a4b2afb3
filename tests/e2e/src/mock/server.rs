//! An HTTP/1.1 server that records its requests, and can go down and come back on the same port.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{HeaderMap, Method, Request};
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use rustls::ServerConfig;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::Reply;

#[derive(Debug, Clone)]
pub struct Received {
    /// Tells connections apart.
    pub peer: SocketAddr,
    pub method: Method,
    /// With its query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Received {
    #[track_caller]
    pub fn header(&self, name: &str) -> Option<&str> {
        assert!(self.headers.get_all(name).iter().count() <= 1, "{name} came twice: {:?}", self.headers);
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The gateway asks what the agent speaks.
    pub fn is_probe(&self) -> bool {
        const TASK: &str = "a2a-gateway-probe";
        self.path.contains(TASK) || self.json()["params"]["id"] == TASK
    }

    /// The body, or null if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }
}

/// A loopback port that no other test can be given. It refuses connections until someone listens on it.
pub struct Port(TcpSocket);

impl Port {
    pub fn reserve() -> Self {
        Self(bind(([127, 0, 0, 1], 0).into()))
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }
}

fn bind(address: SocketAddr) -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(address).unwrap();
    socket
}

#[derive(Clone, Default)]
pub(crate) struct Transport {
    pub tls: Option<Arc<ServerConfig>>,
    pub idle_timeout: Option<Duration>,
}

pub struct MockServer {
    port: Port,
    acceptor: Mutex<JoinSet<()>>,
    connections: Arc<Mutex<JoinSet<()>>>,
    service: Arc<Service>,
}

struct Service {
    transport: Transport,
    handler: Box<dyn Fn(&Received) -> Reply + Send + Sync>,
    received: Mutex<Vec<Received>>,
}

impl MockServer {
    pub fn start(handler: impl Fn(&Received) -> Reply + Send + Sync + 'static) -> Self {
        Self::start_on(Port::reserve(), Transport::default(), handler)
    }

    pub(crate) fn start_on(
        port: Port,
        transport: Transport,
        handler: impl Fn(&Received) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let service = Arc::new(Service { transport, handler: Box::new(handler), received: Mutex::default() });
        let server = Self { port, acceptor: Mutex::default(), connections: Arc::default(), service };
        server.resume();
        server
    }

    /// The origin, with no trailing slash.
    pub fn url(&self) -> String {
        self.service.transport.url(&self.port)
    }

    pub fn received(&self) -> Vec<Received> {
        self.service.received.lock().clone()
    }

    pub fn open_connections(&self) -> usize {
        let mut connections = self.connections.lock();
        while connections.try_join_next().is_some() {}
        connections.len()
    }

    /// Closes every connection and refuses new ones, as a dead process does.
    pub async fn stop(&self) {
        for tasks in [&self.acceptor, &*self.connections] {
            let mut running = mem::take(&mut *tasks.lock());
            running.shutdown().await;
        }
    }

    pub fn resume(&self) {
        let listener = bind(self.port.address()).listen(1024).unwrap();
        self.acceptor.lock().spawn(accept(listener, self.service.clone(), self.connections.clone()));
    }
}

impl Transport {
    pub fn url(&self, port: &Port) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, port.address())
    }
}

async fn accept(listener: TcpListener, service: Arc<Service>, connections: Arc<Mutex<JoinSet<()>>>) {
    while let Ok((socket, peer)) = listener.accept().await {
        connections.lock().spawn(service.clone().greet(socket, peer));
    }
}

impl Service {
    async fn greet(self: Arc<Self>, socket: TcpStream, peer: SocketAddr) {
        _ = socket.set_nodelay(true);
        let Some(tls) = self.transport.tls.clone() else { return self.serve(socket, peer).await };
        if let Ok(socket) = TlsAcceptor::from(tls).accept(socket).await {
            self.serve(socket, peer).await;
        }
    }

    async fn serve(&self, socket: impl AsyncRead + AsyncWrite + Unpin, peer: SocketAddr) {
        let service = service_fn(async |request| self.receive(request, peer).await?.into_response().await);
        let mut http = http1::Builder::new();
        // hyper's header timer also runs while a connection idles between requests.
        http.timer(TokioTimer::new()).header_read_timeout(self.transport.idle_timeout);
        _ = http.serve_connection(TokioIo::new(socket), service).await;
    }

    async fn receive(&self, request: Request<Incoming>, peer: SocketAddr) -> io::Result<Reply> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        let received =
            Received { peer, method: head.method, path: head.uri.to_string(), headers: head.headers, body };
        let reply = (self.handler)(&received);
        self.received.lock().push(received);
        Ok(reply)
    }
}
