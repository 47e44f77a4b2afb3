//! One HTTP/1.1 request and its response.
//!
//! Pingora parses and validates the head, and decodes a chunked body. A body of known length is cut from the
//! socket's buffer, and a response is put together in one buffer, since a session would copy both.

use std::{cell::RefCell, io, sync::atomic::AtomicUsize, time::UNIX_EPOCH};

use bytes::Bytes;
use http::{HeaderMap, StatusCode, Version, header};
use pingora::{
    http::RequestHeader,
    protocols::{Shutdown, Stream, http::v1::server::HttpSession},
};
use tokio::io::AsyncReadExt;

use super::{
    body::{self, MOST_DRAINED, broken},
    preamble::Preamble,
    socket::{HeadFault, READ_SIZE, Socket},
};
use crate::{
    base::{budget::Lease, clock, refusal::Refusal},
    inbound::Head,
    net::transport::{WriteBuffer, write_header},
    policy::Limits,
};

pub struct Http1 {
    /// Absent once the connection has failed.
    socket: Option<Box<Socket>>,
    unread: Unread,
    expects_continue: bool,
    is_http10: bool,
    pub keeps_alive: bool,
}

/// What is left of the request's body.
enum Unread {
    Bytes(usize),
    /// The session has the socket meanwhile.
    Framed(Box<HttpSession>),
    /// Reading stopped midway.
    Unknown,
}

impl Http1 {
    /// A fault comes with the connection, so that it can be answered.
    pub async fn read(mut socket: Box<Socket>, limits: &Limits) -> Result<(Self, Head), (Self, HeadFault)> {
        let bytes = match socket.take_head(limits).await {
            Ok(bytes) => bytes,
            Err(fault) => return Err((Self::without_request(Some(socket)), fault)),
        };
        let mut session = Box::new(HttpSession::new(socket));
        session.set_pipelining_enabled(true);
        session.set_pipelined_prefix(bytes);
        let (Ok(Some(_)), Ok(stand_in)) =
            (session.read_request().await, RequestHeader::build_no_case("GET", b"/", Some(0)))
        else {
            return Err((Self::without_request(socket_in(session.into_inner())), HeadFault::Malformed));
        };
        let (request, keeps_alive) = (session.req_header(), session.will_keepalive());
        let (is_http10, expects_continue) =
            (request.version == Version::HTTP_10, body::expects_continue(&request.headers));
        let (head, socket, unread) = match plain_length(&request.headers) {
            Some(length) => {
                let head = std::mem::replace(session.req_header_mut(), stand_in).into();
                (head, socket_in(session.into_inner()), Unread::Bytes(length))
            }
            None => (request.as_owned_parts(), None, Unread::Framed(session)),
        };
        Ok((Self { socket, unread, expects_continue, is_http10, keeps_alive }, head.into()))
    }

    fn without_request(socket: Option<Box<Socket>>) -> Self {
        Self {
            socket,
            unread: Unread::Unknown,
            expects_continue: false,
            is_http10: false,
            keeps_alive: false,
        }
    }

    pub async fn read_body(&mut self, most: usize, lease: &mut Lease) -> Result<Bytes, Refusal> {
        let (Unread::Bytes(length), Some(socket)) = (&self.unread, &mut self.socket) else {
            return Box::pin(self.read_framed(most, lease)).await;
        };
        let length = body::check_length(*length, most)?;
        self.unread = Unread::Unknown;
        if self.expects_continue {
            let buffer = WriteBuffer::from(b"HTTP/1.1 100 Continue\r\n\r\n".to_vec());
            Box::pin(socket.transport.send(&buffer)).await.map_err(broken)?;
        }
        let body = match length {
            ..=READ_SIZE => socket.take_exactly(length).await.map_err(broken)?,
            _ => Box::pin(read_large(socket, length, lease)).await?,
        };
        self.unread = Unread::Bytes(0);
        lease.reserve(length).await.map(|()| body)
    }

    async fn read_framed(&mut self, most: usize, lease: &mut Lease) -> Result<Bytes, Refusal> {
        let Unread::Framed(session) = &mut self.unread else { return Err(broken(())) };
        session.set_read_timeout(None);
        if self.expects_continue {
            // Or it would take the 100 for an answer that came before the body.
            session.set_close_on_response_before_downstream_finish(false);
            session.write_continue_response().await.map_err(broken)?;
        }
        let mut body = Vec::new();
        while let Some(chunk) = session.read_body_bytes().await.map_err(broken)? {
            body::check_length(body.len() + chunk.len(), most)?;
            lease.append(&mut body, &chunk, most).await?;
        }
        if let Unread::Framed(session) = std::mem::replace(&mut self.unread, Unread::Unknown) {
            self.keeps_alive &= session.will_keepalive();
            self.socket = release(*session).await;
        }
        self.unread = Unread::Bytes(0);
        Ok(body.into())
    }

    pub fn has_unread_body(&self) -> bool {
        !matches!(self.unread, Unread::Bytes(0))
    }

