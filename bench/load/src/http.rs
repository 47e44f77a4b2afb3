//! Just enough HTTP/1.1 for both ends.

use std::mem::MaybeUninit;

use anyhow::{Context, Result, bail, ensure};
use httparse::{Header, Status};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub const MAX_BODY: usize = 64 << 20;
const MAX_HEAD: usize = 16 << 10;
const MAX_HEADERS: usize = 48;
const READ_SIZE: usize = 4 << 10;

pub trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub struct Connection {
    transport: Box<dyn Transport>,
    buffer: Vec<u8>,
    consumed: usize,
    dechunked: Vec<u8>,
}

pub struct ResponseHead {
    pub status: u16,
    pub replayed: bool,
    pub framing: Framing,
}

#[derive(Clone, Copy)]
pub enum Framing {
    Length(usize),
    Chunked,
}

impl Connection {
    pub fn new(transport: impl Transport + 'static) -> Self {
        Self { transport: Box::new(transport), buffer: Vec::new(), consumed: 0, dechunked: Vec::new() }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.transport.write_all(bytes).await?;
        Ok(self.transport.flush().await?)
    }

    pub async fn close(mut self) -> Result<()> {
        Ok(self.transport.shutdown().await?)
    }

    /// Reads a request's head and leaves its path in `path`. `None` means that the client has left.
    pub async fn request_head(&mut self, path: &mut String) -> Result<Option<Framing>> {
        loop {
            let mut headers = [const { MaybeUninit::uninit() }; MAX_HEADERS];
            let mut request = httparse::Request::new(&mut []);
            if let Status::Complete(length) =
                request.parse_with_uninit_headers(self.unread(), &mut headers)?
            {
                let framing = Framing::of(request.headers)?;
                path.replace_range(.., request.path.unwrap_or_default());
                self.consumed += length;
                return Ok(Some(framing));
            }
            ensure!(self.unread().len() < MAX_HEAD, "the request's head is too long");
            if self.fill(READ_SIZE).await.is_err() {
                return Ok(None);
            }
        }
    }

    pub async fn response_head(&mut self) -> Result<ResponseHead> {
        loop {
            self.fill(READ_SIZE).await?;
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut response = httparse::Response::new(&mut headers);
            if let Status::Complete(length) = response.parse(self.unread())? {
                let head = ResponseHead {
                    status: response.code.unwrap_or_default(),
                    replayed: header(response.headers, "idempotent-replayed") == Some(b"true"),
                    framing: Framing::of(response.headers)?,
                };
                self.consumed += length;
                return Ok(head);
            }
            ensure!(self.unread().len() < MAX_HEAD, "the response's head is too long");
        }
    }

    pub async fn body(&mut self, framing: Framing) -> Result<&[u8]> {
        if let Framing::Length(length) = framing {
            return self.take(length).await;
        }
        let mut body = std::mem::take(&mut self.dechunked);
        body.clear();
        while let Some(chunk) = self.chunk().await? {
            ensure!(body.len() + chunk.len() <= MAX_BODY, "the body is over {MAX_BODY} bytes");
            body.extend_from_slice(chunk);
        }
        self.dechunked = body;
        Ok(&self.dechunked)
    }

    /// The next piece of a chunked body, or `None` at its end.
    pub async fn chunk(&mut self) -> Result<Option<&[u8]>> {
        let size = loop {
            match httparse::parse_chunk_size(self.unread()) {
                Ok(Status::Complete((length, size))) if size <= MAX_BODY as u64 => {
                    self.consumed += length;
                    break size as usize;
                }
                Ok(Status::Partial) if self.unread().len() < MAX_HEAD => self.fill(READ_SIZE).await?,
                _ => bail!("bad chunk size"),
            }
        };
        let chunk = self.take(size + "\r\n".len()).await?;
        Ok((size > 0).then(|| &chunk[..size]))
    }

    async fn take(&mut self, length: usize) -> Result<&[u8]> {
        while self.unread().len() < length {
            self.fill(length - self.unread().len()).await?;
        }
        self.consumed += length;
        Ok(&self.buffer[self.consumed - length..self.consumed])
    }

    async fn fill(&mut self, wanted: usize) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.consumed));
        self.buffer.reserve(wanted.max(READ_SIZE));
        ensure!(self.transport.read_buf(&mut self.buffer).await? > 0, "the connection was closed");
        Ok(())
    }

    fn unread(&self) -> &[u8] {
        &self.buffer[self.consumed..]
    }
}

impl Framing {
    fn of(headers: &[Header<'_>]) -> Result<Self> {
        if header(headers, "transfer-encoding").is_some() {
            return Ok(Self::Chunked);
        }
        let length = header(headers, "content-length").unwrap_or(b"0");
        let length = str::from_utf8(length)?.parse().context("bad Content-Length")?;
        ensure!(length <= MAX_BODY, "the body is over {MAX_BODY} bytes");
        Ok(Self::Length(length))
    }
}

fn header<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers.iter().find(|header| header.name.eq_ignore_ascii_case(name)).map(|header| header.value)
}
