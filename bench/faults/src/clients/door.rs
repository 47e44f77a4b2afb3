//! The clients' connections to one node. They are bare HTTP/1.1 and HTTP/2, since the clients share their cores with
//! all that they test.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use e2e::api_key;
use http_body_util::{BodyExt, Full};
use hyper::HeaderMap;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::rt::Executor;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::sync::Notify;

use super::Seen;
use super::grpc::{self, Channels};

pub struct Request {
    pub caller: &'static str,
    pub path: String,
    pub version: &'static str,
    pub body: Vec<u8>,
    /// The answer may be a stream that never ends, so only its first event is read.
    pub is_endless: bool,
}

pub struct Door {
    address: SocketAddr,
    idle: RefCell<Vec<SendRequest<Full<Bytes>>>>,
    channels: Channels,
    driver: Driver,
    /// The gRPC calls that had a connection, and got no status.
    pub broken_grpc_calls: Cell<usize>,
    /// The node has been given the current binary in place of an old one.
    pub is_upgraded: Cell<bool>,
}

impl Door {
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            idle: RefCell::default(),
            channels: Channels::default(),
            driver: Driver::default(),
            broken_grpc_calls: Cell::new(0),
            is_upgraded: Cell::new(false),
        }
    }

    /// Breaks every connection, with whatever is under way on it.
    pub fn reset(&self) {
        self.driver.reset.notify_waiters();
    }

    /// Dropping the future hangs up.
    pub async fn post(&self, request: Request) -> Result<Seen> {
        if request.path.starts_with(grpc::SERVICE) {
            let seen = grpc::call(self.channels.any(self).await?, request).await;
            return seen.inspect_err(|_| self.broken_grpc_calls.update(|count| count + 1));
        }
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
        Ok(Seen::of(refusal(&head.headers), &body))
    }

    async fn connection(&self) -> Result<SendRequest<Full<Bytes>>> {
        let take_idle = || self.idle.borrow_mut().pop();
        while let Some(mut connection) = take_idle() {
            if connection.ready().await.is_ok() {
                return Ok(connection);
            }
        }
        let (connection, driver) = http1::handshake(self.dial().await?).await?;
        self.driver.execute(driver);
        Ok(connection)
    }

    pub(super) fn executor(&self) -> Driver {
        self.driver.clone()
    }

    pub(super) async fn dial(&self) -> Result<TokioIo<TcpStream>> {
        let socket = TcpStream::connect(self.address).await?;
        socket.set_nodelay(true)?;
        // Most end in a TCP reset, which leaves no port waiting, and the others in a close.
        if fastrand::u8(..4) > 0 {
            socket.set_zero_linger()?;
        }
        Ok(TokioIo::new(socket))
    }
}

/// Runs the tasks that own a door's sockets, until the door is reset.
#[derive(Clone, Default)]
pub(super) struct Driver {
    reset: Arc<Notify>,
}

impl<F: Future + Send + 'static> Executor<F> for Driver {
    fn execute(&self, task: F) {
        let reset = self.reset.clone().notified_owned();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                () = reset => {}
                _ = task => {}
            }
        });
    }
}

pub(super) fn refusal(headers: &HeaderMap) -> Option<&str> {
    headers.get("x-a2a-reason")?.to_str().ok()
}
