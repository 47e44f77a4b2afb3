//! A TCP connection, with or without TLS, and what is sent on it in one go.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    task::{Context, Poll},
};

use bytes::{Buf, Bytes};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::TcpStream,
};
use tokio_rustls::TlsStream;

/// A body up to this size is copied behind its head: one buffer is cheaper for the kernel than two.
const MOST_INLINE: usize = 4096;

#[derive(Debug)]
pub enum Transport {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

/// A head and its body, which leave in one write.
pub struct WriteBuffer {
    head: Vec<u8>,
    body: Bytes,
}

impl WriteBuffer {
    /// An empty head with room for `length` bytes, and for the body if it is small.
    pub fn head_for(body: &[u8], length: usize) -> Vec<u8> {
        Vec::with_capacity(length + if body.len() <= MOST_INLINE { body.len() } else { 0 })
    }

    pub fn new(mut head: Vec<u8>, body: &Bytes) -> Self {
        if body.len() > MOST_INLINE {
            return Self { head, body: body.clone() };
        }
        head.extend_from_slice(body);
        head.into()
    }

    /// The head, through its blank line, and the body.
    pub fn parts(&self) -> (&[u8], Bytes) {
        let end = memchr::memmem::find(&self.head, b"\r\n\r\n").map_or(self.head.len(), |at| at + 4);
        let (head, inline) = self.head.split_at(end);
        (head, if inline.is_empty() { self.body.clone() } else { Bytes::copy_from_slice(inline) })
    }

    pub async fn write_to(&self, out: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        match self.body.is_empty() {
            true => out.write_all(&self.head).await?,
            false => out.write_all_buf(&mut Buf::chain(&*self.head, &*self.body)).await?,
        }
        out.flush().await
    }
}

impl From<Vec<u8>> for WriteBuffer {
    fn from(head: Vec<u8>) -> Self {
        Self { head, body: Bytes::new() }
    }
}

/// Inlined, so that a name that is a constant is copied without a call.
#[inline(always)]
pub fn write_header(head: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    head.extend_from_slice(name);
    head.extend_from_slice(b": ");
    head.extend_from_slice(value);
    head.extend_from_slice(b"\r\n");
}

macro_rules! either {
    ($transport:expr, $method:ident($($argument:expr),*)) => {
        match $transport.get_mut() {
            Transport::Plain(stream) => Pin::new(stream).$method($($argument),*),
            Transport::Tls(stream) => Pin::new(&mut **stream).$method($($argument),*),
        }
    };
}

impl Transport {
    pub async fn send(&mut self, buffer: &WriteBuffer) -> io::Result<()> {
        self.send_counting(buffer, &AtomicUsize::new(0)).await
    }

    /// Adds to `sent` as a large body leaves.
    pub async fn send_counting(
        &mut self,
        WriteBuffer { head, body }: &WriteBuffer,
        sent: &AtomicUsize,
    ) -> io::Result<()> {
        if body.is_empty() {
            self.write_all(head).await?;
        } else {
            let mut rest = head.chain(&**body);
            while rest.has_remaining() {
                match self.write_buf(&mut rest).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    count => sent.fetch_add(count, Relaxed),
                };
            }
        }
        self.flush().await
    }

    pub fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(stream) => stream,
            Self::Tls(stream) => stream.get_ref().0,
        }
    }
}

impl AsyncRead for Transport {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        either!(self, poll_read(cx, buffer))
    }
}

impl AsyncWrite for Transport {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        either!(self, poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        either!(self, poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        either!(self, poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        either!(self, poll_shutdown(cx))
    }
}
