//! The body of an agent's response, a piece at a time.

use std::{io, time::Duration};

use bytes::Bytes;
use tokio::time::{Instant, timeout};

use super::{Head, pool::Connection};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    wire::framing::Framing,
};

/// Why a body was not read whole.
pub enum Unread {
    TooLarge,
    NoRoom(Refusal),
    Broken(io::Error),
    TimedOut,
}

pub struct Body {
    /// Back in the pool once the body has been read.
    connection: Option<Box<Connection>>,
    state: Framing,
    keeps_alive: bool,
    read_size: usize,
}

impl Body {
    pub(super) fn new(connection: Box<Connection>, head: &Head) -> Self {
        let state = match head.length {
            _ if matches!(head.status, 204 | 304) => Framing::DONE,
            _ if head.is_chunked => Framing::ChunkSize,
            Some(length) => Framing::Remaining(length),
            None => Framing::UntilClose,
        };
        // Many streams sit idle, each with its buffer.
        let read_size = if head.is_event_stream { 4 << 10 } else { 64 << 10 };
        let keeps_alive = head.keeps_alive && !(head.is_chunked && head.length.is_some());
        let mut body = Self { connection: Some(connection), state, keeps_alive, read_size };
        body.finish_if_read();
        body
    }

    /// Reads up to `most` bytes. A wait for memory is not held against the agent's time `limit`.
    pub async fn read_all(
        &mut self,
        lease: &mut Lease,
        most: usize,
        limit: Duration,
    ) -> Result<Bytes, Unread> {
        let declared = match self.state {
            Framing::Remaining(length) => usize::try_from(length).unwrap_or(usize::MAX),
            _ => 0,
        };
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

    /// `None` at the end. Safe to cancel.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        loop {
            if let Some(piece) = self.buffered()? {
                return Ok(Some(piece));
            }
            let Some(connection) = &mut self.connection else { return Ok(None) };
            match connection.link.fill(self.read_size).await {
                Err(error)
                    if self.state == Framing::UntilClose && error.kind() == io::ErrorKind::UnexpectedEof =>
                {
                    self.connection = None;
                }
                filled => filled?,
            }
        }
    }

    /// A piece that has already arrived.
    pub fn buffered(&mut self) -> io::Result<Option<Bytes>> {
        let Some(connection) = &mut self.connection else { return Ok(None) };
        let piece = self.state.take(&mut connection.link.inbox)?;
        self.finish_if_read();
        Ok(piece)
    }

    fn finish_if_read(&mut self) {
        let connection = self.connection.take_if(|_| self.state == Framing::DONE);
        if let Some(connection) = connection.filter(|_| self.keeps_alive) {
            connection.recycle();
        }
    }
}
