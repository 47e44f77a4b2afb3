//! A client's connection as Pingora reads it: a response's head and body leave in one write, and a request's
//! head is whole, within its limits, before Pingora sees it.

use std::{
    io,
    os::fd::AsRawFd,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use async_trait::async_trait;
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, TimingDigest,
    UniqueID, raw_connect::ProxyDigest,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf},
    time::timeout,
};

use crate::{policy::Limits, proxy::transport::Transport};

const READ_SIZE: usize = 4096;
/// Larger writes go straight to the socket.
const MOST_GATHERED: usize = 16 << 10;
/// Closing with unread data resets the connection, which can destroy a refusal before it is read.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Socket {
    transport: Transport,
    inbox: Vec<u8>,
    read: usize,
    outbox: Vec<u8>,
    written: usize,
}

pub enum HeadFault {
    Closed,
    Malformed,
    TooLarge,
    TooSlow,
}

impl Socket {
    pub fn new(transport: Transport) -> Self {
        Self { transport, inbox: Vec::new(), read: 0, outbox: Vec::new(), written: 0 }
    }

    /// Puts back the start of a pipelined request.
    pub fn unread(&mut self, bytes: &[u8]) {
        self.inbox.splice(..self.read, bytes.iter().copied());
        self.read = 0;
    }

    /// Waits for the first bytes of a request. Safe to cancel.
    pub async fn first_bytes(&mut self) -> Option<&[u8]> {
        if self.read == self.inbox.len() {
            self.inbox.clear();
            self.inbox.shrink_to(READ_SIZE);
            self.read = 0;
            self.fill().await.ok()?;
        }
        Some(&self.inbox[self.read..])
    }

    pub async fn whole_head(&mut self, limits: &Limits) -> Result<(), HeadFault> {
        let (most, mut searched) = (limits.max_header.0, 0);
        if self.has_head(most, &mut searched)? {
            return Ok(());
        }
        let rest = async {
            loop {
                self.fill().await?;
                if self.has_head(most, &mut searched)? {
                    return Ok(());
                }
            }
        };
        timeout(limits.header_timeout.0, rest).await.unwrap_or(Err(HeadFault::TooSlow))
    }

    fn has_head(&mut self, most: usize, searched: &mut usize) -> Result<bool, HeadFault> {
        self.read += self.inbox[self.read..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let bytes = &self.inbox[self.read..];
        if bytes.first().is_some_and(|first| !first.is_ascii_alphabetic()) {
            return Err(HeadFault::Malformed);
        }
        let within = &bytes[..bytes.len().min(most)];
        let is_blank_line = |rest: &[u8]| rest.starts_with(b"\n") || rest.starts_with(b"\r\n");
        let from = std::mem::replace(searched, within.len().saturating_sub(2));
        let is_whole =
            memchr::memchr_iter(b'\n', &within[from..]).any(|at| is_blank_line(&within[from + at + 1..]));
        match is_whole {
            false if self.inbox.len() >= most + self.read.min(READ_SIZE) => Err(HeadFault::TooLarge),
            is_whole => Ok(is_whole),
        }
    }

    async fn fill(&mut self) -> Result<(), HeadFault> {
        self.inbox.reserve(READ_SIZE);
        match self.transport.read_buf(&mut self.inbox).await {
            Ok(1..) => Ok(()),
            _ => Err(HeadFault::Closed),
        }
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.written < self.outbox.len() {
            match ready!(Pin::new(&mut self.transport).poll_write(cx, &self.outbox[self.written..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.written += count,
            }
        }
        self.outbox.clear();
        self.outbox.shrink_to(READ_SIZE);
        self.written = 0;
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let socket = self.get_mut();
        let held = &socket.inbox[socket.read..];
        if held.is_empty() {
            return Pin::new(&mut socket.transport).poll_read(cx, buffer);
        }
        let count = held.len().min(buffer.remaining());
        buffer.put_slice(&held[..count]);
        socket.read += count;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let socket = self.get_mut();
        if socket.outbox.len() + bytes.len() > MOST_GATHERED {
            ready!(socket.poll_send(cx))?;
            if bytes.len() > MOST_GATHERED {
                return Pin::new(&mut socket.transport).poll_write(cx, bytes);
            }
        }
        socket.outbox.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.transport).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }
}

#[async_trait]
impl Shutdown for Socket {
    async fn shutdown(&mut self) {
        let close = async {
            AsyncWriteExt::shutdown(self).await?;
            tokio::io::copy(self, &mut tokio::io::sink()).await
        };
        let _ = timeout(LINGER, close).await;
    }
}

impl UniqueID for Socket {
    fn id(&self) -> i32 {
        self.transport.tcp().as_raw_fd()
    }
}

impl GetTimingDigest for Socket {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for Socket {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for Socket {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl Ssl for Socket {}

impl Peek for Socket {}