    /// Reads a refused request's body, if that is a cheap way to keep the connection.
    pub async fn drain(&mut self) {
        if let (&Unread::Bytes(length @ ..=MOST_DRAINED), Some(socket)) = (&self.unread, &mut self.socket)
            && !self.expects_continue
        {
            self.unread = Unread::Unknown;
            if socket.take_exactly(length).await.is_ok() {
                self.unread = Unread::Bytes(0);
            }
        }
    }

    /// The head of a response, with `body` behind it.
    pub fn pack(&mut self, preamble: &Preamble<'_>, body: &Bytes) -> WriteBuffer {
        let is_endless = preamble.is_stream() && self.is_http10;
        self.keeps_alive &= !self.has_unread_body() && !is_endless;
        let mut head = WriteBuffer::head_for(body, 192 + preamble.lines.len());
        let status = StatusCode::from_u16(preamble.status).unwrap_or(StatusCode::BAD_GATEWAY);
        head.extend_from_slice(b"HTTP/1.1 ");
        head.extend_from_slice(status.as_str().as_bytes());
        head.push(b' ');
        head.extend_from_slice(status.canonical_reason().unwrap_or_default().as_bytes());
        head.extend_from_slice(b"\r\n");
        preamble.each_header(|name, value| write_header(&mut head, name, value));
        if preamble.is_stream() && !self.is_http10 {
            head.extend_from_slice(b"transfer-encoding: chunked\r\n");
        }
        write_date(&mut head);
        match self.keeps_alive {
            true => head.extend_from_slice(b"connection: keep-alive\r\n\r\n"),
            false => head.extend_from_slice(b"connection: close\r\n\r\n"),
        }
        WriteBuffer::new(head, body)
    }

    /// A piece of a stream. An empty one ends it.
    pub fn pack_events(&self, mut events: Vec<u8>) -> WriteBuffer {
        if self.is_http10 {
            return WriteBuffer::new(Vec::new(), &events.into());
        }
        let size = format!("{:x}\r\n", events.len()).into_bytes();
        events.reserve_exact(2);
        events.extend_from_slice(b"\r\n");
        WriteBuffer::new(size, &events.into())
    }

    pub async fn send(&mut self, buffer: &WriteBuffer, sent: &AtomicUsize) -> io::Result<()> {
        self.socket().ok_or(io::ErrorKind::NotConnected)?.transport.send_counting(buffer, sent).await
    }

    /// Safe to cancel.
    pub async fn until_closed(&mut self) {
        if let Some(socket) = self.socket() {
            socket.until_closed().await;
        }
    }

    /// The connection, if it can take another request.
    pub async fn finish(mut self) -> Option<Box<Socket>> {
        if self.keeps_alive {
            return self.socket;
        }
        Shutdown::shutdown(self.socket()?).await;
        None
    }

    /// Gives up on a body that a session is still to read.
    fn socket(&mut self) -> Option<&mut Socket> {
        if self.socket.is_none()
            && let Unread::Framed(session) = std::mem::replace(&mut self.unread, Unread::Unknown)
        {
            self.socket = socket_in(session.into_inner());
        }
        self.socket.as_deref_mut()
    }
}

/// The socket of a session that has read its request. What the session read beyond that is kept only if it
/// keeps the connection alive.
async fn release(session: HttpSession) -> Option<Box<Socket>> {
    // `reuse` would close such a connection, which has yet to carry the answer.
    if !session.will_keepalive() {
        return socket_in(session.into_inner());
    }
    let (stream, pipelined) = session.reuse().await.ok()??.into_parts();
    let mut socket = socket_in(stream)?;
    pipelined.into_iter().for_each(|bytes| socket.unread(bytes));
    Some(socket)
}

fn socket_in(stream: Stream) -> Option<Box<Socket>> {
    stream.into_any().downcast().ok()
}

/// The body's length, where the head gives it in the plainest way. Pingora has refused lengths that disagree.
fn plain_length(headers: &HeaderMap) -> Option<usize> {
    if headers.contains_key(header::TRANSFER_ENCODING) {
        return None;
    }
    headers.get(header::CONTENT_LENGTH).map_or(Some(0), body::parse_length)
}

async fn read_large(socket: &mut Socket, length: usize, lease: &mut Lease) -> Result<Bytes, Refusal> {
    let mut body = Vec::new();
    while body.len() < length {
        let missing = length - body.len();
        lease.make_room(&mut body, missing.min(READ_SIZE), length).await?;
        if (&mut *socket).take(missing as u64).read_buf(&mut body).await.map_err(broken)? == 0 {
            return Err(broken(()));
        }
    }
    Ok(body.into())
}

fn write_date(head: &mut Vec<u8>) {
    thread_local!(static LINE: RefCell<(u64, String)> = const { RefCell::new((u64::MAX, String::new())) });
    let now = clock::since_epoch();
    LINE.with_borrow_mut(|(second, line)| {
        if std::mem::replace(second, now.as_secs()) != now.as_secs() {
            *line = format!("date: {}\r\n", httpdate::HttpDate::from(UNIX_EPOCH + now));
        }
        head.extend_from_slice(line.as_bytes());
    });
}
