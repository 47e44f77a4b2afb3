//! The clients' connections to one node. It is bare HTTP/1.1, since the clients share their cores with all that
//! they test.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use e2e::api_key;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::sync::Notify;

use super::Seen;

pub struct Request {
    pub caller: &'static str,
    pub path: String,
    pub version: &'static str,
    pub body: String,
    /// The answer may be a stream that never ends, so only its first event is read.
    pub is_endless: bool,
}

pub struct Door {
    address: SocketAddr,
    idle: RefCell<Vec<SendRequest<Full<Bytes>>>>,
    reset: Arc<Notify>,
    /// The node has been given the current binary in place of an old one.
    pub is_upgraded: Cell<bool>,
}

impl Door {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, idle: RefCell::default(), reset: Arc::default(), is_upgraded: Cell::new(false) }
    }

    /// Breaks every connection, with whatever is under way on it.
    pub fn reset(&self) {
        self.reset.notify_waiters();
    }

    /// Dropping the future hangs up.
    pub async fn post(&self, request: Request) -> Result<Seen> {
        let outgoing = hyper::Request::post(request.path)
            .header("host", "127.0.0.1")
            .header("content-type", "application/json")
            .header("a2a-version", request.version)
            .header("x-api-key", api_key(request.caller))
            .body(Full::from(request.body))?;
        let mut connection = self.connection().await?;
        let (head, mut incoming) = connection.send_request(outgoing).await?.into_parts();
        let mut body = Vec::new();
        while let Some(frame) = incoming.frame().await {
            body.extend_from_slice(&frame?.into_data().unwrap_or_default());
            if request.is_endless && body.windows(2).any(|pair| pair == b"\n\n") {
                break;
            }
        }
        if !request.is_endless {
            self.idle.borrow_mut().push(connection);
        }
        Ok(Seen::of(head.headers.get("x-a2a-reason").and_then(|reason| reason.to_str().ok()), &body))
    }

    async fn connection(&self) -> Result<SendRequest<Full<Bytes>>> {
        let take_idle = || self.idle.borrow_mut().pop();
        while let Some(mut connection) = take_idle() {
            if connection.ready().await.is_ok() {
                return Ok(connection);
            }
        }
        let socket = TcpStream::connect(self.address).await?;
        socket.set_nodelay(true)?;
        // Most end in a TCP reset, which leaves no port waiting, and the others in a close.
        if fastrand::u8(..4) > 0 {
            socket.set_zero_linger()?;
        }
        let (connection, driver) = http1::handshake(TokioIo::new(socket)).await?;
        let reset = self.reset.clone();
        tokio::spawn(async move {
            tokio::select! {
                _ = driver => {}
                () = reset.notified() => {}
            }
        });
        Ok(connection)
    }
}
