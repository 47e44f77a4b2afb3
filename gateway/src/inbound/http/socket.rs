//! A client's connection, and what has been read from it but not yet used.

use std::{
    io::{self, IoSlice},
    os::fd::AsRawFd,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use async_trait::async_trait;
use bytes::{Buf, Bytes, BytesMut};
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, TimingDigest,
    UniqueID, raw_connect::ProxyDigest,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf},
    time::timeout,
};

use crate::{base::deadline::within, net::transport::Transport, policy::Limits};

pub const READ_SIZE: usize = 4096;
/// Closing with unread data resets the connection, which can destroy a refusal before it is read.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Socket {
    pub transport: Transport,
    inbox: BytesMut,
    /// The inbox has outgrown its usual size, and is given back once it is empty.
    is_swollen: bool,
}

pub enum HeadFault {
    Closed,
    Malformed,
    TooLarge,
    TooSlow,
}

impl Socket {
    pub fn new(transport: Transport) -> Self {
        Self { transport, inbox: BytesMut::new(), is_swollen: false }
    }

    /// Puts back the start of a pipelined request.
    pub fn unread(&mut self, mut bytes: BytesMut) {
        bytes.extend_from_slice(&self.inbox);
        (self.inbox, self.is_swollen) = (bytes, true);
    }

    /// Waits for the first bytes of a request. Safe to cancel.
    pub async fn first_bytes(&mut self) -> Option<&[u8]> {
        if self.inbox.is_empty() {
            if std::mem::take(&mut self.is_swollen) {
                self.inbox = BytesMut::new();
            }
            self.fill(READ_SIZE).await.ok()?;
        }
        Some(&self.inbox)
    }

    /// A request's head, up to and with its blank line.
    pub async fn take_head(&mut self, limits: &Limits) -> Result<BytesMut, HeadFault> {
        let mut search = HeadSearch { most: limits.max_header.0, skipped: 0, searched: 0 };
        let read = pin!(async {
            loop {
                if let Some(length) = search.resume(&mut self.inbox)? {
                    return Ok(self.inbox.split_to(length));
                }
                self.fill(READ_SIZE).await.map_err(|_| HeadFault::Closed)?;
            }
        });
        within(limits.header_timeout.0, read).await.unwrap_or(Err(HeadFault::TooSlow))
    }

    pub async fn take_exactly(&mut self, length: usize) -> io::Result<Bytes> {
        while self.inbox.len() < length {
            self.fill(length - self.inbox.len()).await?;
        }
        Ok(self.inbox.split_to(length).freeze())
    }

    /// Never returns for a client that has sent its next request. Safe to cancel.
    pub async fn until_closed(&mut self) {
        if !self.inbox.is_empty() || self.fill(1).await.is_ok() {
            std::future::pending().await
        }
    }

    async fn fill(&mut self, room: usize) -> io::Result<()> {
        self.is_swollen |= self.inbox.len() + room > READ_SIZE;
        self.inbox.reserve(room);
        match self.transport.read_buf(&mut self.inbox).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }
}

/// Looks for the end of a head as its bytes come in.
struct HeadSearch {
    most: usize,
    /// Empty lines before the request.
    skipped: usize,
    searched: usize,
}

impl HeadSearch {
    /// The head's length, once it is whole.
    fn resume(&mut self, inbox: &mut BytesMut) -> Result<Option<usize>, HeadFault> {
        let blank = inbox.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        inbox.advance(blank);
        self.skipped += blank;
        if inbox.first().is_some_and(|first| !first.is_ascii_alphabetic()) {
            return Err(HeadFault::Malformed);
        }
        let allowed = &inbox[..inbox.len().min(self.most)];
        let from = std::mem::replace(&mut self.searched, allowed.len().saturating_sub(2));
        let mut line_starts = memchr::memchr_iter(b'\n', &allowed[from..]).map(|at| from + at + 1);
        let end = line_starts.find_map(|start| match allowed[start..] {
            [b'\n', ..] => Some(start + 1),
            [b'\r', b'\n', ..] => Some(start + 2),
            _ => None,
        });
        match end {
            None if inbox.len() + self.skipped.saturating_sub(READ_SIZE) >= self.most => {
                Err(HeadFault::TooLarge)
            }
            end => Ok(end),
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let socket = self.get_mut();
        if socket.inbox.is_empty() {
            return Pin::new(&mut socket.transport).poll_read(cx, buffer);
        }
        let count = socket.inbox.len().min(buffer.remaining());
        buffer.put_slice(&socket.inbox[..count]);
        socket.inbox.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.transport).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.transport).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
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
