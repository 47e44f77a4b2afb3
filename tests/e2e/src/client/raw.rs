//! HTTP/1.1 by hand, for requests that no client library would send.

use bytes::{Buf, BytesMut};
use reqwest::Version;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{Answer, api_key, within_deadline};

pub struct RawClient {
    socket: TcpStream,
    unread: BytesMut,
}

impl RawClient {
    pub async fn connect(url: &str) -> Self {
        let socket = TcpStream::connect(url.split_once("://").unwrap().1).await.unwrap();
        socket.set_nodelay(true).unwrap();
        Self { socket, unread: BytesMut::new() }
    }

    pub async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        within_deadline("a write", self.socket.write_all(bytes.as_ref())).await.unwrap();
    }

    /// Writes the head of an A2A 1.0 POST from `alice`, with further header lines.
    pub async fn head(&mut self, path: &str, headers: &[&str]) {
        let (start, key) = (format!("POST {path} HTTP/1.1"), format!("X-API-Key: {}", api_key("alice")));
        let usual = [&start, "Host: localhost", "Content-Type: application/json", "A2A-Version: 1.0", &key];
        self.write([&usual[..], headers, &["\r\n"]].concat().join("\r\n")).await;
    }

    pub async fn post(&mut self, path: &str, body: &str) -> Answer {
        self.head(path, &[&format!("Content-Length: {}", body.len())]).await;
        self.write(body).await;
        self.answer().await
    }

    /// The next response, interim ones included. A body must come with its length.
    pub async fn answer(&mut self) -> Answer {
        let (status, headers) = loop {
            match self.take_head() {
                Some(head) => break head,
                None => assert!(self.fill().await, "closed with no answer, after {:?}", self.unread),
            }
        };
        let length =
            headers.get("content-length").map_or(0, |value| value.to_str().unwrap().parse().unwrap());
        while self.unread.len() < length {
            assert!(self.fill().await, "closed inside a body");
        }
        Answer { status, version: Version::HTTP_11, headers, body: self.unread.split_to(length).freeze() }
    }

    /// Reads until the gateway closes the connection.
    pub async fn closed(&mut self) {
        while self.fill().await {}
    }

    /// All that is still to come, as text.
    pub async fn until_closed(&mut self) -> String {
        self.closed().await;
        String::from_utf8(self.unread.split().to_vec()).unwrap()
    }

    async fn fill(&mut self) -> bool {
        let read = within_deadline("bytes or a close", self.socket.read_buf(&mut self.unread)).await;
        read.is_ok_and(|count| count > 0)
    }

    fn take_head(&mut self) -> Option<(u16, HeaderMap)> {
        let mut slots = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Response::new(&mut slots);
        let httparse::Status::Complete(length) = head.parse(&self.unread).unwrap() else { return None };
        let headers = head.headers.iter().map(|header| {
            (header.name.parse::<HeaderName>().unwrap(), HeaderValue::from_bytes(header.value).unwrap())
        });
        let parsed = (head.code?, headers.collect());
        self.unread.advance(length);
        Some(parsed)
    }
}
