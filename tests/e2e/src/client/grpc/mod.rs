//! A gRPC client. Its protobuf comes from prost, and nothing from the gateway's codec.

pub mod messages;

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use bytes::{Buf, BytesMut};
use http_body_util::BodyExt;
use prost::Message;
use reqwest::header::HeaderMap;
use reqwest::{Body, ClientBuilder, Method};

use self::messages::{ErrorInfo, RpcStatus};
use super::Client;
use crate::within_deadline;

pub struct GrpcClient(Client);

impl Client {
    /// With the same headers. Under TLS, ALPN chooses HTTP/2.
    pub fn grpc(&self) -> GrpcClient {
        let mut client = self.header("content-type", "application/grpc").header("te", "trailers");
        if self.base.starts_with("http:") {
            client.http = Self::build(&self.base, None, ClientBuilder::http2_prior_knowledge).http;
        }
        GrpcClient(client)
    }
}

impl GrpcClient {
    pub fn header(&self, name: &'static str, value: impl AsRef<str>) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn frame(is_compressed: bool, message: &[u8]) -> Vec<u8> {
        [&[u8::from(is_compressed)][..], &u32::try_from(message.len()).unwrap().to_be_bytes(), message]
            .concat()
    }

    /// Returns with the response's headers. Dropping the answer cancels the call.
    pub async fn call(&self, path: &str, request: &impl Message) -> GrpcAnswer {
        self.post(path, Self::frame(false, &request.encode_to_vec())).await
    }

    pub async fn post(&self, path: &str, body: impl Into<Body>) -> GrpcAnswer {
        let response =
            within_deadline("gRPC headers", self.0.prepare(Method::POST, path).body(body).send()).await;
        let (head, body) = hyper::Response::from(response.unwrap()).into_parts();
        assert_eq!(head.status, 200);
        assert_eq!(head.headers["content-type"], "application/grpc");
        let trailers = head.headers.contains_key("grpc-status").then(|| head.headers.clone());
        GrpcAnswer { headers: head.headers, trailers, body, buffer: BytesMut::new() }
    }
}

pub struct GrpcAnswer {
    pub headers: HeaderMap,
    /// Once the call has ended.
    pub trailers: Option<HeaderMap>,
    body: Body,
    buffer: BytesMut,
}

impl GrpcAnswer {
    /// Nothing at the end of the call.
    pub async fn next<T: Message + Default>(&mut self) -> Option<T> {
        loop {
            if let [0, a, b, c, d, ref rest @ ..] = self.buffer[..]
                && let Some(message) = rest.get(..u32::from_be_bytes([a, b, c, d]) as usize)
            {
                let (length, message) = (message.len(), T::decode(message).unwrap());
                self.buffer.advance(5 + length);
                return Some(message);
            }
            let Some(frame) = within_deadline("a gRPC message", self.body.frame()).await else {
                assert!(self.buffer.is_empty(), "the last message is cut short");
                return None;
            };
            match frame.unwrap().into_data() {
                Ok(data) => self.buffer.extend_from_slice(&data),
                Err(frame) => self.trailers = frame.into_trailers().ok(),
            }
        }
    }

    /// The call's one message, which the status OK follows.
    pub async fn only<T: Message + Default>(&mut self) -> T {
        let message = self.next().await.unwrap_or_else(|| panic!("no message, but {:?}", self.trailers));
        assert_eq!(self.code().await, 0, "{:?}", self.trailers);
        message
    }

    /// The status, which must come next.
    pub async fn code(&mut self) -> i32 {
        assert!(self.next::<()>().await.is_none(), "a message came in place of the status");
        self.trailers.as_ref().expect("trailers")["grpc-status"].to_str().unwrap().parse().unwrap()
    }

    /// Checks the status and its details, and returns its message.
    pub async fn refused(&mut self, code: i32, reason: &str) -> String {
        assert_eq!(self.code().await, code, "{:?}", self.trailers);
        let trailers = self.trailers.as_ref().unwrap();
        let status =
            RpcStatus::decode(&*STANDARD_NO_PAD.decode(&trailers["grpc-status-details-bin"]).unwrap())
                .unwrap();
        let message =
            percent_encoding::percent_decode(trailers["grpc-message"].as_bytes()).decode_utf8().unwrap();
        assert_eq!((status.code, &*status.message), (code, &*message));
        assert_eq!(status.details[0].type_url, "type.googleapis.com/google.rpc.ErrorInfo");
        assert_eq!(ErrorInfo::decode(&*status.details[0].value).unwrap().reason, reason, "{message}");
        status.message
    }
}
