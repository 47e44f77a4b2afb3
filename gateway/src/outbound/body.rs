//! The body of an agent's response, a piece at a time, on any transport.

use std::{io, time::Duration};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use tokio::{
    task::coop::consume_budget,
    time::{Instant, timeout},
};

use super::{
    grpc,
    http::{http1, http2},
};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    wire::compression::{Compression, Inflater},
};

pub enum Body {
    Http1(http1::Body),
    Http2(Box<http2::Stream>),
    Grpc(Box<grpc::Body>),
    Compressed(Box<Compressed>),
}

pub struct Compressed {
    body: Body,
    inflater: Inflater,
    unread: Bytes,
}

/// Why a body was not read whole.
pub enum Unread {
    TooLarge,
    NoRoom(Refusal),
    Broken(io::Error),
    TimedOut,
}

impl Body {
    pub fn inflated(self, compression: Compression) -> Self {
        Self::Compressed(Box::new(Compressed {
            body: self,
            inflater: Inflater::new(compression),
            unread: Bytes::new(),
        }))
    }

    /// Reads up to `most` bytes. A wait for memory is not held against the agent's time `limit`.
    pub async fn read_all(
        &mut self,
        lease: &mut Lease,
        most: usize,
        limit: Duration,
    ) -> Result<Bytes, Unread> {
        let remaining = match self {
            Self::Http1(body) => body.remaining(),
            Self::Http2(stream) => stream.remaining(),
            Self::Compressed(_) => None,
            Self::Grpc(body) => match body.take_whole() {
                Some((json, counted)) => {
                    *lease = counted;
                    return Ok(json);
                }
                None => None,
            },
        };
        let declared = remaining.map_or(0, |length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared > most {
            return Err(Unread::TooLarge);
        }
        // All at once, or several bodies could each take a part and none have room to finish.
        lease.reserve(declared).await.map_err(Unread::NoRoom)?;
        match self.buffered().map_err(Unread::Broken)? {
            Some(whole) if whole.len() == declared => Ok(whole),
            first => Box::pin(self.read_on(first.unwrap_or_default(), declared, lease, most, limit)).await,
        }
    }

    async fn read_on(
        &mut self,
        mut piece: Bytes,
        declared: usize,
        lease: &mut Lease,
        most: usize,
        mut time_left: Duration,
    ) -> Result<Bytes, Unread> {
        let mut body = Vec::with_capacity(declared);
        loop {
            if body.len() + piece.len() > most {
                return Err(Unread::TooLarge);
            }
            lease.append(&mut body, &piece, most).await.map_err(Unread::NoRoom)?;
            let started = Instant::now();
            let next = timeout(time_left, self.next()).await.map_err(|_| Unread::TimedOut)?;
            time_left = time_left.saturating_sub(started.elapsed());
            match next.map_err(Unread::Broken)? {
                Some(next) => piece = next,
                None => return Ok(body.into()),
            }
        }
    }

    /// `None` at the end. The error may hold a `Refusal`.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        match self {
            Self::Http1(body) => body.next().await,
            Self::Http2(stream) => stream.next().await,
            Self::Grpc(body) => Box::pin(body.next()).await,
            Self::Compressed(body) => body.next().await,
        }
    }

    /// A piece that has already arrived.
    pub fn buffered(&mut self) -> io::Result<Option<Bytes>> {
        match self {
            Self::Http1(body) => body.buffered(),
            Self::Http2(stream) => stream.buffered(),
            Self::Grpc(_) | Self::Compressed(_) => Ok(None),
        }
    }
}

impl Compressed {
    /// Safe to cancel.
    fn next(&mut self) -> BoxFuture<'_, io::Result<Option<Bytes>>> {
        Box::pin(async {
            loop {
                consume_budget().await;
                match self.inflater.take(&mut self.unread)? {
                    Some(piece) if piece.is_empty() => {}
                    Some(piece) => return Ok(Some(piece)),
                    None => match self.body.next().await? {
                        Some(packed) => self.unread = packed,
                        None => return self.inflater.finish().map(|()| None),
                    },
                }
            }
        })
    }
}
