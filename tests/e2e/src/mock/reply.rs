//! What a mock does with a request.

use std::io;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::Response;
use hyper::body::Frame;
use hyper::header::HeaderValue;
use serde_json::Value;
use tokio::sync::oneshot;

type Body = UnsyncBoxBody<Bytes, io::Error>;

pub struct Reply {
    /// `None` closes the connection.
    response: Option<Response<Body>>,
    gate: Option<oneshot::Receiver<()>>,
}

/// Holds a reply back until it is opened or dropped.
#[must_use]
pub struct Gate(pub(crate) oneshot::Sender<()>);

impl Gate {
    pub fn open(self) {
        assert!(self.0.send(()).is_ok(), "the gateway hung up on the held call");
    }
}

impl Reply {
    pub fn json(value: &Value) -> Self {
        Self::bytes(value.to_string())
    }

    /// Declared as JSON, whatever it holds.
    pub fn bytes(body: impl Into<Bytes>) -> Self {
        Self::of(Full::new(body.into()).map_err(|never| match never {}).boxed_unsync(), "application/json")
    }

    pub fn status(status: u16) -> Self {
        Self::bytes("").with_status(status)
    }

    pub fn with_status(self, status: u16) -> Self {
        self.edit(|response| *response.status_mut() = status.try_into().unwrap())
    }

    /// A chunked body. An error breaks the connection.
    pub fn chunks(kind: &str, chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self::of(StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync(), kind)
    }

    /// Closes the connection without a word.
    pub fn hang_up() -> Self {
        Self { response: None, gate: None }
    }

    /// The same reply, once the gate opens.
    pub fn held(self) -> (Gate, Self) {
        let (open, opened) = oneshot::channel();
        (Gate(open), self.after(opened))
    }

    pub fn header(self, name: &'static str, value: &str) -> Self {
        self.edit(|response| _ = response.headers_mut().insert(name, HeaderValue::from_str(value).unwrap()))
    }

    pub(crate) fn after(self, gate: oneshot::Receiver<()>) -> Self {
        Self { gate: Some(gate), ..self }
    }

    pub(crate) async fn into_response(self) -> io::Result<Response<Body>> {
        if let Some(gate) = self.gate {
            _ = gate.await;
        }
        self.response.ok_or_else(|| io::ErrorKind::ConnectionAborted.into())
    }

    fn of(body: Body, kind: &str) -> Self {
        Self { response: Some(Response::new(body)), gate: None }.header("content-type", kind)
    }

    fn edit(mut self, change: impl FnOnce(&mut Response<Body>)) -> Self {
        change(self.response.as_mut().unwrap());
        self
    }
}
