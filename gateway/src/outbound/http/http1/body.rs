//! The body of an agent's response, a piece at a time.

use std::io;

use bytes::Bytes;

use super::pool::Connection;
use crate::wire::{framing::Framing, head::Head};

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

    /// The bytes still to come, where the agent has said.
    pub fn remaining(&self) -> Option<u64> {
        match self.state {
            Framing::Remaining(length) => Some(length),
            _ => None,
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
